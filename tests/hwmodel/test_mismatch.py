import hashlib
import math

import numpy as np
import pytest
from builders import deploy
from hypothesis import given
from hypothesis import strategies as st

from somchip import Events, load_board, open_backend
from somchip.hwmodel import portable
from somchip.hwmodel.mismatch import fabricate

SPREADS = {
    "weight": 0.2,
    "wired": 0.2,
    "a": 0.2,
    "b": 0.2,
    "calcium_jump": 0.2,
    "tau_m": 0.15,
    "tau_calcium": 0.15,
    "threshold": 0.1,
    "tau_synapse": 0.1,
    "refractory": 0.08,
    "adaptation": 0.2,
    "tau_adaptation": 0.15,
    "depression": 0.2,
    "tau_recovery": 0.15,
}


def factors(name, **settings):
    board = load_board("chip128", settings)
    return np.stack([getattr(fabricate(board, chip, 0), name) for chip in range(64)])


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize(("name", "spread"), SPREADS.items())
def test_factors_are_log_normal_with_mean_one_and_the_stated_spread(name, spread, scale):
    values = factors(name, **{"mismatch.scale": scale}).ravel()
    error = 4 / math.sqrt(values.size)  # four standard errors
    assert values.mean() == pytest.approx(1, abs=error * spread * scale)
    assert values.std() == pytest.approx(spread * scale, rel=1.1 * error)
    z = (np.log(values) - np.log(values).mean()) / np.log(values).std()
    assert np.mean(z**3) == pytest.approx(0, abs=error * math.sqrt(6))
    assert np.mean(z**4) == pytest.approx(3, abs=error * math.sqrt(24))


def test_parameters_chips_and_slots_are_independent():
    first = [factors(name).reshape(64, 128, -1)[:, :, 0].ravel() for name in SPREADS]
    assert np.abs(np.corrcoef(first) - np.eye(len(SPREADS))).max() < 0.05
    quad, other_lot = load_board("quad"), load_board("quad", {"mismatch.lot": 1})
    dies = [
        fabricate(*die) for die in ((quad, 0, 0), (quad, 0, 1), (quad, 1, 0), (other_lot, 0, 0))
    ]
    assert np.abs(np.corrcoef([die.weight.ravel() for die in dies]) - np.eye(4)).max() < 0.07


def test_the_ideal_board_has_none():
    die = fabricate(load_board("ideal"), 7, 2)
    assert all((getattr(die, name) == 1).all() for name in SPREADS)


def test_a_chip_number_means_the_same_chip_for_good():
    die = fabricate(load_board("chip128"), 42, 0)
    bits = [getattr(die, name).astype("<f8").tobytes() for name in SPREADS]
    assert hashlib.sha256(b"".join(bits[:10])).hexdigest()[:16] == "e947a9566634dad3"
    assert hashlib.sha256(b"".join(bits[10:])).hexdigest()[:16] == "6f87b57656382e25"


def test_a_neuron_is_the_same_whatever_network_is_loaded():
    def first_neuron(size):
        deployment = deploy(board="chip128", size=size, injection=2)
        ticks, neurons = deployment.spikes("v", open_backend(deployment).run(Events(), 900).spikes)
        return ticks[neurons == 0].tolist()

    assert len(first_neuron(1)) > 5
    assert first_neuron(1) == first_neuron(100)


def test_a_share_of_circuits_is_dead():
    for name in ("dead_neurons", "dead_synapses"):
        assert factors(name, **{"dead.share": 0.1}).mean() == pytest.approx(0.1, abs=0.013)


@given(st.floats(-700, 700))
def test_portable_exp_and_log_agree_with_the_library(x):
    assert portable.exp(x) == pytest.approx(math.exp(x), rel=1e-13, abs=0)
    assert portable.log(math.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)
