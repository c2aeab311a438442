"""The kernel against its twin, and against itself however a run is cut."""

import threading
import tracemalloc
from collections import Counter
from dataclasses import astuple, replace
from itertools import pairwise

import numpy as np
import pytest
from builders import deploy, pulses, rebiased
from exercising import ALL, assert_same, exercise
from hypothesis import given
from hypothesis import strategies as st
from random_deployments import random_deployment, random_events
from twin import Twin

import somchip
from somchip import Events, Recording, SomchipError, SomchipWarning, open_backend
from somchip.backends.emulator import backend, routing, threads
from somchip.backends.emulator.core import Core
from somchip.backends.emulator.packing import Pack
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import MapperTable
from somchip.hwmodel.errors import collecting_warnings


def test_the_kernel_equals_its_twin_on_every_feature():
    seen = Counter()
    for seed in range(24):
        deployment = random_deployment(seed, strength=80 if seed % 8 == 7 else 1)
        twin = Twin(deployment, chip=seed, seed=seed + 1)
        expected, expected_states = exercise(twin, seed)
        recording, states = exercise(open_backend(deployment, chip=seed, seed=seed + 1), seed)

        assert len(expected.spikes) > 5
        assert twin.seen["up"] + twin.seen["down"] > 0
        assert_same(recording, expected)
        assert np.array_equal(states, expected_states)
        seen += twin.seen
        seen["one block" if deployment.neurons.size <= 16 else "several blocks"] += 1
        seen["several chips"] += deployment.chips > 1
    features = {"up", "down", "graded", "binary", "drift", "dropped", "merged row", "saturated"}
    features |= {"noise", "not ohmic", "floor", "dead neuron", "dead synapse"}
    features |= {"one block", "several blocks", "several chips"}
    assert set(+seen) == features | {f"wire {entry}" for entry in range(6)}


@pytest.mark.filterwarnings("ignore:.*saturated")
@pytest.mark.parametrize(("weight", "jump"), [(1, 0.05), (900, 1)])
def test_dense_connections_which_are_delivered_as_vectors_equal_the_twin(weight, jump, monkeypatch):
    monkeypatch.setattr(routing, "LEAST_ROWS", 300)
    rng = np.random.default_rng(weight)
    rule = {"theta_v": 0.3, "a": jump, "b": jump, "up": (0.1, 3), "down": (-1, 2)}
    deployment = deploy(
        {
            "kind": "plastic",
            "weight": 8 * weight**0.5,
            "synapses": 2,
            "state": 0.6,
            "learning": rule,
        },
        {
            "from": "v",
            "kind": "excitatory",
            "weight": weight,
            "connect": rng.random((21, 21)) + 0.1,
        },
        {"from": "v", "kind": "inhibitory", "weight": weight, "connect": 0.7},
        {"from": "v", "kind": "inhibitory", "weight": 0.7 * weight, "connect": 0.7},
        board="chip128",
        inputs=6,
        size=21,
    )
    events = deployment.events("u", rng.integers(0, 300, 40), rng.integers(0, 6, 40))
    twin, emulator = Twin(deployment, chip=1), open_backend(deployment, chip=1)
    assert_same(*(each.run(events, 300, record=ALL, every=7) for each in (emulator, twin)))
    assert min(twin.seen[branch] for branch in ("up", "down", "dropped")) > 0
    assert bool(twin.seen["saturated"]) == (weight > 1)


@pytest.mark.parametrize(
    "neuron",
    [
        {"size": 2},
        {"size": 17, "injection": 0.4},
        {"size": 2, "injection": -5},
        {"size": 2, "refractory": "150 ms", "injection": 1.5},
        {"size": 2, "ohmic": False, "injection": 0.005},
    ],
)
def test_skipping_ticks_in_which_nothing_changes_changes_no_bit(neuron):
    rule = {"tau_calcium": "2 ms", "up": (-1, 9), "down": (-1, 9)}
    synapse = {"kind": "plastic", "weight": 90, "tau": "1 ms", "learning": rule}
    deployment = deploy(synapse, board="bistable", tau_m="1 ms", **neuron)
    events = pulses(deployment, [3, 2500, 2501])
    skipped, stepped = (
        each.run(events, 4000, record=ALL, every=1000)
        for each in (open_backend(deployment), Twin(deployment))
    )
    assert len(stepped.spikes) > 0
    assert_same(skipped, stepped)


def trimmed(slot=2, probability=127, weight=0.4, depth=0, **neuron):
    """Two neurons with a plastic input, the first of which also hears a trim train."""
    rule = {"tau_calcium": "2 ms", "up": (-1, 9), "down": (-1, 9), "a": 1e-4, "b": 1e-4}
    synapse = {"kind": "plastic", "weight": 90, "tau": "1 ms", "learning": rule, "state": 0.7}
    plain = deploy(synapse, board="bistable", size=2, tau_m="1 ms", **neuron)
    board, table, line = plain.board, plain.mapper, plain.lines[-1:] + 1
    target = addresses.synapse_address(board, [0], slot)
    columns = zip(astuple(table), (line, target, np.uint8([probability])), strict=True)
    excitatory = {"tau": "1 ms", "weights": (weight, weight), "depression": (depth, 0)}
    biased = rebiased(plain, excitatory=excitatory)
    return replace(biased, mapper=MapperTable(*map(np.concatenate, columns)), trim=line)


@pytest.mark.parametrize(
    ("changes", "skips"),
    [
        ({}, True),
        ({"adaptation": 0.5, "tau_adaptation": "5 ms"}, True),
        ({"depth": 0.5}, False),
        ({"noise": 0.01}, False),
        ({"probability": 126}, False),
        ({"slot": 20, "threshold": 30}, False),
        ({"weight": 40, "refractory": "0.5 ms"}, False),
    ],
)
def test_skipping_periods_of_trim_changes_no_bit(monkeypatch, changes, skips):
    monkeypatch.setattr(backend, "LEAST_NEURON_TICKS", 0)
    monkeypatch.setattr(backend, "LEAST_TICKS", 400)
    skip_to, skipped = Core.skip_to, []
    monkeypatch.setattr(Core, "skip_to", lambda *both: skipped.append(skip_to(*both)))
    deployment = trimmed(**changes)
    events = pulses(deployment, [3, 2507, 2508])
    ours, stepped = (
        each.run(events, 5003, record=ALL, every=5003)
        for each in (open_backend(deployment), Twin(deployment))
    )
    assert len(stepped.spikes) > 0 or "slot" in changes
    assert_same(ours, stepped)
    assert bool(skipped) == skips


def test_a_calibrated_map_gives_the_same_bits_after_long_silences():
    deployment = somchip.train("torus", steps=0, chip=4).deployment
    ticks, lines = np.meshgrid([7, 30_003, 90_000], range(20))
    events = deployment.events("u", ticks.ravel(), lines.ravel())
    whole, cut = (open_backend(deployment, chip=4) for _ in range(2))
    expected = cut.run(events, 99_900, record=["voltage"], every=999)
    found = whole.run(events, 99_900, record=["voltage"], every=99_900)
    assert deployment.trim.size
    assert found.spikes == expected.spikes
    assert found.spikes.ticks[-1] > 90_000
    assert np.array_equal(found.traces["voltage"][-1], expected.traces["voltage"][-1])


@given(st.integers(0, 10**6), st.lists(st.integers(0, 1000), max_size=8))
def test_cutting_a_run_changes_no_bit(seed, cuts):
    deployment = random_deployment(seed)
    events = random_events(deployment, seed, 1000)
    whole, cut = (open_backend(deployment, chip=seed, seed=seed) for _ in range(2))
    expected = whole.run(events, 1000)
    pieces = [
        cut.run(events.between(start, stop), stop - start, record=ALL, every=97)
        for start, stop in pairwise([0, *sorted(cuts), 1000])
    ]
    assert len(expected.spikes) > 0
    assert Recording.join(pieces).spikes == expected.spikes
    assert Recording.join(pieces).sample_ticks.tolist() == list(range(96, 1000, 97))
    assert np.array_equal(cut.read_states(), whole.read_states())


@pytest.mark.parametrize("patience", [0, 1 << 40], ids=["stalling", "patient"])
def test_two_threads_change_no_bit(patience, monkeypatch):
    rule = {"tau_calcium": "2 ms", "up": (-1, 9), "down": (-1, 9)}
    synapse = {"kind": "plastic", "weight": 90, "tau": "1 ms", "learning": rule}
    sparse = deploy(synapse, size=40, tau_m="1 ms")

    def results():
        recordings, saturations = [], []
        for seed in (1, 3):
            deployment = random_deployment(seed, chips=3, strength=80 if seed == 3 else 1)
            with collecting_warnings() as notes, open_backend(deployment, chip=seed) as device:
                recordings.append(exercise(device, seed)[0])
            saturations += notes
        skipping = open_backend(sparse).run(
            pulses(sparse, [3, 90_000]), 10**6, record=ALL, every=10**6
        )
        return [*recordings, skipping], saturations

    alone, saturations = results()
    for name, value in {"LEAST_NEURONS": 0, "LEAST_NEURON_TICKS": 1, "PATIENCE": patience}.items():
        monkeypatch.setattr(threads, name, value)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    started = []
    threading.setprofile(lambda *_: started.append(True))
    try:
        shared, shared_saturations = results()
    finally:
        threading.setprofile(None)
    assert started
    assert shared_saturations == saturations != []
    for one, other in zip(alone, shared, strict=True):
        assert len(one.spikes) > 5
        assert_same(one, other)


def test_boards_that_share_a_kernel_end_as_they_would_alone():
    kinds = {}
    for seed in range(12):
        made = random_deployment(seed)
        quiet = rebiased(made, neuron=made.biases[0].neuron.replace(noise=0))
        kinds.setdefault(made.board.plasticity.binary, []).append(quiet)
    assert len(kinds) == 2
    for members in kinds.values():
        numbers = range(len(members))
        events = [random_events(each, n, 400) for n, each in enumerate(members)]
        pack = Pack(members, chips=numbers, seeds=[n + 7 for n in numbers])
        spikes = [piece.spikes for piece in next(pack.stream(events, 400))]
        for n, states in enumerate(pack.read_states()):
            alone = open_backend(members[n], chip=n, seed=n + 7)
            assert len(spikes[n]) > 5
            assert spikes[n] == alone.run(events[n], 400).spikes
            assert np.array_equal(states, alone.read_states())


@pytest.mark.parametrize("seed", range(4))
def test_loading_a_table_in_batches_changes_no_bit(seed, monkeypatch):
    deployment = random_deployment(seed)
    expected, states = exercise(open_backend(deployment, chip=seed), seed)
    monkeypatch.setattr(routing, "LEAST_ROWS", len(deployment.mapper) // 5)
    found, batched_states = exercise(open_backend(deployment, chip=seed), seed)
    assert len(found.spikes) > 5
    assert_same(found, expected)
    assert np.array_equal(batched_states, states)


def test_input_may_arrive_in_any_pieces(monkeypatch):
    monkeypatch.setattr("somchip.backends.interface._PIECE_SIZE", 1 << 16)
    deployment = random_deployment(3)
    events = random_events(deployment, 3, 6000)
    pieces = (
        Events(events.ticks[at : at + 7], events.addresses[at : at + 7])
        for at in range(0, len(events), 7)
    )
    streamed = list(open_backend(deployment).stream(pieces, 6000))
    assert len(streamed) > 1
    assert_same(Recording.join(streamed), open_backend(deployment).run(events, 6000))


def test_no_spike_is_lost_when_every_neuron_fires_on_every_tick():
    deployment = deploy(size=512, injection=100, tau_m="1 ms", refractory="0 ms")
    spikes = open_backend(deployment).run(Events(), 500).spikes
    assert np.array_equal(spikes.ticks, np.arange(500).repeat(512))


def test_memory_does_not_grow_with_the_length_of_a_stream():
    deployment = deploy({"kind": "excitatory", "weight": 30}, size=256)

    def peak(seconds):
        device = open_backend(deployment)
        events = (pulses(deployment, np.arange(0, 10_000, 20) + 10_000 * s) for s in range(seconds))
        tracemalloc.start()
        spikes = sum(len(piece.spikes) for piece in device.stream(events, seconds * 10_000))
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert spikes > 10_000 * seconds
        return highest

    assert peak(50) < 1.2 * peak(5)


def test_saturation_is_reported():
    deployment = deploy({"kind": "inhibitory", "weight": 1000})
    with (
        pytest.warns(SomchipWarning, match="saturated at 2048"),
        open_backend(deployment) as device,
    ):
        device.run(pulses(deployment, [0, 0, 0]), 5)


def test_an_unknown_backend_gets_the_nearest_name():
    with pytest.raises(SomchipError, match="no backend 'emulater'. Did you mean 'emulator'"):
        open_backend(deploy(), "emulater")
