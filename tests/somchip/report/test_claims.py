import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from somchip.report.claims import Published, at_least, at_most, between, mean_of, provided

ACCURACY = mean_of(9, 0.909, 0.017)


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [(0.9, "matches"), (0.919, "matches"), (0.96, "same trend"), (0.85, "same trend"), (0.7, "no")],
)
def test_a_figure_matches_only_within_the_tolerance_on_either_side(measured, verdict):
    claim = at_least("accuracy", ACCURACY, measured, 0.8)
    assert (claim.published, claim.tolerance, claim.verdict) == (0.909, 0.011, verdict)


def test_a_range_is_matched_from_end_to_end():
    ratios = Published(2.5, 0, "a range", high=3.5)
    claims = [between("ratio", ratios, ratio, 1, 6) for ratio in (2.4, 2.5, 3.5, 3.6)]
    assert [claim.verdict == "matches" for claim in claims] == [False, True, True, False]
    assert (claims[0].published, claims[0].published_range) == ("2.5 to 3.5", (2.5, 3.5))


def test_words_and_another_network_s_number_are_never_matched():
    for published in ("a map forms", ACCURACY.only_if(False, "it is of another table")):
        assert at_least("accuracy", published, 0.909, 0.8).verdict == "same trend"


@given(st.floats(0.8, 1) | st.just(math.nan), st.floats(0.8, 1), st.booleans())
def test_the_verdict_is_no_exactly_when_the_claim_fails(measured, bound, met):
    claim = provided(at_most("accuracy", ACCURACY, measured, bound), "and learned", met)
    assert claim.holds is (met and measured <= bound)
    assert (claim.verdict == "no") is not claim.holds
