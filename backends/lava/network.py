"""A whole deployment as one Lava Process, with a port for each input and each population.

A *deployment* is a compiled network. Its *trim* trains are steady input events that shift neurons'
resting potentials.
"""

import math
from abc import ABCMeta
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.emulator.loading import board_image
from somchip.backends.emulator.memory import Image
from somchip.backends.instance import choose_instance
from somchip.backends.lava.chips import NeuronModel, NeuronProcess
from somchip.backends.lava.host import COUNTS_IN, COUNTS_OUT, receive_counts
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, a_type
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.units import TICK_MS, Time

# Lava names a port after its attribute. These are numbered, since a user's name may be any text.
_INPUT, _POPULATION = "input_", "population_"


class ChipNetwork(NeuronProcess):
    """A deployment on its chips, with ports by name. It sends its own trim trains.

    In a step it receives every input, runs for `dt`, and then sends every population's spikes. Any
    port may be left unconnected.

    Args:
        deployment: A `Deployment`, or a result that has one, such as a `Compilation`.
        dt: How long a Lava step lasts in the network's own time. Its input arrives at its start.
        chip: The fabricated instance of the board. By default, the one calibrated for, or 0.
        seed: Keys the noise and the mapper's draws.

    Attributes:
        inputs: An InPort for each input, by name: how many events each line has in this step.
        populations: An OutPort for each population, by name: each neuron's spikes in this step.
        voltage: Var, shape (neurons of all chips,), in units of the nominal threshold. Read only.
        calcium: Var, of the same shape. Read only.
        states: Var, shape (neurons of all chips, plastic slots); 2**30 is 1.
    """

    def __init__(
        self, deployment: Any, *, dt: Time | str = "0.1 ms", chip: int | None = None, seed: int = 0
    ) -> None:
        given, deployment = deployment, getattr(deployment, "deployment", deployment)
        if not isinstance(deployment, Deployment):
            raise SomchipError(
                f"a ChipNetwork takes a deployment, not {a_type(given)}. somchip.compile makes one."
            )
        tick_ms = TICK_MS / deployment.stretch
        ticks = round(Time(dt).ms / tick_ms)
        if ticks < 1 or not math.isclose(ticks * tick_ms, Time(dt).ms):
            raise SomchipError(f"dt is {dt}; it must be a whole number of ticks of {tick_ms:g} ms.")
        rows, chip = slice(0, len(deployment.states)), choose_instance(deployment, chip)
        super().__init__(deployment, rows, chip, seed, "network")
        self.proc_params["deployment"], self.proc_params["ticks"] = deployment, ticks
        self.inputs = {name: InPort(lines.shape) for name, lines in deployment.inputs.items()}
        self.populations = {n: OutPort(each.shape) for n, each in deployment.populations.items()}
        for prefix, named in ((_INPUT, self.inputs), (_POPULATION, self.populations)):
            for number, port in enumerate(named.values()):
                setattr(self, f"{prefix}{number}", port)

    def configure(self, deployment: Deployment) -> None:
        """Load other biases and mapper rows. The inputs and the trim lines must stay."""
        old = self._deployment
        if not (
            np.array_equal(deployment.lines, old.lines)
            and np.array_equal(deployment.trim, old.trim)
        ):
            raise SomchipError("a ChipNetwork keeps its input and trim lines. Build another.")
        super().configure(deployment)

    def read_queue(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None on a board without a queue."""
        counts: QueueCounts | None = self._call("take_queue_counts")
        return counts

    def _image(self, deployment: Deployment) -> Image:
        """Return the kernel's arrays for all chips and the mapper, on this Process's instance."""
        return board_image(deployment, self._instance)


class _NumberedPorts(ABCMeta):
    """Gives the model's class a type for any number of ports. Lava looks them up there."""

    def __getattr__(cls, name: str) -> Any:
        """Return the Lava type of a numbered port of an input or a population."""
        if name.startswith((_INPUT, _POPULATION)):
            return COUNTS_IN if name.startswith(_INPUT) else COUNTS_OUT
        raise AttributeError(name)


@implements(proc=ChipNetwork, protocol=LoihiProtocol)
@requires(CPU)
class ChipNetworkModel(NeuronModel, metaclass=_NumberedPorts):
    """The integer device model, on the CPU."""

    def run_spk(self) -> None:
        """Run one step."""
        core, deployment = self.core, self.proc_params["deployment"]
        start, stop = core.tick, core.tick + self.proc_params["ticks"]
        sent = [deployment.trim_events(start, stop)]
        for number, lines in enumerate(deployment.inputs.values()):
            active = lines[receive_counts(getattr(self, f"{_INPUT}{number}"))]
            sent.append(Events(np.full(active.size, start), active))
        spikes = core.advance(Events.join(sent), stop)
        for number, members in enumerate(deployment.populations.values()):
            counts = np.bincount(spikes.among(members)[1], minlength=members.size)
            getattr(self, f"{_POPULATION}{number}").send(counts.astype(np.int32))
        core.update_vars()
