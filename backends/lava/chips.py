"""The Lava Processes that hold neurons: `Chip` for one chip, and `WholeBoard` for all of them.

Both run the emulator's integer kernel, and show its state as Lava Vars. A `Chip` runs one tick in a
Lava step. A `WholeBoard` includes the mapper, and can run many ticks in a step.

A *deployment* is a compiled network, and a *slot* of it is one of its chips. In an array's shape,
*slots* are a neuron's synapses and *rows* are neurons. An *instance* is one fabricated board.
"""

from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.emulator.core import Core
from somchip.backends.emulator.loading import board_image, chip_image
from somchip.backends.emulator.memory import Image
from somchip.backends.instance import choose_instance
from somchip.backends.interface import check_lines, check_same_neurons
from somchip.backends.lava import host
from somchip.backends.lava.host import COUNTS_IN, COUNTS_OUT, FLOATS, INTEGERS, receive_counts
from somchip.backends.lava.link import Link, LinkedProcess
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s


class _CoreWithVars(Core):
    """An emulator core that copies its state to the arrays behind the Vars, row by row."""

    def __init__(self, deployment: Deployment, rows: slice, image: Image, seed: int) -> None:
        states = deployment.states[rows]
        self.places = addresses.neuron_row(deployment.board, image.neurons) - rows.start
        self.var_arrays: dict[str, Any] = {
            "voltage": np.zeros(len(states)),
            "calcium": np.zeros(len(states)),
            "states": states.astype(np.int64),
        }
        super().__init__(image, states, seed)

    def update_vars(self) -> None:
        for variable in ("voltage", "calcium"):
            self.var_arrays[variable][self.places] = self.read_neurons(variable)
        self.var_arrays["states"][:] = self.read_states()

    def rest(self) -> None:
        super().rest()
        self.update_vars()

    def write_states(self, states: Int32s) -> None:
        super().write_states(states)
        self.update_vars()


class NeuronProcess(LinkedProcess):
    """Some rows of a board, with the Vars ``voltage``, ``calcium`` and ``states``."""

    def __init__(self, deployment: Deployment, rows: slice, chip: int, seed: int, name: str):
        check_seed("chip", chip)
        check_seed("seed", seed)
        self._deployment, self._instance = deployment, chip
        core = _CoreWithVars(deployment, rows, self._image(deployment), seed)
        super().__init__(core, name)
        self.voltage, self.calcium, self.states = (
            Var(a.shape, a) for a in core.var_arrays.values()
        )

    def configure(self, deployment: Deployment) -> None:
        """Load the biases of another deployment of the same neurons. All state is kept."""
        check_same_neurons(self._deployment, deployment)
        self._call("load", self._image(deployment))

    def rest(self) -> None:
        """Put neurons, currents and calcium at rest. Plastic states stay."""
        self._call("rest")

    def read_states(self) -> Int32s:
        """Return the Var ``states`` in one transfer, shape (rows, plastic slots); 2**30 is 1."""
        return np.asarray(self._call("read_states"))

    def write_states(self, states: Int32s) -> None:
        """Set the Var ``states``, in one transfer."""
        _check_states(states, self.states.shape)
        self._call("write_states", states)

    def _read_neurons(self, variable: str) -> Floats:
        """Return a recordable variable's present value for each neuron in use."""
        return np.asarray(self._call("read_neurons", variable))

    def _take_saturations(self) -> int:
        """Return how often a current or calcium level has saturated since the last call."""
        return int(self._call("take_saturations"))

    def _image(self, deployment: Deployment) -> Image:
        """Return the part of a deployment that this Process runs, as the kernel's arrays."""
        raise NotImplementedError


class NeuronModel(PyLoihiProcessModel):  # type: ignore[misc]
    """The base of both models, which keeps the Vars and the emulator core in step."""

    voltage = calcium = FLOATS
    states = INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._link: Link = proc_params["link"]
        self.core: _CoreWithVars = proc_params["link"].worker

    def start(self) -> None:
        """Make the core write to Lava's own copies of the Vars, and start serving the host."""
        self.core.var_arrays = {name: getattr(self, name) for name in self.core.var_arrays}
        self._link.serve()
        super().start()

    def on_var_update(self) -> None:
        """Take new plastic states. As on the chip, voltage and calcium cannot be set."""
        core, states = self.core, self.states
        _check_states(states, states.shape)
        for variable in ("voltage", "calcium"):
            if (getattr(self, variable)[core.places] != core.read_neurons(variable)).any():
                raise SomchipError(f"the Var '{variable}' can be read, but not set.")
        self.__dict__.update(core.var_arrays)
        core.write_states(states)

    def _set_var(self) -> None:
        # This and the next are private to Lava 0.10.0. It tells the host that the Var is set
        # before it calls `on_var_update`.
        with self._link.lock:
            super()._set_var()

    def _handle_var_port(self, var_port: Any) -> None:
        # A RefPort writes by replacing a Var's array, and tells nobody.
        with self._link.lock:
            super()._handle_var_port(var_port)
            if any(
                getattr(self, name) is not array for name, array in self.core.var_arrays.items()
            ):
                self.on_var_update()


def _check_states(states: Int32s, shape: tuple[int, ...]) -> None:
    whole = states.shape == shape and states.dtype.kind in "iu"
    if not whole or states.min() < 0 or states.max() > WHOLE:
        raise SomchipError(f"plastic states must be integers from 0 to 2^30, of shape {shape}.")


class Chip(NeuronProcess):
    """The chip in one slot of a deployment, at one tick a step. It receives, then sends.

    Args:
        deployment: Gives the biases, the first states and the neurons that run.
        slot: Which of the deployment's chips this is.
        chip: The fabricated instance of the board. By default, the one calibrated for, or 0.
        seed: Keys the noise.

    Attributes:
        a_in: InPort, shape (neurons, slots): how many events reach each synapse in this tick.
        s_out: OutPort, shape (neurons,): 1 for each neuron that fired in this tick.
        voltage: Var, shape (neurons,), in units of the nominal threshold. Read only.
        calcium: Var, shape (neurons,). Read only.
        states: Var, shape (neurons, plastic slots); 2**30 is 1.
    """

    def __init__(
        self, deployment: Deployment, slot: int = 0, *, chip: int | None = None, seed: int = 0
    ) -> None:
        if not isinstance(slot, int | np.integer) or not 0 <= slot < deployment.chips:
            raise SomchipError(
                f"the deployment has no chip in slot {slot}; they run from 0 to "
                f"{deployment.chips - 1}."
            )
        self.slot, layout = int(slot), deployment.board.layout
        rows = slice(slot * layout.neurons, (slot + 1) * layout.neurons)
        super().__init__(deployment, rows, choose_instance(deployment, chip), seed, f"chip {slot}")
        self.a_in = InPort((layout.neurons, layout.slots))
        self.s_out = OutPort((layout.neurons,))

    def _image(self, deployment: Deployment) -> Image:
        """Return the kernel's arrays for this one chip, without the mapper."""
        return chip_image(deployment, self._instance, self.slot)


@implements(proc=Chip, protocol=LoihiProtocol)
@requires(CPU)
class ChipModel(NeuronModel):
    """The integer device model, on the CPU."""

    a_in = COUNTS_IN
    s_out = COUNTS_OUT

    def run_spk(self) -> None:
        """Run one tick."""
        core, synapses = self.core, receive_counts(self.a_in)
        sources = core.image.sources[core.image.neurons.size + synapses]
        spikes = core.advance(Events(np.full(sources.size, core.tick), sources), core.tick + 1)
        fired = np.zeros(self.s_out.shape, np.int32)
        fired[core.places[np.searchsorted(core.image.neurons, spikes.addresses)]] = 1
        self.s_out.send(fired)
        core.update_vars()


class WholeBoard(NeuronProcess):
    """A whole deployment. Each step runs as many ticks as the `SpikeInput` before it says.

    Spikes between chips stay inside, so the length of a step changes no bit. `configure` takes
    the mapper table too.

    Attributes:
        e_in: InPort for a `SpikeInput`. Without one, a step is one tick.
        e_out: OutPort for a `SpikeMonitor`.
        voltage: Var, shape (neurons of all chips,), in units of the nominal threshold. Read only.
        calcium: Var, of the same shape. Read only.
        states: Var, shape (neurons of all chips, plastic slots); 2**30 is 1.
    """

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        chip = choose_instance(deployment, chip)
        super().__init__(deployment, slice(0, len(deployment.states)), chip, seed, "board")
        self.e_in, self.e_out = InPort(host.PACKET_SHAPE), OutPort(host.PACKET_SHAPE)

    def read_queue(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None on a board without a queue."""
        counts: QueueCounts | None = self._call("take_queue_counts")
        return counts

    def _image(self, deployment: Deployment) -> Image:
        """Return the kernel's arrays for all chips and the mapper."""
        return board_image(deployment, self._instance)


@implements(proc=WholeBoard, protocol=LoihiProtocol)
@requires(CPU)
class WholeBoardModel(NeuronModel):
    """The integer device model, on the CPU."""

    e_in = host.EVENTS_IN
    e_out = host.EVENTS_OUT

    def run_spk(self) -> None:
        """Run up to the tick that the input names."""
        core, (events, stop) = self.core, host.receive_events(self.e_in)
        check_lines(core.image.sources[core.image.neurons.size :], events)
        stop = stop or core.tick + 1
        host.send_events(self.e_out, core.advance(events, stop), stop)
        core.update_vars()
