from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from builders import network, pulses

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.backends.emulator import Emulator
from somchip.calibration.measure import measure
from somchip.calibration.verify import verify
from somchip.hwmodel import addresses
from somchip.hwmodel.mismatch import fabricate

DEAD = {"dead.share": 0.1}


class SpikesOnly(somchip.Backend):
    """A lab's view of a chip: biases and rows go in, spikes come out, and nothing else works."""

    def __init__(self, deployment, silicon, chip):
        super().__init__(deployment)
        # Calibration is told another chip number on purpose, which would get a warning.
        unmarked = replace(deployment, board=silicon, calibrated_for=None)
        hidden = somchip.open_backend(unmarked, chip=chip)
        self._chip = SimpleNamespace(
            run=lambda events, ticks: hidden.run(events, ticks).spikes,
            load=lambda new: hidden.configure(replace(new, board=silicon)),
        )
        # This class sends the trim trains, so the hidden one must not send them again.
        self._configure(deployment)

    def _advance(self, events, stop):
        return self._chip.run(events, stop - self.tick)

    def _configure(self, deployment):
        inputs = {**deployment.inputs, "trim": deployment.trim}
        self._chip.load(replace(deployment, inputs=inputs, trim=deployment.trim[:0]))

    def _unavailable(self, *_):
        raise AssertionError("calibration asked for more than spikes")

    read_states = _write_states = rest = _read_neurons = _unavailable


def test_calibration_needs_only_spikes_and_cannot_have_looked_at_the_truth():
    # It is told of a flawless board and chip 0, while the silicon is chip 5 of a flawed one.
    told = somchip.load_board("chip128", {"mismatch.scale": 0})
    silicon = somchip.load_board("chip128", {"dead.neurons": [[0, 9]]})
    opener = partial(SpikesOnly, silicon=silicon, chip=5)
    profile = measure(opener, told, 0, 1)
    summary = verify(opener, profile, somchip.compile("ring").deployment.biases[0]).summary()

    alive = profile.estimates.alive
    assert summary["dead_neurons"] == [[0, 9]]
    truth = fabricate(silicon, 5, 0).threshold
    assert profile.estimates.threshold[alive] == pytest.approx(truth[alive], rel=0.01)
    assert summary["cv_before"] > 4 * summary["cv_after"] > 0


@pytest.mark.parametrize("settings", [{}, {"mismatch.scale": 2}, DEAD])
def test_estimates_match_the_true_mismatch(settings):
    profile = somchip.calibrate(chip=3, settings=settings)
    found, die = profile.estimates, fabricate(profile.board, 3, 0)
    assert np.array_equal(found.alive, ~die.dead_neurons)
    assert np.array_equal(found.gain[found.alive] == 0, die.dead_synapses[found.alive])
    for name, limit in {"threshold": 0.004, "tau_m": 0.004, "refractory": 0.004}.items():
        error = getattr(found, name) / getattr(die, name) - 1
        assert np.sqrt(np.mean(error[found.alive] ** 2)) < limit
    assert np.std((found.tau_synapse / die.tau_synapse)[found.alive]) < 0.03
    assert np.abs((found.gain / die.weight - 1)[found.gain > 0]).mean() < 0.01
    assert profile.chip_time_s < 600


@pytest.mark.parametrize("board", ["chip128", "bistable"])
def test_the_learning_circuits_are_measured_with_the_errors_that_are_stated(board):
    profile = somchip.calibrate(board=board, chip=3)
    die = fabricate(profile.board, 3, 0)
    truth = {"gain": die.weight, "drift": 1} | vars(die)
    assert ("drift" in profile.errors) == (board == "bistable")
    for name in {"a", "b", "tau_calcium", "calcium_jump", *profile.errors}:
        error = np.sqrt(np.mean((getattr(profile.estimates, name) / truth[name] - 1) ** 2))
        assert error < 0.015, name
        assert 0.5 < error / profile.errors[name] < 2, name


def test_the_compiler_picks_synapses_and_neurons_that_learn_like_nominal_ones():
    profile = somchip.calibrate(chip=3)
    die = fabricate(profile.board, 3, 0)
    unknown = dict.fromkeys(("a", "b", "tau_calcium", "calcium_jump"))

    def spreads(given):
        deployment = somchip.compile("ring", profile=given).deployment
        ratios = (die.a / die.b).ravel()[deployment.named_states]
        return np.log(ratios).std(), np.log(die.tau_calcium[deployment.neurons]).std()

    blind = spreads(replace(profile, estimates=replace(profile.estimates, **unknown)))
    assert np.all(np.divide(spreads(profile), blind) < 0.75)


@pytest.mark.parametrize(("board", "chip"), [("chip128", 11), ("bistable", 12), ("quad", 13)])
def test_the_spread_of_response_falls_at_least_fourfold(board, chip):
    summary = somchip.calibrate("ring-bistable" if chip == 12 else "ring", board=board, chip=chip)
    summary = summary.summary()
    assert summary["cv_before"] > 0.1
    assert summary["cv_after"] < summary["cv_before"] / 4
    assert summary["sustained_cv_after"] < summary["sustained_cv_before"] / 2


@pytest.mark.parametrize("rate", ["5 MHz", "1 MHz"])
def test_calibration_keeps_to_the_pace_of_a_bus_that_queues(rate):
    board = somchip.load_board("silicon", {"mapper.chip_event_rate": rate, "mapper.queue": 1024})
    dropped = []

    class Counting(Emulator):
        def stream(self, *arguments, **options):
            for piece in super().stream(*arguments, **options):
                dropped.append(piece.queue.dropped)
                yield piece

    opener = partial(Counting, chip=3)
    profile = measure(opener, board, 3, 2)
    summary = verify(opener, profile, somchip.compile("ring").deployment.biases[0]).summary()
    assert set(dropped) == {0}
    found, die = profile.estimates, fabricate(board, 3, 1)
    assert np.sqrt(np.mean((found.tau_synapse[128:] / die.tau_synapse - 1) ** 2)) < 0.01
    assert np.abs(found.gain[128:] / die.weight - 1).mean() < 0.006
    assert summary["cv_after"] < summary["cv_before"] / 4


def test_a_bus_too_slow_to_calibrate_on_is_refused():
    with pytest.raises(SomchipError, match=r"every 3.2 ms.* needs 16 ms.* --no-calibrate"):
        somchip.calibrate(
            "ring-bistable", board="silicon", settings={"mapper.chip_event_rate": "10 kHz"}
        )


def test_the_compiler_avoids_dead_circuits():
    profile = somchip.calibrate(chip=4, settings=DEAD)
    deployment = somchip.compile("ring", profile=profile, settings=DEAD).deployment
    die = fabricate(profile.board, 4, 0)
    row, slot = addresses.synapse_position(profile.board, deployment.mapper.target)
    assert not die.dead_synapses[row, slot].any()
    assert not die.dead_neurons[deployment.neurons].any()
    with pytest.raises(SomchipError, match=r"\d+ usable neurons, .* needs 2 chips.* --board quad"):
        somchip.compile(network(size=128), profile=profile, settings=DEAD)


@pytest.mark.parametrize("kind", ["excitatory", "inhibitory", "plastic"])
def test_one_event_moves_every_neuron_the_same_share_of_its_way_to_threshold(kind):
    synapse = {"kind": kind, "weight": 2, "tau": "3 ms"}
    wanted = network(synapse | ({"synapses": 2} if kind == "plastic" else {}), size=100)
    profile = somchip.calibrate(chip=6)

    def spread(given):
        deployment = somchip.compile(wanted, profile=given, settings={"levels": 32}).deployment
        device = somchip.open_backend(deployment, chip=6)
        trace = device.run(pulses(deployment, [1500]), 2000, record=["voltage"], every=10)
        voltage = trace.traces["voltage"]
        threshold = fabricate(profile.board, 6, 0).threshold[deployment.neurons]
        share = np.abs(voltage[150:] - voltage[149]).max(axis=0) / (threshold - voltage[149])
        return share.std() / share.mean()

    assert spread(None) > 0.15
    assert spread(profile) < 0.025


def test_a_profile_of_other_silicon_is_refused():
    profile = somchip.calibrate(chip=1)
    for options, message in [
        ({"chip": 2}, "measured on instance 1 .* nothing about instance 2"),
        ({"chip": 1, "board": "quad"}, "nothing about board 'quad'"),
        ({"chip": 1, "settings": {"mismatch.scale": 2}}, "other settings of board"),
    ]:
        for command in (somchip.train, somchip.compile):
            with pytest.raises(SomchipError, match=message):
                command("ring", profile=profile, **options)
    deployment = somchip.compile("ring", profile=profile).deployment
    with pytest.warns(SomchipWarning, match="calibrated for instance 1, not instance 2"):
        somchip.run(deployment, duration="1 ms", chip=2)


def test_profiles_are_cached_by_board_chip_and_biases(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))

    def calibrates(**options):
        tasks = set()
        run = somchip.train(steps=20, progress=lambda task, *_: tasks.add(task), **options)
        return "Calibrating" in tasks, run.digest

    (first, digest), second = calibrates(), calibrates()
    assert first
    assert second == (False, digest)
    assert not calibrates(seed=1)[0]
    assert calibrates(chip=1)[0]
    assert calibrates(board="quad")[0]
    assert calibrates(settings={"neuron.tau_m": "1.7 ms"})[0]
    for path in tmp_path.rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:500])
    assert calibrates() == (True, digest)


def test_training_calibrates_further_chips_when_dead_circuits_need_them():
    dead = {"dead.neurons": [[0, neuron] for neuron in range(124)]}
    run = somchip.train(board="quad", settings=dead, steps=500)
    assert (run.profile.chips, run.deployment.chips) == (2, 2)
    assert run.e_mds < 0.02
