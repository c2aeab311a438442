"""Calibration on the board 'lab', where no circuit is exact and none is quiet."""

from functools import cache, partial

import numpy as np
import pytest
from builders import ROOT, network

import somchip
from somchip import Events, SomchipError
from somchip.calibration.intervals import Spikes
from somchip.calibration.measure import measure
from somchip.calibration.protocol import protocol
from somchip.calibration.recordings import align
from somchip.hwmodel.mismatch import fabricate

INSTANCES = (20, 21)


@cache
def calibrated(chip):
    return somchip.calibrate(board="lab", chip=chip)


def truth(profile, name):
    dies = [fabricate(profile.board, profile.chip, chip) for chip in range(profile.chips)]
    return np.concatenate([getattr(die, name.replace("gain", "weight")) for die in dies])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_protocol_leaves_the_reset_alone_and_takes_under_five_minutes():
    steps = protocol(somchip.load_board("lab"), 1).values()
    assert {(step.biases.neuron.reset, step.biases.neuron.floor) for step in steps} == {(0, 0)}
    assert calibrated(INSTANCES[0]).chip_time_s < 300


@pytest.mark.parametrize("chip", INSTANCES)
def test_estimates_are_within_3_percent_and_their_stated_errors_are_right(chip):
    profile = calibrated(chip)
    found = profile.estimates
    assert found.alive.all()
    shares = found.gain / found.threshold[:, None]
    assert rms(shares / truth(profile, "gain") * truth(profile, "threshold")[:, None] - 1) < 0.03
    assert {"injection", "leak", "theta_v", "a", "drift"} < profile.errors.keys()
    for name, stated in profile.errors.items():
        values, true = getattr(found, name), truth(profile, name)
        error = rms(values - true if name == "theta_v" else (values / true - 1)[values > 0])
        assert 1 / 1.5 < error / stated < 1.5, name
        assert error < 0.03 or name in ("a", "b", "calcium_jump"), name
    assert profile.noise == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("chip", INSTANCES)
def test_the_spread_of_response_falls_fivefold(chip):
    summary = calibrated(chip).summary()
    assert summary["cv_after"] < summary["cv_before"] / 5


def test_outliers_are_found_and_left_out_while_there_is_room():
    profile = calibrated(INSTANCES[0])
    slow = somchip.load_board("lab", {"mismatch.only": "outliers"})
    true = np.concatenate([fabricate(slow, profile.chip, chip).tau_m > 1 for chip in range(4)])
    assert true.any()
    assert np.array_equal(profile.slow_neurons, true)
    for size, used in ((512 - true.sum(), 0), (512, true.sum())):
        neurons = somchip.compile(network(size=int(size)), profile=profile).deployment.neurons
        assert true[neurons // 8192 * 128 + neurons % 8192].sum() == used


def test_each_chips_biases_make_up_for_its_offsets():
    profile = calibrated(INSTANCES[1])
    wanted = network({"kind": "plastic", "weight": 2, "tau": "3 ms"}, size=480, tau_m="4 ms")
    biases = somchip.compile(wanted, profile=profile).deployment.biases
    offsets = somchip.load_board("lab", {"mismatch.only": "chip"})
    for chip, own in enumerate(biases):
        die = fabricate(offsets, profile.chip, chip)
        assert own.neuron.tau_m.ms * die.tau_m[0] == pytest.approx(4, rel=0.05)
        assert own.neuron.refractory.ms * die.refractory[0] == pytest.approx(2, rel=0.05)
        assert own.plastic.tau.ms * die.tau_synapse[0, 2] == pytest.approx(3, rel=0.05)
        assert own.plastic.weight * die.weight[0, -1] == pytest.approx(2, rel=0.05)
    assert np.std([own.neuron.tau_m.ms for own in biases]) > 0.2


def test_trim_brings_a_rest_above_the_reset_back_to_nominal():
    profile = calibrated(INSTANCES[0])
    wanted = network(size=100, tau_m="5 ms", reset=-1)

    def gaps(given):
        deployment = somchip.compile(wanted, board="lab", profile=given).deployment
        device = somchip.open_backend(deployment, chip=profile.chip)
        rest = device.run(Events(), 5000, record=["voltage"], every=7).traces["voltage"][200:]
        return truth(profile, "threshold")[deployment.neurons] - rest.mean(axis=0)

    assert rms(gaps(None) - 1) > 0.15
    assert rms(gaps(profile) - 1) < 0.03


def test_a_schedule_of_jumps_and_radius_moves_no_neuron_or_synapse():
    later = {"learning.a": 0.002, "learning.b": 0.01, "lateral.radius": 3}
    first, last = (
        somchip.compile("torus", profile=calibrated(INSTANCES[0]), settings=settings).deployment
        for settings in ({}, later)
    )
    assert np.array_equal(first.populations["v"], last.populations["v"])
    assert np.array_equal(first.named_states, last.named_states)


def test_a_twin_fires_like_its_instance():
    profile = calibrated(INSTANCES[0])
    twin = somchip.twin(profile)
    assert twin.conditions.noise == profile.noise
    for source, true in {
        "tau_m": 0.15,
        "weight": 0.2,
        "injection": 0.2,
        "comparator": 0.02,
    }.items():
        assert twin.mismatch.spread(source) == pytest.approx(true, rel=0.15), source
    assert twin.mismatch.chip == pytest.approx(0.16, rel=0.4)
    drive = {"kind": "excitatory", "connect": 0.5, "weight": 2}
    wanted = network(drive, inputs=20, size=40, reset=-1)
    deployment = somchip.compile(wanted, board="lab").deployment
    events = deployment.events(
        "u", *np.nonzero(np.random.default_rng(0).random((30_000, 20)) < 0.01)
    )
    real, copy, sibling = (
        somchip.run(deployment, input=events, **instance).counts["v"]
        for instance in ({"chip": profile.chip}, {"board": twin}, {"board": twin, "chip": 1})
    )
    assert np.median(np.abs(copy / real - 1)) < 0.03 < 0.1 < np.median(np.abs(sibling / real - 1))


@pytest.mark.parametrize(
    "ranges",
    [
        {"refractory": ["1 ms", "100 ms"]},
        {"refractory": ["0.5 ms", "20 ms"], "tau_m": ["0.5 ms", "20 ms"], "weight": [0, 100]},
        {"tau_synapse": ["1 ms", "20 ms"], "threshold": [0.5, 2], "potential": [-2, 2]},
    ],
)
def test_a_board_with_narrow_ranges_can_be_calibrated_and_trained(ranges):
    settings = {f"ranges.{key}": value for key, value in ranges.items()}
    run = somchip.train("ring", board="lab", chip=22, settings=settings, steps=2000)
    for name in ("tau_m", "tau_synapse", "threshold", "refractory"):
        assert rms(getattr(run.profile.estimates, name) / truth(run.profile, name) - 1) < 0.03
    assert run.e_mds < run.summary()["e_mds_initial"] / 2


def test_a_board_whose_injection_cannot_fire_a_neuron_is_refused():
    board = somchip.load_board("lab", {"ranges.injection": [0, 1], "ranges.threshold": [1, 2]})
    with pytest.raises(SomchipError, match=r"injection of 3\.6 times .* --no-calibrate"):
        measure(partial(somchip.open_backend), board, 0, 1)


def test_a_labs_recordings_give_the_estimates_that_a_backend_gives(tmp_path):
    small = {"chips": 1, "layout.plastic": 4}
    for step in somchip.write_protocol(tmp_path, board="lab", settings=small):
        files = {"input": tmp_path / f"{step}.stimulus.aedat", "out": tmp_path / f"{step}.aedat"}
        somchip.run(tmp_path / f"{step}.deployment.npz", chip=23, **files)
    profile = somchip.calibrate(recordings=tmp_path, chip=23)
    for name in ("tau_m", "tau_synapse", "threshold", "injection", "gain"):
        assert rms(getattr(profile.estimates, name) / truth(profile, name) - 1) < 0.03, name


@pytest.mark.parametrize("chip", range(6))
def test_markers_are_found_on_chips_whose_biases_are_far_off(chip):
    board = somchip.load_board("lab", {"chips": 1, "mismatch.chip": 0.22})
    for name in ("refractory", "comparator-low", "calcium-high"):
        step = protocol(board, 1)[name]
        spikes = (
            somchip.open_backend(step.deployment, chip=chip).run(step.events, step.ticks).spikes
        )
        found = align(step, Spikes(spikes.ticks + 500.0, spikes.addresses), ())
        assert np.abs(found.times - spikes.ticks).max() < 4


def test_recordings_of_the_first_protocol_still_give_their_profile():
    folder = ROOT / "tests/fixtures/format-2-recordings"
    then, now = somchip.load_profile(folder), somchip.calibrate(recordings=folder, chip=5)
    assert now.board == then.board
    assert now.errors.keys() == then.errors.keys()
    for name in then.errors:
        values = getattr(then.estimates, name)
        assert getattr(now.estimates, name) == pytest.approx(values, rel=0.002), name
