"""The backend ``brian2``, which builds a Brian2 Network from a deployment and runs it.

A *deployment* is a compiled network: each chip's shared settings (*biases*), the mapper's routing
table, and the first plastic states.
"""

import threading
from typing import Any

import brian2 as b2
import numpy as np
from brian2.devices.device import RuntimeDevice

from somchip.backends.brian2.mapper_queue import RowQueue
from somchip.backends.brian2.neurons import LEVELS, Chips, new_neurons, set_parameters
from somchip.backends.brian2.stepping import Stepper, new_inputs, spike_space
from somchip.backends.brian2.synapses import drifted_states, new_store, new_synapses
from somchip.backends.interface import CURRENTS, VARIABLES, Backend
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.mismatch import fabricate
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s
from somchip.hwmodel.units import TICK_MS

# Brian2's own date for the last spike of a neuron that has never fired.
_LONG_AGO_S = -1e4
# Brian2's usual order, which the model's timing rests on. A preference can change the default.
_SCHEDULE = ("start", "groups", "thresholds", "synapses", "resets", "end")
#: Preferences that would change the equations' results, and the values that they must have.
_PREFERENCES = {"core.default_float_dtype": np.float64, "legacy.refractory_timing": False}
_NAMES = {"voltage": "v"} | {name: f"s2_{name}" for name in CURRENTS}
# Brian2 names objects and generates code through tables that the whole program shares.
_building = threading.Lock()


class Brian2(Backend):
    """``--backend brian2``: the same deployment and mismatch, integrated in floating point.

    Attributes:
        network: The Brian2 Network. Monitors that are added to it run with it.
        neurons: A NeuronGroup that follows `Deployment.neurons`.
        circuits: A NeuronGroup that holds the ``state`` of every plastic synapse, row by row.
        depression: A NeuronGroup that holds the share ``spent`` of every excitatory synapse.
        synapses: The Synapses objects by name. `configure` replaces them.
    """

    recordable = VARIABLES
    has_queue = True

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        super().__init__(deployment, chip=chip, seed=seed)
        with _building:
            target, clock = _code_target(), b2.Clock(TICK_MS * b2.ms, name="ticks")
            _check_preferences()
            self.neurons: Any = self._new_neurons(clock, target)
            self.circuits: Any = new_store("plastic", deployment.states.size, clock, "circuits")
            excitatory = deployment.owners.size * deployment.board.layout.excitatory
            self.depression: Any = new_store("depressing", excitatory, clock, "depression")
            self.network: Any = b2.Network(self.neurons, self.circuits, self.depression)
        self.network.schedule = list(_SCHEDULE)
        self.synapses: dict[str, Any] = {}
        self._inputs: Any = None
        self._write_states(deployment.states)
        self._queue = RowQueue(deployment, seed) if deployment.board.mapper.queue else None
        self._load(deployment)
        self.rest()

    def read_states(self) -> Int32s:
        """Return all plastic states, rounded to the integers of `Deployment.states`."""
        return np.rint(self._drifted_states() * WHOLE).astype(np.int32)

    def rest(self) -> None:
        """Zero potentials, currents, calcium and depression, and drop the spikes in flight."""
        values = self._resting_levels() | {"lastspike": _LONG_AGO_S, "not_refractory": True}
        for name, value in values.items():
            self.neurons.variables[name].set_value(value)
        self.depression.variables["spent"].set_value(0)
        spike_space(self.neurons)[-1] = 0
        if self._queue:
            self._queue.clear()

    def _advance(self, events: Events, stop: int) -> Events:
        """Run up to tick `stop` with these input events, and return the spikes."""
        if not self._stepper.current:
            self._prepare(self.deployment)
        return self._stepper.run(events, self.tick, stop)

    def _take_queue_counts(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None without a queue."""
        return self._queue.take_counts() if self._queue else None

    def _configure(self, deployment: Deployment) -> None:
        # Drift so far happened under the old biases.
        self._set_states(self._drifted_states())
        if self._queue:
            self._queue.load(deployment)
        self.network.remove(self._inputs, *self.synapses.values())
        self._load(deployment)

    def _write_states(self, states: Int32s) -> None:
        self._set_states(states / WHOLE)

    def _read_neurons(self, variable: str) -> Floats:
        """Return a recordable variable's present value for each neuron in use."""
        values = self.neurons.variables[_NAMES.get(variable, variable)].get_value()
        return np.array(values[: self.deployment.neurons.size])

    def _new_neurons(self, clock: Any, target: Any) -> Any:
        """Return the NeuronGroup. Other equations override this and the next three methods."""
        return new_neurons(self.deployment.neurons.size, clock, target)

    def _as_built(self, biases: Biases) -> Biases:
        """Return what a chip's circuits make of its biases, before mismatch."""
        return biases

    def _set_parameters(self, deployment: Deployment) -> None:
        set_parameters(self.neurons, deployment, self._chips(deployment), self.seed)

    def _resting_levels(self) -> dict[str, Any]:
        """Return the value of each of the neurons' state variables at rest."""
        return dict.fromkeys(LEVELS, 0.0)

    def _chips(self, deployment: Deployment) -> Chips:
        """Return the biases and the fabricated mismatch of each chip in use."""
        return [
            (self._as_built(biases), fabricate(deployment.board, self.chip, slot))
            for slot, biases in enumerate(deployment.biases)
        ]

    def _drifted_states(self) -> Floats:
        """Return the plastic states with drift applied, from 0 to 1, shape (rows, slots)."""
        return drifted_states(self.circuits, self.deployment, self._chips(self.deployment))

    def _set_states(self, states: Floats) -> None:
        variables = self.circuits.variables
        variables["state"].set_value(states.ravel())
        variables["drifted"].set_value(variables["t"].get_value())

    def _load(self, deployment: Deployment) -> None:
        """Set the neurons' parameters from a deployment, and build its inputs and synapses."""
        stores = {"plastic": self.circuits, "depressing": self.depression}
        self._set_parameters(deployment)
        senders = len(deployment.mapper) if self._queue else deployment.lines.size
        with _building:
            self._inputs = new_inputs(senders, self.neurons.clock)
            self.synapses = new_synapses(
                deployment, self._chips(deployment), self.seed, self._inputs, self.neurons, stores
            )
        self.network.add(self._inputs, *self.synapses.values())
        self._prepare(deployment)

    def _prepare(self, deployment: Deployment) -> None:
        """Generate and compile the code of the network's current objects."""
        synapses = self.synapses.values()
        with _building:
            self._stepper = Stepper(
                self.network, self._inputs, self.neurons, synapses, deployment, self._queue
            )


def _check_preferences() -> None:
    """Raise `SomchipError` if a Brian2 preference would change the results."""
    for name, needed in _PREFERENCES.items():
        if b2.prefs[name] != needed:
            raise SomchipError(
                f"the Brian2 backend needs the default of brian2.prefs.{name}, "
                f"{getattr(needed, '__name__', needed)}. Set it back."
            )


def _code_target() -> Any:
    """Return Brian2's class of code objects: Cython, unless the user chose or it cannot compile."""
    device = b2.get_device()
    if not isinstance(device, RuntimeDevice):
        raise SomchipError(
            "the Brian2 backend is re-biased between runs, which a standalone device cannot do. "
            "Call brian2.set_device('runtime') first."
        )
    target = device.code_object_class()
    if b2.prefs.codegen.target == "auto" and target.class_name != "cython":
        warn(
            "Brian2 cannot compile here, so it falls back to numpy, which is many times slower. "
            "Install a C++ compiler and Python's header files."
        )
    return target
