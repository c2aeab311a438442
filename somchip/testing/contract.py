"""The tests that every backend must pass.

`BackendContract` leaves margins wide enough for mismatch and a real chip's jitter. `ModelContract`
adds what a simulator of the device model must do to the tick.

A *backend* is an emulator, simulator or driver that runs a *deployment*, a compiled network.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytest

from somchip.api.compile import compile
from somchip.backends.interface import Backend
from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, SomchipWarning
from somchip.hwmodel.events import Events
from somchip.io.catalog import load_board
from somchip.mapping.network import Network

#: One event takes a `FAST` neuron to several times its threshold, and it fires once.
STRONG = {"kind": "excitatory", "weight": 80, "tau": "1 ms"}
FAST = {"tau_m": "2 ms", "refractory": "8 ms"}
#: As strong, and every event that follows a spike raises the state.
LEARNS = {
    "kind": "plastic",
    "weight": 120,
    "tau": "1 ms",
    "state": 0.6,
    "learning": {"theta_v": -1.5, "a": 0.05, "up": [0.1, 100], "down": [0.1, 100]},
}


class BackendContract:
    """Subclass this under a name that starts with ``Test``, and pytest runs its tests.

    Attributes:
        backend: The name under which the backend is installed.
        board: The board to compile for: a bundled name, a file or a `Board`.
        chip: The instance to open.
    """

    backend: ClassVar[str]
    board: ClassVar[str | Path | Board] = "ideal"
    chip: ClassVar[int] = 0

    def _deploy(
        self, *projections: Mapping[str, Any], inputs: int = 1, size: int = 1, **neuron: Any
    ) -> Deployment:
        """Return a deployment with an input u, a population v, and these projections
        between them.
        """
        network = Network.model_validate(
            {
                "inputs": {"u": inputs},
                "populations": {"v": FAST | {"size": size, **neuron}},
                "projections": [{"from": "u", "to": "v", **each} for each in projections],
            }
        )
        return compile(network, board=self.board).deployment

    def _open(self, deployment: Deployment) -> Backend:
        return open_backend(deployment, self.backend, chip=self.chip)

    def test_without_input_nothing_fires(self) -> None:
        with self._open(self._deploy(STRONG)) as device:
            assert len(device.run(Events(), 0).spikes) == 0
            assert len(device.run(Events(), 100).spikes) == 0
            assert device.tick == 100

    def test_the_calibrated_instance_is_the_default_and_another_is_warned_of_once(self) -> None:
        calibrated = replace(self._deploy(STRONG), calibrated_for=self.chip)
        with open_backend(calibrated, self.backend) as device:
            assert (device.chip, device.deployment) == (self.chip, calibrated)
        with pytest.warns(SomchipWarning, match="was calibrated for") as said:
            self._open(replace(calibrated, calibrated_for=self.chip + 1)).close()
        assert [each.category for each in said].count(SomchipWarning) == 1

    def test_an_event_fires_its_own_target_only(self) -> None:
        deployment = self._deploy(STRONG | {"connect": "one-to-one"}, inputs=3, size=3)
        with self._open(deployment) as device:
            spikes = device.run(pulses(deployment, [20], 2), 100).spikes
        ticks, neurons = deployment.spikes("v", spikes)
        assert neurons.tolist() == [2]
        assert 20 < ticks[0] < 40

    def test_every_neuron_of_a_full_board_runs(self) -> None:
        board = load_board(self.board)
        size = board.chips * board.layout.neurons
        deployment = self._deploy(STRONG, size=size)
        with self._open(deployment) as device:
            _, neurons = deployment.spikes("v", device.run(pulses(deployment, [0]), 40).spikes)
        assert deployment.chips == board.chips
        assert sorted(neurons) == list(range(size))

    def test_events_from_one_line_in_one_tick_add_up(self) -> None:
        deployment = self._deploy(STRONG | {"weight": 6})
        with self._open(deployment) as device:
            assert len(device.run(pulses(deployment, [0]), 100).spikes) == 0
            assert len(device.run(pulses(deployment, [100] * 10), 100).spikes) == 1

    def test_new_biases_and_rows_take_effect(self) -> None:
        deployment = self._deploy(STRONG)
        unmapped = replace(deployment, mapper=deployment.mapper.select(np.array([False])))
        with self._open(deployment) as device:
            device.configure(unmapped)
            assert len(device.run(pulses(deployment, [0]), 100).spikes) == 0
            device.configure(rebiased(unmapped, injection=3))
            assert len(device.run(Events(), 100).spikes) > 0

    def test_input_lines_can_change_while_open(self) -> None:
        wide = self._deploy(STRONG | {"connect": "one-to-one"}, inputs=3, size=3)
        with self._open(self._deploy(STRONG, size=3)) as device:
            device.configure(wide)
            _, neurons = wide.spikes("v", device.run(pulses(wide, [0], 2), 50).spikes)
        assert neurons.tolist() == [2]

    def test_states_learn_and_can_be_frozen_and_written(self) -> None:
        learning = self._deploy(LEARNS)
        frozen, mine = learning.frozen(), learning.states > 0
        with self._open(frozen) as device:
            assert len(device.run(pulses(frozen, [0, 120]), 240).spikes) == 2
            kept = device.read_states()[mine]
            assert np.allclose(kept, frozen.states[mine], rtol=0.25)  # binary synapses drift
            device.configure(learning)
            device.run(pulses(learning, [240, 360]), 240)
            assert (device.read_states()[mine] > 1.05 * kept).all()
            device.write_states(np.zeros_like(frozen.states))
            assert len(device.run(pulses(frozen, [480]), 100).spikes) == 0

    def test_rest_forgets_activity(self) -> None:
        deployment = self._deploy(STRONG, refractory="50 ms")
        with self._open(deployment) as device:
            assert len(device.run(pulses(deployment, [0]), 50).spikes) == 1
            device.rest()
            assert len(device.run(pulses(deployment, [50]), 50).spikes) == 1

    def test_a_deployment_with_nothing_in_it_runs(self) -> None:
        full = self._deploy(STRONG)
        no_rows = full.mapper.select(np.array([False]))
        empty = replace(full, mapper=no_rows, inputs={}, populations={})
        with self._open(empty) as device:
            assert len(device.run(Events(), 10).spikes) == 0
            assert np.array_equal(device.read_states(), empty.states)

    def test_bad_requests_are_refused_before_anything_runs(self) -> None:
        deployment = self._deploy(STRONG)
        with self._open(deployment) as device:
            device.run(Events(), 10)
            for events, ticks, message in [
                (pulses(deployment, [9]), 10, "at tick 9, but ticks 10 to 19"),
                (pulses(deployment, [20]), 10, "at tick 20"),
                (Events([10], [0]), 10, "address 0 is not an input"),
                (Events(), -1, "ticks must be a whole number"),
            ]:
                with pytest.raises(SomchipError, match=message):
                    device.run(events, ticks)
            with pytest.raises(SomchipError, match="cannot record 'volts'"):
                device.run(Events(), 10, record=["volts"])
            with pytest.raises(SomchipError, match="neurons in use must stay"):
                device.configure(self._deploy(STRONG, size=2))
            with pytest.raises(SomchipError, match="shape"):
                device.write_states(deployment.states[:1])
            with pytest.raises(SomchipError, match="state -1 is outside"):
                device.write_states(deployment.states - 1)
            assert device.tick == 10


def pulses(deployment: Deployment, ticks: Sequence[int], index: int = 0) -> Events:
    """Return events at these ticks from one member of the input u."""
    return deployment.events("u", ticks, np.full(len(ticks), index))


def rebiased(deployment: Deployment, **neuron: Any) -> Deployment:
    """Return the deployment with some of the neurons' biases changed on every chip."""
    biases = (chip.replace(neuron=chip.neuron.replace(**neuron)) for chip in deployment.biases)
    return replace(deployment, biases=tuple(biases))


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
