"""Runs that are interrupted, to take samples or to start again from rest."""

from dataclasses import replace

import numpy as np
import pytest
from builders import deploy, pulses
from exercising import ALL, assert_same
from random_deployments import behind_a_queue, random_deployment, random_events, tiring

from somchip import Events, Recording, SomchipError, open_backend
from somchip.backends.emulator import core, threads

every_backend = pytest.mark.parametrize("backend", ["emulator", "lava", "brian2"])


@pytest.mark.parametrize("seed", range(6))
def test_resting_within_a_run_equals_resting_between_runs(seed, monkeypatch):
    monkeypatch.setattr("somchip.backends.interface._PIECE_SIZE", 1 << 14)
    deployment = random_deployment(seed)
    events, options = random_events(deployment, seed, 313), {"record": ALL, "every": 1 + seed}
    whole, cut = (open_backend(deployment, chip=seed, seed=seed) for _ in range(2))
    for device in (whole, cut):
        device.run(events.between(0, 13), 13)
    pieces = []
    for start in range(13, 313, 47):
        stop = min(start + 47, 313)
        cut.rest()
        pieces.append(cut.run(events.between(start, stop), stop - start, **options))
    found = whole.run(events.between(13, 313), 300, rest_every=47, **options)
    assert len(found.spikes) > 0
    assert_same(found, Recording.join(pieces))
    assert np.array_equal(whole.read_states(), cut.read_states())


def assert_the_kernel_stops_as_the_host_does(deployment, events, ticks, **options):
    """Plastic states are read by the host, so asking for them makes it take every stop."""
    inside, outside = (open_backend(deployment, chip=1, seed=2) for _ in range(2))
    for device in (inside, outside):
        device.run(events.between(0, 13), 13)
    events = events.between(13, 13 + ticks)
    found = inside.run(events, ticks, record=ALL[:-1], **options)
    assert len(found.spikes) > 0
    assert_same(found, outside.run(events, ticks, record=ALL, **options))
    assert np.array_equal(inside.read_states(), outside.read_states())


@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_samples_and_rests_as_the_host_does(seed, monkeypatch):
    # With so little room, the kernel also returns and goes on between two stops.
    monkeypatch.setattr(threads, "_SPIKE_BUFFER", 3)
    monkeypatch.setattr(core, "_LOG_SIZE", 5)
    deployment = tiring(random_deployment(seed), seed)
    events = random_events(deployment, seed, 213)
    if seed % 2:
        deployment = behind_a_queue(deployment, seed)
    rest_every = (None, 47, 20, 10**30)[seed // 2]
    options = {"every": 1 + seed % 5, "rest_every": rest_every}
    assert_the_kernel_stops_as_the_host_does(deployment, events, 200, **options)


def test_two_threads_each_sample_their_own_neurons(monkeypatch):
    for name, value in {"LEAST_NEURONS": 0, "LEAST_NEURON_TICKS": 1, "cores": lambda: 2}.items():
        monkeypatch.setattr(threads, name, value)
    deployment = random_deployment(1, chips=3)
    events = random_events(deployment, 1, 60)
    assert_the_kernel_stops_as_the_host_does(deployment, events, 40, every=20)


@pytest.mark.parametrize("trim", [False, True])
def test_no_sample_or_rest_is_skipped_with_a_silence(trim):
    synapse = {"kind": "excitatory", "weight": 40, "tau": "1 ms", "connect": "one-to-one"}
    deployment = deploy(synapse, inputs=2, size=2, tau_m="1 ms", injection=0.4)
    events = pulses(deployment, [20, 9000])
    if trim:
        deployment = replace(
            deployment, inputs={"u": deployment.lines[:1]}, trim=deployment.lines[1:]
        )
    assert_the_kernel_stops_as_the_host_does(deployment, events, 10_000, every=251, rest_every=4000)


@every_backend
def test_every_backend_gives_each_stretch_from_rest_the_same_spikes(backend):
    strong = {"kind": "excitatory", "weight": 40, "tau": "1 ms"}
    deployment = deploy(strong, tau_m="2 ms", refractory="50 ms")
    with open_backend(deployment, backend) as device:
        ticks = device.run(pulses(deployment, [0, 50, 100]), 150, rest_every=50).spikes.ticks
    assert (ticks - ticks[0]).tolist() == [0, 50, 100]


@every_backend
def test_every_backend_records_currents_that_carry_the_charge_of_their_event(backend):
    weights = {"inhibitory": 0.3, "excitatory": 0.2, "plastic": 0.1}
    projections = [{"kind": kind, "weight": size, "tau": "1 ms"} for kind, size in weights.items()]
    projections[-1]["state"] = 1
    deployment = deploy(*projections)
    with open_backend(deployment, backend) as device:
        traces = device.run(pulses(deployment, [0]), 80, record=list(weights)).traces
    rise_ticks = 10 * deployment.biases[0].excitatory.rise_ms
    charges = {kind: trace.sum() / rise_ticks for kind, trace in traces.items()}
    assert charges == pytest.approx(weights, rel=0.01)


def test_counts_of_ticks_may_be_floats_if_they_are_whole():
    device = open_backend(deploy())
    recording = device.run(Events(), 100.0, record=["voltage"], every=np.float32(50))
    assert (recording.stop, recording.sample_ticks.tolist()) == (100, [49, 99])
    assert isinstance(device.tick, int)
    for wrong in (2.5, float("nan"), float("inf"), "10", 0):
        with pytest.raises(SomchipError, match="rest_every must be a whole number, 1 or more"):
            device.run(Events(), 10, rest_every=wrong)
