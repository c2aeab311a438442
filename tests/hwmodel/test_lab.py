"""The flaws of the board 'lab': their sizes, and that every integer backend agrees on them."""

from dataclasses import replace

import numpy as np
import pytest
from builders import deploy
from exercising import assert_same, exercise
from random_deployments import behind_a_queue, flawed, random_deployment
from twin import Twin

import somchip
from somchip import Events, SomchipError, load_board, open_backend
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.mismatch import fabricate, true_levels

LAB, SILICON = load_board("lab"), load_board("silicon")
FLAWS = ("injection", "comparator", "window", "drift", "chip", "outliers")


def factors(name, settings=None, instances=40):
    board = load_board("lab", settings)
    return np.stack([getattr(fabricate(board, chip, 0), name) for chip in range(instances)])


def test_without_its_flaws_it_is_silicon():
    off = {f"mismatch.{key}": 0 for key in FLAWS} | {"conditions.noise": 0}
    assert load_board("lab", off).replace(name="silicon") == SILICON
    stored = SILICON.model_dump(mode="json")
    assert "conditions" not in stored
    assert not stored["mismatch"].keys() & set(FLAWS)


@pytest.mark.parametrize(
    ("name", "mean", "spread"),
    [
        *((name, 1, 0.2) for name in ("injection", "leak", "windows", "low", "drift")),
        *((name, 0, 0.02) for name in ("theta_v", "theta_state")),
    ],
)
def test_each_circuit_has_the_spread_that_the_board_gives(name, mean, spread):
    values = factors(name)
    assert values.mean() == pytest.approx(mean, abs=spread / 20)
    assert values.std() == pytest.approx(spread, rel=0.05)
    assert factors(name, {"mismatch.scale": 2}).std() == pytest.approx(2 * spread, rel=0.05)
    assert np.all(factors(name, {"mismatch.only": "tau_m"}, 1) == mean)


def test_each_bias_of_a_chip_has_one_offset():
    only = {"mismatch.only": "chip"}
    weights = factors("weight", only, 120)
    assert np.all(weights == weights[:, :1])
    assert {np.unique(each).size for each in weights} == {4}  # inhibitory, two excitatory, plastic
    times = [factors(name, only, 120)[:, 0] for name in ("tau_m", "tau_synapse", "refractory")]
    offsets = np.column_stack([weights[:, 0, 1:5], *times])
    assert offsets.std() == pytest.approx(0.16, rel=0.1)
    assert np.abs(np.corrcoef(offsets.T) - np.eye(9)).max() < 0.35
    assert np.all(factors("threshold", only) == 1)


def test_one_neuron_in_a_hundred_is_an_outlier():
    values, counts = np.unique(factors("tau_m", {"mismatch.only": "outliers"}), return_counts=True)
    assert values.tolist() == [1, 2.7]
    assert counts[1] / counts.sum() == pytest.approx(0.01, rel=0.4)


def test_a_rest_above_the_reset_varies_with_the_injection():
    only, ticks = {"mismatch.only": "injection", "conditions.noise": 0}, 2000
    for reset in (0, -1):
        deployment = deploy(board="lab", settings=only, size=128, tau_m="2 ms", reset=reset)
        run = open_backend(deployment, chip=2).run(Events(), ticks, record=["voltage"], every=ticks)
        rest = reset * (1 - fabricate(deployment.board, 2, 0).injection)
        assert run.traces["voltage"][0] == pytest.approx(rest, abs=1e-4)


def test_comparators_are_off_by_a_share_of_the_way_from_reset_to_threshold():
    biases = Biases(neuron={"reset": -1, "floor": -1}, learning={"up": (1, 9), "down": (1, 4)})
    die = fabricate(LAB, 0, 0)
    levels = true_levels(LAB, biases, die)
    assert levels.theta_v == pytest.approx(0.8 + 2 * die.theta_v)
    assert np.array_equal(levels.up_window[:, 0], levels.down_window[:, 0])  # one lower threshold


@pytest.mark.parametrize("threshold", [1, 3])
def test_noise_is_a_share_of_the_threshold_and_needs_no_bias(threshold):
    neuron = {"tau_m": "2 ms", "reset": -threshold, "threshold": threshold, "size": 64}
    deployment = deploy(board="lab", settings={"mismatch.scale": 0}, **neuron)
    voltage = open_backend(deployment).run(Events(), 10_000, record=["voltage"], every=100)
    assert voltage.traces["voltage"][2:].std() == pytest.approx(0.02 * threshold, rel=0.05)


def test_warming_shrinks_the_time_constants_alone():
    cool, warm = (fabricate(load_board("lab", {"conditions.warming": w}), 1, 0) for w in (0, 0.2))
    for name, values in vars(cool).items():
        assert getattr(warm, name) == pytest.approx(values * (0.8 if "tau" in name else 1)), name
    with pytest.raises(SomchipError, match=r"conditions\.warming"):
        load_board("lab", {"conditions.warming": 1})


def test_calibration_runs_before_the_warming_and_a_study_can_sweep_it():
    neuron = {"size": 8, "tau_m": "10 ms", "injection": 1.5}
    tonic, rates = somchip.Network(populations={"v": neuron}), []
    for warming in (0, 0.2):
        settings = {"conditions.warming": warming, "chips": 1}
        run = somchip.run(tonic, board="lab", settings=settings, duration="1 s", chip=3)
        rates.append(run.counts["v"].mean())
        assert somchip.calibrate(board="lab", settings=settings).board.conditions.warming == 0
    assert rates[1] / rates[0] > 1.1
    sweep = {"conditions.warming": [0, 0.3]}
    study = somchip.study("ring", board="lab", sweep=sweep, chips=1, steps=40, jobs=1)
    assert len({trial["digest"] for trial in study.summary()["trials"]}) == 2


@pytest.mark.filterwarnings("ignore:.*saturated")
@pytest.mark.parametrize(
    ("backend", "seeds"), [(Twin, range(6)), ("lava", [0, 1]), ("lava-lockstep", [1])]
)
def test_integer_backends_agree_on_every_flaw(backend, seeds):
    for seed in seeds:
        deployment = flawed(random_deployment(seed))
        deployment = behind_a_queue(deployment, seed) if seed % 2 else deployment
        expected, states = exercise(open_backend(deployment, chip=seed, seed=1), seed)
        opened = Twin if backend is Twin else lambda *a, **k: open_backend(*a, backend, **k)
        with opened(deployment, chip=seed, seed=1) as device:
            recording, own_states = exercise(device, seed)
        assert_same(recording, expected)
        assert np.array_equal(own_states, states)
        plain = replace(deployment, board=deployment.board.replace(mismatch=SILICON.mismatch))
        assert len(expected.spikes) > 5
        assert exercise(open_backend(plain, chip=seed, seed=1), seed)[0].spikes != expected.spikes
