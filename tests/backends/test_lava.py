"""Lava against the emulator, bit for bit."""

from collections import Counter

import numpy as np
import pytest
from builders import deploy, pulses
from exercising import assert_same, exercise
from random_deployments import random_deployment, random_events

import somchip
from somchip import Events, SomchipWarning, open_backend

BOTH = pytest.mark.parametrize("mode", ["lava", "lava-lockstep"])


def assert_same_training(mode, **options):
    expected, run = (somchip.train("ring", backend=name, **options) for name in ("emulator", mode))
    assert expected.spikes > 0
    assert not np.array_equal(expected.deployment.states, expected.initial_states)
    assert run.digest == expected.digest
    assert run.curve == expected.curve
    return run


def test_the_whole_ring_calibrated_and_trained_has_the_emulators_digest(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))
    assert assert_same_training("lava", chip=2, seed=3).spec.training.steps == 4000


def test_a_short_ring_in_lockstep_has_the_emulators_digest():
    smaller = {"training.cycles": 2, "encoder.cycle": "7 ms"}
    assert_same_training("lava-lockstep", steps=2, calibrate=False, settings=smaller)


@BOTH
def test_random_boards_with_feedback_give_the_emulators_bits(mode):
    seen = Counter()
    for seed in range(8 if mode == "lava" else 4):
        deployment = random_deployment(seed, chips=2 + seed % 2)
        expected, states = exercise(open_backend(deployment, chip=seed, seed=seed + 1), seed)
        with open_backend(deployment, mode, chip=seed, seed=seed + 1) as device:
            recording, lava_states = exercise(device, seed)

        table, mapper = deployment.mapper, deployment.board.mapper
        across = table.source >> mapper.shift != (table.target >> mapper.shift) - mapper.channels
        assert np.isin(table.source[across], expected.spikes.addresses).any()
        assert not np.array_equal(states, deployment.states)
        assert_same(recording, expected)
        assert np.array_equal(lava_states, states)
        seen[deployment.board.plasticity.efficacy] += 1
        seen["noise"] += any(chip.neuron.noise for chip in deployment.biases)
        seen["wires"] += any(any(chip.wiring.weights) for chip in deployment.biases)
    assert set(+seen) == {"graded", "binary", "noise", "wires"}


def test_more_events_than_a_packet_or_a_step_holds():
    deployment = random_deployment(2)
    volleys = pulses(deployment, np.arange(70).repeat(1024))
    events = Events.join([random_events(deployment, 2, 20_000), volleys])
    expected = open_backend(deployment).run(events, 20_000).spikes
    with pytest.warns(SomchipWarning, match="saturated"), open_backend(deployment, "lava") as lava:
        assert lava.run(events, 20_000).spikes == expected
    assert len(expected) > 4096


@BOTH
def test_saturation_is_reported(mode):
    deployment = deploy({"kind": "inhibitory", "weight": 1000})
    with pytest.warns(SomchipWarning, match="saturated"), open_backend(deployment, mode) as device:
        device.run(pulses(deployment, [0, 0, 0]), 5)


def test_two_backends_can_be_open_and_closed_in_any_order():
    deployment = deploy(injection=3)
    with open_backend(deployment, "lava") as first, open_backend(deployment, "lava") as second:
        spikes = first.run(Events(), 200).spikes
        first.close()
        assert second.run(Events(), 200).spikes == spikes
        with pytest.raises(somchip.SomchipError, match="closed"):
            first.run(Events(), 1)
    assert len(spikes) > 0
