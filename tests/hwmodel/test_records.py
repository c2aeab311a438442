"""What records take from Python, and what they raise."""

import pickle

import numpy as np
import pydantic
import pytest

import somchip


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: somchip.Population(size=3, tau_m=0.01), "Population, key 'tau_m': 0.01 has no u"),
        (lambda: somchip.Population(size=3).replace(size="x"), "expected a whole number"),
        (lambda: somchip.Network(populations={"v": {"sise": 1}}), "v.sise.*Did you mean 'size'"),
        (lambda: somchip.Projection(to="v"), "key 'from': this is missing"),
        (lambda: somchip.load_board().replace(chips=0), "Board, key 'chips'"),
        (lambda: somchip.load_spec("ring").replace(name=""), "key 'name'"),
    ],
)
def test_a_bad_argument_is_our_error_and_pydantics(build, message):
    with pytest.raises(somchip.SomchipError, match=message) as caught:
        build()
    assert isinstance(caught.value, pydantic.ValidationError)
    assert caught.value.errors()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_floats_that_are_whole_are_ticks():
    assert somchip.Events([0.3 / 0.1, 10.0], np.array([1.0, 2])) == somchip.Events([3, 10], [1, 2])


@pytest.mark.parametrize("tick", [0.5, np.nan, np.inf, 1e30])
def test_other_floats_are_refused(tick):
    with pytest.raises(somchip.SomchipError, match="ticks must be whole numbers"):
        somchip.Events([tick], [0])
