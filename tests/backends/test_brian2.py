"""Brian2's floating-point model as a check on the emulator's integers."""

import os
import runpy
import subprocess
import sys
from dataclasses import replace

import brian2
import numpy as np
import pytest
from builders import ROOT, deploy, network, pulses
from following import example
from random_deployments import random_changes, random_deployment, random_events

import somchip
from somchip import Events, SomchipError, open_backend

AGREEMENT = runpy.run_path(str(ROOT / "benchmarks" / "brian2_agreement.py"))
matched = AGREEMENT["matched"]


def without_chance(deployment):
    quiet = tuple(chip.replace(neuron=chip.neuron.replace(noise=0)) for chip in deployment.biases)
    return AGREEMENT["without_draws"](replace(deployment, biases=quiet))


def test_the_trained_ring_fires_within_a_tick_of_the_emulator():
    floats, integers = AGREEMENT["responses"](chip=0, patterns=40)
    assert len(floats) >= 1000
    assert matched(floats, integers, within=1) >= 0.99 * len(floats)
    assert matched(integers, floats, within=1) >= 0.99 * len(integers)


def test_adaptation_and_depression_follow_the_emulator(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")  # too short to repay compiling
    network = AGREEMENT["tiring_network"]()
    first = without_chance(somchip.compile(network, board="quad").deployment)
    events, results = first.source_events(0, 0, 900), []
    for backend in ("brian2", "emulator"):
        with open_backend(first, backend, chip=1) as device:
            pieces = [device.run(events.between(0, 300), 300).spikes]
            device.configure(first)  # which keeps both
            pieces.append(device.run(events.between(300, 600), 300).spikes)
            device.rest()  # which clears them
            pieces.append(device.run(events.between(600, 900), 300).spikes)
            results.append(pieces)
    for floats, integers in zip(*results, strict=True):
        assert len(floats) > 20
        assert matched(floats, integers, within=1) >= 0.95 * max(len(floats), len(integers))


def test_random_boards_fire_and_learn_as_on_the_emulator():
    spikes = near = learned = alike = 0
    for seed in range(6):
        first = without_chance(random_deployment(seed))
        second, results = without_chance(random_changes(first, seed)), []
        for backend in ("brian2", "emulator"):
            with open_backend(first, backend, chip=seed) as device:
                before = device.run(random_events(first, seed, 150), 150).spikes
                device.configure(second)
                # With feedback, a spike that slips by a tick soon moves others. So stay short.
                after = device.run(random_events(first, seed, 30, 150), 30).spikes
                results.append((Events.join([before, after]), device.read_states() / 2**30))
        (floats, float_states), (integers, states) = results
        spikes += max(len(floats), len(integers))
        near += matched(floats, integers, within=1)
        # The unconnected synapses of a binary board drift too, and would flatter the share.
        used = first.named_states
        moved = states.flat[used] != first.states.flat[used] / 2**30
        learned += moved.sum()
        alike += (np.abs(float_states - states).flat[used][moved] < 1e-3).sum()
    assert spikes > 1000
    assert near > 0.95 * spikes
    assert learned > 300
    assert alike > 0.95 * learned


def test_every_flaw_of_lab_acts_as_on_the_emulator():
    """There is no feedback, which would let one slipped spike move others, and no noise."""
    rule = {"theta_v": 0.5, "a": 0.15, "b": 0.15, "up": [0.5, 2.5], "down": [0.5, 1.5]}
    drive = {"kind": "plastic", "weight": 3, "tau": "2 ms", "low": 0.3, "learning": rule}
    wanted = network(drive, inputs=8, size=120, tau_m="4 ms", injection=0.6, leak="20 /s")
    flaws = {"conditions.noise": 0, "conditions.warming": 0.1, "mismatch.outliers": 0.2}
    flaws |= {"mismatch.comparator": 0.15, "mismatch.window": 0.4}  # so that these show too
    deployment = without_chance(somchip.compile(wanted, board="lab", settings=flaws).deployment)
    random = np.random.default_rng(0)
    events = deployment.events("u", random.integers(0, 800, 100), random.integers(0, 8, 100))

    def run(backend, *without):
        board = somchip.load_board("lab", flaws | dict.fromkeys(without, 0))
        with open_backend(replace(deployment, board=board), backend, chip=3) as device:
            return device.run(events, 800).spikes, device.read_states().flat[
                deployment.named_states
            ]

    spikes, states = run("brian2")

    def misses(*without):
        expected, expected_states = run("emulator", *without)
        unmatched = 1 - matched(spikes, expected, within=1) / max(len(spikes), len(expected))
        return unmatched + np.mean(np.abs(states - expected_states) > 1e-3 * 2**30)

    assert len(spikes) > 500
    assert misses() < 0.03
    for key in ("injection", "comparator", "window", "chip", "outliers"):
        assert misses(f"mismatch.{key}") > 0.1, key
    assert misses("conditions.warming") > 0.1


def test_a_ring_trained_from_scratch_is_as_ordered_as_the_emulators():
    options = {"board": "ideal", "steps": 400, "calibrate": False, "chips": 1, "jobs": 1}
    floats, integers = (
        somchip.study("ring", backend=name, **options).trials[0] for name in ("brian2", "emulator")
    )
    # Their random draws differ, so they find other maps. The thesis's reaches 0.00813.
    for run in (floats, integers):
        assert run["e_mds"] < 0.00813 < run["e_mds_initial"] / 4
    assert floats["bus"]["events"] == pytest.approx(integers["bus"]["events"], rel=0.02)


def test_noise_has_the_spread_that_is_asked_for():
    with open_backend(deploy(size=128, tau_m="1 ms", noise=0.1), "brian2") as device:
        voltage = device.run(Events(), 2000, record=["voltage"], every=50).traces["voltage"]
    # 5,000 nearly independent samples give the spread to 1%.
    assert voltage.std() == pytest.approx(0.1, rel=0.04)
    assert abs(np.corrcoef(voltage[:, ::2].ravel(), voltage[:, 1::2].ravel())[0, 1]) < 0.08


@pytest.mark.parametrize("backend", ["brian2", "brian2-circuit"])
def test_the_noise_of_lab_is_there_without_a_bias(backend):
    deployment = deploy(size=128, board="lab", tau_m="1 ms", injection=0.4, floor=0)
    with open_backend(deployment, backend) as device:
        device.run(Events(), 200)
        voltage = device.run(Events(), 2000, record=["voltage"], every=50).traces["voltage"]
    # The circuit's membrane passes on I / (I + I_g) of its noise, which is 95% here.
    assert np.median(voltage.std(axis=0)) == pytest.approx(0.02, rel=0.1)


def test_mapper_rows_pass_their_share_of_events_each_on_its_own():
    full = deploy({"kind": "inhibitory", "weight": 1, "tau": "50 ms"}, size=128)
    quarter = replace(full.mapper, probability=np.full_like(full.mapper.probability, 32))
    levels = []
    for deployment in (full, replace(full, mapper=quarter)):
        with open_backend(deployment, "brian2") as device:
            device.run(pulses(deployment, np.arange(10).repeat(10)), 10)
            levels.append(device.neurons.s1_inhibitory[:])
    shares = levels[1] / levels[0]
    assert shares.mean() == pytest.approx(32 / 127, abs=0.015)
    assert shares.std() == pytest.approx(np.sqrt(0.25 * 0.75 / 100), rel=0.25)


@pytest.mark.parametrize(
    "limits",
    [
        {"mapper.chip_event_rate": "300 kHz"},
        {"mapper.event_rate": "400 kHz", "mapper.queue": 9},
        {"mapper.look_up": "50 us"},
    ],
)
def test_events_wait_and_are_dropped_exactly_as_in_the_emulators_queue(limits):
    drive = {"kind": "excitatory", "weight": 1, "tau": "1 ms", "connect": 0.2}
    # Each neuron fires as soon as its refractory time ends, so no spike can slip by a tick.
    wanted = network(
        drive,
        drive | {"from": "v", "connect": 0.01},
        inputs=8,
        size=200,
        injection=99,
        tau_m="1 ms",
    )
    first = without_chance(somchip.compile(wanted, board="silicon").deployment)
    first = replace(first, board=somchip.load_board("silicon", limits))
    second = replace(first, mapper=first.mapper.select(np.arange(len(first.mapper)) % 3 > 0))
    random = np.random.default_rng(0)
    events, results = first.events("u", random.integers(0, 60, 150), random.integers(0, 8, 150)), []
    for backend in ("brian2", "emulator"):
        with open_backend(first, backend) as device:
            before = device.run(events.between(0, 30), 30, record=["excitatory"])
            device.configure(second)
            after = device.run(events.between(30, 60), 31, record=["excitatory"])
            results.append(somchip.Recording.join([before, after]))
    floats, integers = results
    assert integers.queue.longest_wait > 3
    assert floats.queue == integers.queue
    assert floats.traces["excitatory"] == pytest.approx(integers.traces["excitatory"], abs=0.03)
    assert integers.traces["excitatory"].max() > 0.5


def test_the_example_sees_the_emulators_potentials_with_a_brian2_monitor(tmp_path):
    monitored, emulated = example("brian2_monitor", tmp_path)
    assert np.ptp(emulated) > 1
    assert monitored == pytest.approx(emulated, abs=0.02)


def test_an_object_with_another_clock_is_refused():
    with open_backend(deploy(), "brian2") as device:
        device.network.add(brian2.StateMonitor(device.neurons, "v", record=0, dt=1 * brian2.ms))
        with pytest.raises(SomchipError, match="has a clock of its own"):
            device.run(Events(), 1)


def test_a_standalone_device_is_refused():
    brian2.set_device("cpp_standalone")
    try:
        with pytest.raises(SomchipError, match="standalone device"):
            open_backend(deploy(), "brian2")
    finally:
        brian2.set_device("runtime")


@pytest.mark.parametrize(
    ("name", "value"),
    [("core.default_float_dtype", np.float32), ("legacy.refractory_timing", True)],
)
def test_a_preference_that_would_change_the_results_is_refused(monkeypatch, name, value):
    monkeypatch.setitem(brian2.prefs, name, value)
    with pytest.raises(SomchipError, match=f"the default of brian2.prefs.{name}"):
        open_backend(deploy(), "brian2")


def test_another_default_schedule_changes_nothing(monkeypatch):
    deployment = deploy(injection=3)
    usual = open_backend(deployment, "brian2").run(Events(), 200).spikes
    backwards = brian2.prefs["core.network.default_schedule"][::-1]
    monkeypatch.setitem(brian2.prefs, "core.network.default_schedule", backwards)
    assert open_backend(deployment, "brian2").run(Events(), 200).spikes == usual
    assert len(usual) > 0


FIRST_USE = """
import sys, warnings, somchip
from concurrent.futures import ThreadPoolExecutor

deployment = somchip.load_deployment("random.npz")
events = deployment.events("u", range(60), [0, 1, 2, 3, 4, 5] * 10)
hooks = sys.excepthook, warnings.showwarning

def spikes(_):
    return somchip.open_backend(deployment, "brian2").run(events, 60).spikes.to_bytes().hex()

with ThreadPoolExecutor(2) as threads:  # as on a Dask worker
    print(*threads.map(spikes, range(2)), hooks == (sys.excepthook, warnings.showwarning))
"""


def test_first_use_in_two_threads_and_without_a_compiler_gives_the_same_spikes(tmp_path):
    deployment = random_deployment(2)
    somchip.save_deployment(deployment, tmp_path / "random.npz")
    bare = {"CC": "false", "CXX": "false", "CYTHON_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, "-c", FIRST_USE],
        cwd=tmp_path,
        env=os.environ | bare,
        capture_output=True,
        text=True,
        timeout=300,
    )
    events = deployment.events("u", range(60), [0, 1, 2, 3, 4, 5] * 10)
    expected = open_backend(deployment, "brian2").run(events, 60).spikes
    assert "SomchipWarning: Brian2 cannot compile here" in result.stderr
    assert len(expected) > 10
    assert result.stdout.split() == [*[expected.to_bytes().hex()] * 2, "True"], result.stderr
