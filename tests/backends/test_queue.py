"""The mapper's queue: worked cases, the twin, and a queue that is part of the state."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import yaml
from builders import deploy, pulses, rebiased
from exercising import ALL, assert_same, exercise
from hypothesis import given, settings
from hypothesis import strategies as st
from random_deployments import behind_a_queue, random_deployment, random_events
from twin import Twin

import somchip
from somchip import Events, Recording, SomchipError, load_board, open_backend
from somchip.backends.emulator import backend as idling
from somchip.backends.emulator import core
from somchip.backends.emulator.core import Core
from somchip.backends.emulator.packing import Pack
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import MapperTable


def relay(*rows, inputs=2, **bus):
    """Lines that feed one neuron on each of two chips. A row is (line, chip, copies)."""
    plain = deploy(inputs=inputs, size=2, pin=[0, 1], tau_m="0.1 ms", refractory="9 ms")
    mapper = {"queue": 4096, "chip_event_rate": "5 MHz"} | bus
    board = load_board("ideal", {f"mapper.{key}": value for key, value in mapper.items()})
    line, chip, copies = np.array(rows, np.int64).reshape(-1, 3).T
    target = addresses.synapse_address(board, addresses.neuron_row(board, plain.neurons[chip]), 2)
    code = np.full(copies.sum(), 127, np.uint8)
    table = MapperTable(plain.lines[line].repeat(copies), target.repeat(copies), code)
    biased = rebiased(plain, excitatory={"tau": "0.1 ms", "weights": (0.1, 0.1)})
    return replace(biased, board=board, mapper=table)


def sent_per_tick(deployment, events, ticks):
    device = open_backend(deployment)
    return [device.run(events.between(t, t + 1), 1).queue.events for t in range(ticks)]


@pytest.mark.parametrize(
    ("rows", "bus", "expected"),
    [
        ([(0, 0, 500)], {}, [500, 0, 0]),
        ([(0, 0, 501)], {}, [500, 1, 0]),
        # The second chip is free, but its rows are behind those that wait for the first.
        ([(0, 0, 700), (0, 1, 700)], {}, [500, 700, 200]),
        ([(0, 0, 1), (0, 1, 1)] * 700, {}, [1000, 400, 0]),
        ([(0, 0, 700), (1, 1, 5)], {}, [500, 205, 0]),
        # Two look-ups take the time of 52.8 events each.
        ([(0, 0, 1), (1, 0, 7000)], {"chip_event_rate": "66 MHz"}, [6494, 507, 0]),
        ([(1, 0, 7000)], {"chip_event_rate": "66 MHz", "look_up": "0 us"}, [6600, 400, 0]),
    ],
)
def test_a_tick_carries_what_the_mapper_and_each_chip_have_time_for(rows, bus, expected):
    deployment = relay(*rows, **bus)
    assert sent_per_tick(deployment, deployment.events("u", [0, 0], [0, 1]), 3) == expected


@pytest.mark.parametrize(
    ("lines", "dropped", "wait"), [(125, 0, 0), (126, 0, 1), (4096, 0, 32), (4097, 1, 32)]
)
def test_125_look_ups_fit_a_tick_and_4096_events_the_queue(lines, dropped, wait):
    deployment = relay(inputs=lines)
    events = deployment.events("u", np.zeros(lines, int), np.arange(lines))
    counts = open_backend(deployment).run(events, 50).queue
    assert (counts.events, counts.dropped, counts.longest_wait) == (0, dropped, wait)
    assert counts.ticks.tolist() == counts.waits.tolist() == list(range(1, wait + 1))


def test_the_order_of_rows_decides_who_fires_first_and_survives_storage(tmp_path):
    for first, second in ((0, 1), (1, 0)):
        somchip.save_deployment(relay((0, first, 2000), (0, second, 2000)), tmp_path / "d.npz")
        stored = somchip.load_deployment(tmp_path / "d.npz")
        spikes = open_backend(stored).run(pulses(stored, [0]), 20).spikes
        assert spikes.addresses.tolist() == stored.neurons[[first, second]].tolist()
        assert np.diff(spikes.ticks) >= 3


def test_the_kernel_equals_its_twin_behind_a_queue():
    seen = Counter()
    for seed in (2, 4, 5, 6, 11):
        deployment = behind_a_queue(random_deployment(seed, strength=80 if seed == 6 else 1), seed)
        twin = Twin(deployment, chip=seed, seed=seed + 1)
        expected, expected_states = exercise(twin, seed)
        recording, states = exercise(open_backend(deployment, chip=seed, seed=seed + 1), seed)

        assert len(expected.spikes) > 5
        assert expected.queue.longest_wait > 0
        assert twin.seen["up"] + twin.seen["down"] > 0
        assert_same(recording, expected)
        assert np.array_equal(states, expected_states)
        seen += twin.seen
        seen["one block"] += deployment.neurons.size <= 16
    assert set(+seen) >= {
        *("queue full", "chip busy", "no time to send", "no time to look up", "dropped"),
        *("new table amid rows", "rest with events waiting", "binary", "graded", "saturated"),
        *("wire 1", "wire 5", "one block"),
    }


def test_a_queue_in_which_nothing_waits_changes_no_bit():
    for seed in (1, 2):
        free = random_deployment(seed)
        mapper = free.board.mapper.replace(queue=4096, look_up="0 us")
        queued = replace(free, board=free.board.replace(mapper=mapper))
        (found, _), (expected, _) = (exercise(open_backend(d), seed) for d in (queued, free))
        assert found.queue.events > 0 == found.queue.longest_wait
        assert expected.queue is None
        assert_same(replace(found, queue=None), expected)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.lists(st.integers(0, 600), max_size=6))
def test_cutting_reloading_and_resuming_change_no_bit(seed, cuts):
    deployment = behind_a_queue(random_deployment(seed), seed)
    burst = pulses(deployment, np.repeat([cut - 1 for cut in [1, *cuts] if cut], 41))
    events = Events.join([random_events(deployment, seed, 600), burst])
    whole, device = (open_backend(deployment, chip=seed, seed=seed) for _ in range(2))
    expected, pieces = whole.run(events, 600), []
    for start, stop in pairwise([0, *sorted(cuts), 600]):
        pieces.append(device.run(events.between(start, stop), stop - start))
        device.configure(deployment)
        captured, device = device.capture(), open_backend(deployment, chip=seed, seed=seed)
        device.restore(captured)
    assert min(len(expected.spikes), expected.queue.dropped, expected.queue.longest_wait) > 0
    assert not np.array_equal(whole.read_states(), deployment.states)
    assert_same(Recording.join(pieces), expected)
    assert np.array_equal(device.read_states(), whole.read_states())


@pytest.mark.parametrize("backend", [Twin, open_backend])
def test_waiting_events_of_a_line_that_is_taken_away_count_as_dropped(backend):
    deployment = relay((0, 0, 600), (1, 0, 600))
    device = backend(deployment)
    assert device.run(deployment.events("u", [0, 0], [0, 1]), 1).queue.events == 500
    table = deployment.mapper.select(deployment.mapper.source == deployment.lines[1])
    device.configure(replace(deployment, inputs={"u": deployment.lines[1:]}, mapper=table))
    counts = device.run(Events(), 5).queue
    assert (counts.events, counts.dropped) == (600, 1)


@pytest.mark.parametrize(("copies", "skips"), [(3, True), (501, False)])
def test_skipping_idle_ticks_loses_no_waiting_event_and_no_count(monkeypatch, copies, skips):
    monkeypatch.setattr(idling, "LEAST_NEURON_TICKS", 0)
    monkeypatch.setattr(idling, "LEAST_TICKS", 200)
    monkeypatch.setattr(core, "_LOG_SIZE", 7)
    skip_to, skipped = Core.skip_to, []
    monkeypatch.setattr(Core, "skip_to", lambda *both: skipped.append(skip_to(*both)))
    # The burst takes longer than the kernel waits before it looks for a gap to skip.
    slow = relay((0, 0, 40), (1, 1, 1), chip_event_rate="10 kHz", queue=10)
    quiet = {"tau_calcium": "0.5 ms"}
    plain = rebiased(relay((0, 0, 900), (1, 1, copies)), learning=quiet)
    trimmed = replace(plain, inputs={"u": plain.lines[:1]}, trim=plain.lines[1:])
    trimmed = rebiased(trimmed, neuron=plain.biases[0].neuron.replace(threshold=20))
    for deployment in (slow, trimmed):
        events = pulses(deployment, [3] * 11 + [1200])
        ours, stepped = (
            each.run(events, 1503, record=ALL, every=1503)
            for each in (open_backend(deployment), Twin(deployment))
        )
        assert stepped.queue.longest_wait > 10
        assert_same(ours, stepped)
    assert bool(skipped) == skips


@pytest.mark.parametrize("mode", ["lava", "lava-lockstep"])
def test_lava_gives_the_emulators_bits_and_counts(mode):
    deployment = behind_a_queue(random_deployment(12, chips=2), 2)
    expected, states = exercise(open_backend(deployment, chip=1, seed=2), 5)
    with open_backend(deployment, mode, chip=1, seed=2) as device:
        recording, lava_states = exercise(device, 5)
    assert min(len(expected.spikes), expected.queue.dropped, expected.queue.longest_wait) > 0
    assert any(any(chip.wiring.weights) for chip in deployment.biases)
    assert not np.array_equal(states, deployment.states)
    assert_same(recording, expected)
    assert np.array_equal(lava_states, states)


class WithoutQueue(Twin):
    has_queue = somchip.Backend.has_queue


def test_the_advice_for_a_backend_without_a_queue_works():
    graded = {"kind": "inhibitory", "weight": 1, "connect": np.linspace(0.9, 1, 128)[None]}
    with pytest.raises(SomchipError) as refusal:
        WithoutQueue(deploy(graded, size=128, board="silicon"))
    advice = dict(re.findall(r"--set (\S+)=(\w+)", str(refusal.value)))
    assert advice == {"mapper.queue": "null", "mapper.chip_event_rate": "66MHz"}
    settings = {key: yaml.safe_load(value) for key, value in advice.items()}
    with WithoutQueue(deploy(graded, size=128, board="silicon", settings=settings)) as on:
        assert on.run(pulses(on.deployment, [0]), 5).stop == 5
    with pytest.raises(SomchipError, match="passes 500 in a tick"):
        deploy(graded, size=128, board="silicon", settings={"mapper.queue": None})


def test_backends_without_a_queue_refuse_the_board_by_name():
    deployment = deploy(board="silicon", floor=0)
    with pytest.raises(SomchipError, match="'silicon' has a queue of 4,096.*mapper.queue=null"):
        WithoutQueue(deployment)
    assert WithoutQueue(deploy()).run(Events(), 3).queue is None
    with pytest.raises(ValueError, match="a queue"):
        Pack([deployment] * 2, chips=[0, 1], seeds=[0, 1])
