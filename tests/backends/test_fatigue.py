"""Adaptation and depression: their closed forms, the twin, and state that nothing may disturb."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from builders import deploy, pulses, rebiased
from exercising import ALL, assert_same
from random_deployments import (
    behind_a_queue,
    random_changes,
    random_deployment,
    random_events,
    tiring,
)
from twin import Twin

from somchip import Events, Recording, SomchipError, open_backend
from somchip.backends.emulator import threads
from somchip.backends.emulator.packing import Pack
from somchip.hwmodel.deployment import depression_depth_at


def random_board(seed, queue=False, **shape):
    made = random_deployment(seed, **shape)
    return tiring(behind_a_queue(made, seed) if queue else made, seed)


def exercise(device, seed, ticks=60):
    """Run with both circuits on, then off, then on with other biases, and again after a rest."""
    first = device.deployment
    off = random_changes(first, seed)
    on, pieces = tiring(off, seed + 1), []
    for step in (first, off, on, None):
        device.configure(step) if step else device.rest()
        events = random_events(first, seed, ticks, device.tick)
        pieces.append(device.run(events, ticks, record=ALL, every=20))
    return Recording.join(pieces)


def depressing(depth, **neuron):
    plain = deploy({"kind": "excitatory", "weight": 1, "tau": "1 ms"}, tau_m="1 ms", **neuron)
    return rebiased(plain, excitatory=plain.biases[0].excitatory.replace(depression=(depth,) * 2))


def test_the_kernel_equals_its_twin():
    seen = Counter()
    for seed, queue in ((0, False), (3, False), (5, False), (4, True), (11, True)):
        deployment = random_board(seed, queue)
        twin = Twin(deployment, chip=seed, seed=seed + 1)
        expected = exercise(twin, seed)
        assert min(len(expected.spikes), twin.seen["adapted"], twin.seen["depressed"]) > 5
        assert_same(exercise(open_backend(deployment, chip=seed, seed=seed + 1), seed), expected)
        seen += twin.seen
        seen["one block"] += deployment.neurons.size <= 16
    assert set(+seen) >= {"adaptation left over", "merged row", "chip busy", "one block"}


@pytest.mark.parametrize(("depth", "gap_ms"), [(0.5, 20), (0.1, 50), (1, 300)])
def test_a_regular_train_is_depressed_as_the_closed_form_says(depth, gap_ms):
    deployment, gap = depressing(depth), 10 * gap_ms
    run = open_backend(deployment).run(
        pulses(deployment, gap * np.arange(20)), 20 * gap, record=["voltage"], every=10
    )
    peaks, left = run.traces["voltage"].reshape(20, -1).max(axis=1), [1.0]
    for _ in peaks[1:]:
        left.append(1 - (1 - left[-1] * (1 - depth)) * np.exp(-gap_ms / 200))
    assert peaks / peaks[0] == pytest.approx(left, abs=1e-3)


def test_an_adapted_neuron_settles_at_the_rate_that_its_mean_current_gives():
    # Without a leak, charge is conserved: injection = rate * (tau_m + adaptation * tau).
    neuron = {"ohmic": False, "refractory": "0 ms", "injection": 2, "tau_m": "10 ms"}
    deployment = deploy(adaptation=0.3, tau_adaptation="100 ms", **neuron)
    gaps_ms = np.diff(open_backend(deployment).run(Events(), 20_000).spikes.ticks) / 10
    assert gaps_ms[0] < 6
    assert gaps_ms[-50:].mean() == pytest.approx((10 + 0.3 * 100) / 2, rel=0.002)


def test_skipped_ticks_count_towards_recovery():
    deployment = depressing(0.9, threshold=0.04, adaptation=0.02, tau_adaptation="20 ms")
    deployment = rebiased(deployment, learning={"tau_calcium": "1 ms"})
    events = pulses(deployment, [3, 40, 2900])
    skipped, stepped = (
        each.run(events, 2940, record=ALL, every=1470)
        for each in (open_backend(deployment), Twin(deployment))
    )
    assert stepped.spikes.ticks[-1] > 2900
    assert_same(skipped, stepped)


@pytest.mark.parametrize("queue", [False, True])
def test_cutting_reloading_and_resuming_change_no_bit(queue):
    deployment = random_board(4, queue)
    events = random_events(deployment, 4, 600)
    whole, device = (open_backend(deployment, chip=1) for _ in range(2))
    expected, pieces = whole.run(events, 600, record=ALL, every=50), []
    for start, stop in pairwise([0, 1, 133, 420, 600]):
        pieces.append(device.run(events.between(start, stop), stop - start, record=ALL, every=50))
        device.configure(deployment)
        captured, device = device.capture(), open_backend(deployment, chip=1)
        device.restore(captured)
    assert "depressed" in captured
    assert_same(Recording.join(pieces), expected)


def test_two_threads_change_no_bit(monkeypatch):
    deployment = random_board(1, chips=3)
    alone = exercise(open_backend(deployment), 1)
    for name, value in {"LEAST_NEURONS": 0, "LEAST_NEURON_TICKS": 1, "PATIENCE": 0}.items():
        monkeypatch.setattr(threads, name, value)
    monkeypatch.setattr(threads, "_REST_S", (0, 0))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    assert len(alone.spikes) > 5
    assert_same(exercise(open_backend(deployment), 1), alone)


def test_boards_that_share_a_kernel_tire_as_they_would_alone():
    plain = random_deployment(3)
    plain = rebiased(plain, neuron=plain.biases[0].neuron.replace(noise=0))
    tired = tiring(plain, 3)
    members = [replace(plain, board=tired.board), tired, tiring(plain, 4)]
    events = random_events(plain, 3, 400)
    pieces = next(Pack(members, chips=[2] * 3, seeds=[7] * 3).stream([events] * 3, 400))
    for member, piece in zip(members, pieces, strict=True):
        assert piece.spikes == open_backend(member, chip=2, seed=7).run(events, 400).spikes
    assert len({len(piece.spikes) for piece in pieces}) == 3


@pytest.mark.parametrize("mode", ["lava", "lava-lockstep"])
def test_lava_gives_the_emulators_bits(mode):
    deployment = random_board(12, queue=True, chips=2)
    expected = exercise(open_backend(deployment, chip=1, seed=2), 5, ticks=40)
    with open_backend(deployment, mode, chip=1, seed=2) as device:
        assert_same(exercise(device, 5, ticks=40), expected)
    assert len(expected.spikes) > 5
    assert all(chip.neuron.adaptation for chip in deployment.biases)
    assert depression_depth_at(deployment, deployment.mapper.target).any()


def test_each_excitatory_slot_needs_a_depth():
    with pytest.raises(SomchipError, match="1 depression depth; board 'ideal' takes 2"):
        rebiased(deploy(), excitatory={"depression": [0.5]})
