import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from somchip.tasks.map.scaling import Scaling, ScalingRule

RULE = ScalingRule(tails=0.02, rank=0.4, margin=0.1)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False), min_size=1)
)
def test_any_column_keeps_its_order_inside_the_margins(column):
    values = np.sort(column)[:, None]
    scaled = Scaling.fit(values, RULE).scale(values).ravel()
    assert np.all(np.diff(scaled) >= -1e-12)
    assert 0.1 <= scaled[0] <= scaled[-1] <= 0.9 + 1e-12


def test_an_outlier_does_not_squeeze_the_rest_and_a_rare_value_still_counts():
    values = np.column_stack([[*range(99), 1e9], [0] * 99 + [1]]).astype(float)
    scaling = Scaling.fit(values, RULE)
    scaled = scaling.scale(values)
    assert np.ptp(scaled[:-1, 0]) > 0.75
    assert np.ptp(scaled[:, 1]) > 0.75
    assert np.allclose(scaling.unscale(scaled)[5:95], values[5:95])
