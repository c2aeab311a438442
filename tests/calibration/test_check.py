"""Check and correct: probing a compiled network, and mending what its profile got wrong."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from builders import ROOT, network, pulses

import somchip
from somchip import SomchipWarning
from somchip.calibration.check import check_and_correct
from somchip.calibration.fit_neurons import Shape, _Climbs, _refined
from somchip.hwmodel.mismatch import fabricate
from somchip.io.device_files import save_profile

CHIP, ONE_CHIP = 6, {"chips": 1, "levels": 32}
SYNAPSES = {
    "excitatory": {"kind": "excitatory", "weight": 2, "tau": "3 ms"},
    "inhibitory": {"kind": "inhibitory", "weight": 2, "tau": "3 ms"},
    "plastic": {"kind": "plastic", "weight": 1, "tau": "3 ms", "synapses": 2},
}


@cache
def measured(board):
    return replace(
        somchip.calibrate(board=board, chip=CHIP, settings={"chips": 1}), corrections=None
    )


def misled(profile):
    """The profile with each neuron's gains wrong by class, as other circuits would leave them."""
    wrong = np.random.default_rng(0).lognormal([0.2, -0.15, 0.2], 0.1, (128, 3))
    gain = profile.estimates.gain * np.repeat(wrong, [2, 2, 28], axis=1)
    gain[:, 3] = profile.estimates.gain[:, 3]  # trim's slot
    return replace(profile, estimates=replace(profile.estimates, gain=gain))


def compiled(profile, board=None, **neuron):
    wanted = network(
        *(
            SYNAPSES[kind] | {"connect": np.eye(3)[n, :, None].repeat(24, 1)}
            for n, kind in enumerate(SYNAPSES)
        ),
        inputs=3,
        size=24,
        reset=-1,
        **{"tau_m": "4 ms", **neuron},
    )
    return somchip.compile(wanted, board=board, profile=profile, settings=ONE_CHIP).deployment


def checked(profile, **options):
    opener, build = partial(somchip.open_backend, chip=CHIP), partial(compiled, **options)
    return check_and_correct(opener, profile, build(profile), build, lambda each: each)


def errors(deployment):
    """By class, how far an event's true effect, as a share of the way to threshold, is off."""
    quiet = deployment.board.replace(conditions={})
    ideal = somchip.load_board(quiet, {"mismatch.scale": 0})
    shares = []
    for each in (replace(deployment, board=quiet), compiled(None, board=ideal)):
        threshold = fabricate(each.board, CHIP, 0).threshold[each.neurons]
        for line in range(3):
            device = somchip.open_backend(each, chip=CHIP)
            trace = device.run(pulses(each, [1000], line), 1400, record=["voltage"], every=10)
            voltage = trace.traces["voltage"][99:]
            shares.append(np.abs(voltage - voltage[0]).max(axis=0) / (threshold - voltage[0]))
    return np.sqrt(np.mean((np.divide(shares[:3], shares[3:]) - 1) ** 2, axis=1))


@pytest.mark.parametrize("board", ["chip128", "lab"])
def test_a_right_profile_is_left_alone(board):
    profile, deployment = checked(measured(board))
    assert np.all(profile.corrections.factors == 1)
    assert 0 < profile.response_error < 0.05
    assert profile.chip_time_s > measured(board).chip_time_s
    assert np.array_equal(deployment.mapper.target, compiled(measured(board)).mapper.target)


@pytest.mark.parametrize("board", ["chip128", "lab"])
def test_a_wrong_profile_is_corrected_and_the_error_that_remains_is_reported(board):
    wrong = misled(measured(board))
    profile, deployment = checked(wrong)
    assert errors(compiled(wrong)).min() > 0.11
    assert errors(deployment).max() < 0.06
    assert profile.corrections.errors[0] > 0.15
    assert 0.5 < profile.response_error / np.sqrt(np.mean(errors(deployment) ** 2)) < 2


def test_corrections_are_stored_and_hold_only_under_their_own_biases(tmp_path):
    wrong = misled(measured("chip128"))
    profile, deployment = checked(wrong)
    save_profile(profile, tmp_path / "profile.npz")
    loaded = somchip.load_profile(tmp_path)
    assert loaded.corrections.errors == profile.corrections.errors
    assert np.array_equal(compiled(loaded).mapper.probability, deployment.mapper.probability)
    other, plain = (compiled(each, tau_m="6 ms").mapper for each in (loaded, wrong))
    assert np.array_equal(other.probability, plain.probability)


def test_neurons_that_fire_by_themselves_are_not_probed():
    profile, _ = checked(measured("chip128"), injection=1.5)
    assert profile.corrections is None


def test_training_reports_the_check_unless_it_is_given_a_profile_without_one():
    run = somchip.train("ring", steps=5, chip=CHIP)
    assert 0 < run.summary()["response_error"] < 0.05
    given = somchip.train(
        "ring", steps=5, chip=CHIP, profile=replace(run.profile, corrections=None)
    )
    assert (given.summary()["response_error"], given.digest) == (None, run.digest)


def test_a_spikes_latency_and_a_bent_injection_are_told_from_the_time_constant():
    rng = np.random.default_rng(0)
    drives, (excitability, tau) = (
        np.array([[1.33], [1.3], [1.9], [3.6]]),
        rng.lognormal(0, 0.1, (2, 100)),
    )
    x = drives**0.9 * excitability * 1.4
    climbs = tau * (np.vstack([1 / x[:1], np.log(x[1:] / (x[1:] - 1))]) + 0.05)
    data = _Climbs(drives, np.log(climbs), np.full(x.shape, 1e6))
    ideal = _refined(data, np.log(1.4 * excitability), Shape(), free=False)
    shaped = _refined(data, ideal.log_excitability, Shape(), free=True)
    assert np.abs(ideal.log_tau - np.log(tau)).mean() > 0.1
    assert shaped.shape == pytest.approx((0.9, 0.05), abs=0.002)
    assert shaped.log_tau == pytest.approx(np.log(tau), abs=0.005)


@pytest.mark.parametrize(("theta_v", "name"), [(-0.9, "floor"), (0.95, "threshold")])
def test_compile_warns_of_a_theta_v_that_an_offset_could_put_out_of_reach(theta_v, name):
    settings = {"learning.theta_v": theta_v}
    with pytest.warns(SomchipWarning, match=f"within 0.12 of the {name}.* -0.88 and 0.88"):
        somchip.compile("ring", board="lab", settings=settings)
    somchip.compile("ring", board="silicon", settings=settings)


@pytest.mark.parametrize("spec", ["ring", "ring-drifting", "ring-onchip", "line", "torus", "sheet"])
def test_no_bundled_spec_gets_that_warning(spec):
    assert somchip.compile(spec, board="lab").deployment.biases[0].learning.theta_v > -0.88


def test_a_profile_of_format_3_opens_whole():
    folder = ROOT / "tests/fixtures/format-3"
    profile, twin = somchip.load_profile(folder), somchip.load_board(folder / "twin.yaml")
    found, die = profile.estimates, fabricate(twin, 0, 0)
    assert (profile.noise, twin.conditions.noise) == pytest.approx((0.02, 0.02), rel=0.1)
    assert profile.corrections.factors.shape == (32, 3)
    for name in ("injection", "leak", "theta_v", "tau_m"):
        assert getattr(die, name) == pytest.approx(getattr(found, name), abs=1e-6)
