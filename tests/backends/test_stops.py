"""Runs that are interrupted, to take samples or to start again from rest."""

import numpy as np
import pytest
from builders import deploy, pulses
from exercising import ALL, assert_same
from random_deployments import random_deployment, random_events

from somchip import Events, Recording, SomchipError, open_backend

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
