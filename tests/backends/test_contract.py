"""What every backend must do."""

from dataclasses import replace

import numpy as np
import pytest
from builders import deploy, pulses, rebiased

from somchip import Events, SomchipError, SomchipWarning, open_backend

STRONG = {"kind": "excitatory", "weight": 40, "tau": "1 ms"}
FAST = {"tau_m": "2 ms", "refractory": "5 ms"}
LEARNS = {
    "kind": "plastic",
    "weight": 60,
    "tau": "1 ms",
    "state": 0.6,
    "learning": {"theta_v": -1.5, "a": 0.05, "up": [0.1, 100]},
}


def test_without_input_nothing_fires(backend):
    with open_backend(deploy(STRONG), backend) as device:
        assert len(device.run(Events(), 0).spikes) == 0
        assert len(device.run(Events(), 100).spikes) == 0
        assert device.tick == 100


def test_the_calibrated_chip_is_the_default_and_another_is_warned_of_once(backend):
    calibrated = replace(deploy(STRONG), calibrated_for=3)
    with open_backend(calibrated, backend) as device:
        assert (device.chip, device.deployment) == (3, calibrated)
    with pytest.warns(SomchipWarning, match="calibrated for chip 3, not chip 0") as said:
        open_backend(calibrated, backend, chip=0).close()
    assert [each.category for each in said].count(SomchipWarning) == 1


def test_an_event_fires_its_own_target_only(backend):
    deployment = deploy(STRONG | {"connect": "one-to-one"}, inputs=3, size=3, **FAST)
    with open_backend(deployment, backend) as device:
        ticks, neurons = deployment.spikes("v", device.run(pulses(deployment, [20], 2), 100).spikes)
    assert neurons.tolist() == [2]
    assert 20 < ticks[0] < 40


def test_every_neuron_of_a_full_board_runs(backend):
    deployment = deploy(STRONG, size=512, **FAST)
    with open_backend(deployment, backend) as device:
        _, neurons = deployment.spikes("v", device.run(pulses(deployment, [0]), 40).spikes)
    assert deployment.chips == 4
    assert sorted(neurons) == list(range(512))


def test_a_chip_number_is_one_instance(backend):
    deployment = deploy(board="chip128", size=32, injection=1.5)

    def spikes(chip, seed):
        with open_backend(deployment, backend, chip=chip, seed=seed) as device:
            return device.run(Events(), 300).spikes

    first = spikes(chip=1, seed=0)
    assert len(first) > 32
    assert first == spikes(chip=1, seed=5)
    assert first != spikes(chip=2, seed=0)


def test_state_carries_over_cuts_and_reconfiguring(backend):
    deployment = deploy(LEARNS, **FAST)
    events = pulses(deployment, range(0, 400, 70))
    with open_backend(deployment, backend) as device:
        whole, learned = device.run(events, 400).spikes, device.read_states()
    with open_backend(deployment, backend) as device:
        first = device.run(events.between(0, 143), 143).spikes
        device.configure(deployment)
        second = device.run(events.between(143, 400), 257).spikes
        assert np.array_equal(device.read_states(), learned)
    assert len(whole) >= 5
    assert learned.max() > deployment.states.max()
    assert Events.join([first, second]) == whole


def test_new_biases_and_rows_take_effect(backend):
    deployment = deploy(STRONG, **FAST)
    unmapped = replace(deployment, mapper=deployment.mapper.select(np.array([False])))
    with open_backend(deployment, backend) as device:
        device.configure(unmapped)
        assert len(device.run(pulses(deployment, [0]), 100).spikes) == 0
        device.configure(rebiased(unmapped, neuron={"injection": 3}))
        assert len(device.run(Events(), 100).spikes) > 0


def test_a_new_refractory_time_starts_with_the_next_spike(backend):
    deployment = deploy(injection=100, tau_m="1 ms", refractory="5 ms")
    with open_backend(deployment, backend) as device:
        assert device.run(Events(), 10).spikes.ticks.tolist() == [0]
        neuron = deployment.biases[0].neuron.replace(refractory="1 ms")
        device.configure(rebiased(deployment, neuron=neuron))
        assert device.run(Events(), 60).spikes.ticks.tolist() == [51, 62]


def test_states_can_be_written_and_frozen(backend):
    deployment = deploy(LEARNS, **FAST).frozen()
    with open_backend(deployment, backend) as device:
        assert len(device.run(pulses(deployment, [0, 100]), 200).spikes) == 2
        assert np.array_equal(device.read_states(), deployment.states)
        device.write_states(np.zeros_like(deployment.states))
        assert len(device.run(pulses(deployment, [200]), 100).spikes) == 0


def test_rest_forgets_activity(backend):
    deployment = deploy(STRONG, tau_m="2 ms", refractory="50 ms")
    with open_backend(deployment, backend) as device:
        first = device.run(pulses(deployment, [0]), 50).spikes
        device.rest()
        second = device.run(pulses(deployment, [50]), 50).spikes
    assert len(first) == 1
    assert (second.ticks - 50).tolist() == first.ticks.tolist()


def test_bad_requests_are_refused_before_anything_runs(backend):
    deployment = deploy(STRONG)
    with open_backend(deployment, backend) as device:
        device.run(Events(), 10)
        for request, message in [
            (lambda: device.run(pulses(deployment, [9]), 10), "at tick 9, but ticks 10 to 19"),
            (lambda: device.run(pulses(deployment, [20]), 10), "at tick 20"),
            (lambda: device.run(Events([10], [0]), 10), "address 0 is not an input"),
            (lambda: device.run(Events(), -1), "ticks must be a whole number"),
            (lambda: device.run(Events(), 10, record=["volts"]), "cannot record 'volts'"),
            (lambda: device.configure(deploy(STRONG, size=2)), "neurons in use must stay"),
            (lambda: device.write_states(deployment.states[:1]), "shape"),
            (lambda: device.write_states(deployment.states - 1), "state -1 is outside"),
        ]:
            with pytest.raises(SomchipError, match=message):
                request()
        assert device.tick == 10


def test_input_lines_can_change_while_open(backend):
    narrow = deploy(STRONG, size=3, **FAST)
    wide = deploy(STRONG | {"connect": "one-to-one"}, inputs=3, size=3, **FAST)
    with open_backend(narrow, backend) as device:
        device.configure(wide)
        _, neurons = wide.spikes("v", device.run(pulses(wide, [0], 2), 50).spikes)
    assert neurons.tolist() == [2]


def test_events_from_one_line_in_one_tick_add_up(backend):
    deployment = deploy(STRONG | {"weight": 8}, **FAST)
    with open_backend(deployment, backend) as device:
        assert len(device.run(pulses(deployment, [0]), 100).spikes) == 0
        assert len(device.run(pulses(deployment, [100] * 5), 100).spikes) == 1


def test_a_deployment_with_nothing_in_it_runs(backend):
    full = deploy(STRONG)
    empty = replace(full, mapper=full.mapper.select(np.array([False])), inputs={}, populations={})
    with open_backend(empty, backend) as device:
        assert len(device.run(Events(), 10).spikes) == 0
        assert np.array_equal(device.read_states(), empty.states)


def test_noise_follows_the_seed(backend):
    deployment = deploy(size=8, injection=0.9, noise=0.3, **FAST)

    def spikes(seed):
        with open_backend(deployment, backend, seed=seed) as device:
            return device.run(Events(), 200).spikes

    first = spikes(1)
    assert len(first) > 0
    assert first == spikes(1)
    assert first != spikes(2)
