"""What a backend that computes the device model must do besides, and silicon cannot: repeat."""

from dataclasses import replace

import numpy as np

from somchip.backends.registry import open_backend
from somchip.formats.catalog import load_board
from somchip.hwmodel.events import Events
from somchip.testing.contract import LEARNS, STRONG, BackendContract, pulses, rebiased


class ModelContract(BackendContract):
    """`BackendContract`, and tests that hold a simulator to the tick. Leave `board` as it is."""

    def test_a_number_is_one_instance(self) -> None:
        deployment = replace(self._deploy(size=32, injection=1.5), board=load_board("chip128"))

        def spikes(chip: int, seed: int) -> Events:
            with open_backend(deployment, self.backend, chip=chip, seed=seed) as device:
                return device.run(Events(), 200).spikes

        first = spikes(chip=1, seed=0)
        assert len(first) > 32
        assert first == spikes(chip=1, seed=5)
        assert first != spikes(chip=2, seed=0)

    def test_noise_follows_the_seed(self) -> None:
        deployment = self._deploy(size=8, injection=0.9, noise=0.3)

        def spikes(seed: int) -> Events:
            with open_backend(deployment, self.backend, seed=seed) as device:
                return device.run(Events(), 200).spikes

        first = spikes(1)
        assert len(first) > 0
        assert first == spikes(1)
        assert first != spikes(2)

    def test_state_carries_over_cuts_and_reconfiguring(self) -> None:
        deployment = self._deploy(LEARNS, refractory="5 ms")
        events = pulses(deployment, range(0, 400, 70))
        with self._open(deployment) as device:
            whole, learned = device.run(events, 400).spikes, device.read_states()
        with self._open(deployment) as device:
            first = device.run(events.between(0, 143), 143).spikes
            device.configure(deployment)
            second = device.run(events.between(143, 400), 257).spikes
            assert np.array_equal(device.read_states(), learned)
        assert len(whole) >= 5
        assert learned.max() > deployment.states.max()
        assert Events.join([first, second]) == whole

    def test_a_new_refractory_time_starts_with_the_next_spike(self) -> None:
        deployment = self._deploy(injection=100, tau_m="1 ms", refractory="5 ms")
        with self._open(deployment) as device:
            assert device.run(Events(), 10).spikes.ticks.tolist() == [0]
            device.configure(rebiased(deployment, refractory="1 ms"))
            assert device.run(Events(), 60).spikes.ticks.tolist() == [51, 62]

    def test_frozen_states_stay_and_rest_leaves_no_trace(self) -> None:
        deployment = self._deploy(LEARNS, STRONG | {"weight": 4}, refractory="50 ms").frozen()
        with self._open(deployment) as device:
            first = device.run(pulses(deployment, [0, 40]), 50).spikes
            device.rest()
            second = device.run(pulses(deployment, [50, 90]), 50).spikes
            assert np.array_equal(device.read_states(), deployment.states)
        assert len(first) == 1
        assert (second.ticks - 50).tolist() == first.ticks.tolist()
