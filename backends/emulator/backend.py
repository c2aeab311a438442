"""The emulator behind the backend interface."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from somchip.backends.emulator.core import Core, report_saturations
from somchip.backends.emulator.loading import board_image
from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Int32s


class Emulator(Backend):
    """Runs the integer device model on the CPU, with the same bits on every machine."""

    recordable = ("voltage", "calcium", "states")

    def __init__(self, deployment: Deployment, *, chip: int = 0, seed: int = 0) -> None:
        super().__init__(deployment, chip=chip, seed=seed)
        self._core = Core(board_image(deployment, chip), deployment.states, seed)

    def read_states(self) -> Int32s:
        """All plastic states, with the drift that the kernel has not applied yet."""
        return self._core.read_states()

    def rest(self) -> None:
        """Put neurons, currents and calcium at zero, and drop the spikes in flight."""
        self._core.rest()

    def capture(self) -> dict[str, NDArray[Any]]:
        """The clock, the neurons, the plastic states and the spikes in flight."""
        return self._core.capture()

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Go on from what was captured on the same neurons."""
        self._core.restore(captured)
        self.tick = self._core.tick

    def close(self) -> None:
        """Report any saturation."""
        report_saturations(self._core.take_saturations())

    def _advance(self, events: Events, stop: int) -> Events:
        return self._core.advance(events, stop)

    def _configure(self, deployment: Deployment) -> None:
        self._core.load(board_image(deployment, self.chip))

    def _write_states(self, states: Int32s) -> None:
        self._core.write_states(states)

    def _read_neurons(self, variable: str) -> Floats:
        return self._core.read_neurons(variable)
