"""What `Chip` and `WholeBoard` share: an emulator core, and Vars that look into it."""

from typing import Any

import numpy as np
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.variable import Var

from somchip.backends.emulator.core import Core
from somchip.backends.emulator.memory import Image
from somchip.backends.interface import check_same_neurons
from somchip.backends.lava.link import Link, LinkedProcess
from somchip.backends.lava.ports import FLOATS, INTEGERS
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Int32s


class _ShownCore(Core):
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
        core = _ShownCore(deployment, rows, self._image(deployment), seed)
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
        """Return the Var ``states``, in one transfer."""
        return np.asarray(self._call("read_states"))

    def write_states(self, states: Int32s) -> None:
        """Set the Var ``states``, in one transfer."""
        _check_states(states, self.states.shape)
        self._call("write_states", states)

    def _read_neurons(self, variable: str) -> Floats:
        return np.asarray(self._call("read_neurons", variable))

    def _take_saturations(self) -> int:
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
        self.core: _ShownCore = proc_params["link"].worker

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
