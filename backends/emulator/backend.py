"""The emulator behind the backend interface."""

import numpy as np

from somchip.backends.emulator import kernel
from somchip.backends.emulator import memory as at
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.loading import build_routes, load_parameters, source_number
from somchip.backends.interface import Backend
from somchip.hwmodel import draws
from somchip.hwmodel.circuits import build_circuits
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import LIMIT, ONE, WHOLE
from somchip.hwmodel.records import Floats, Int32s

_SPIKE_BUFFER = 1 << 15


class Emulator(Backend):
    """Runs the integer device model on the CPU, with the same bits on every machine."""

    recordable = ("voltage", "calcium", "states")

    def __init__(self, deployment: Deployment, *, chip: int = 0, seed: int = 0) -> None:
        super().__init__(deployment, chip=chip, seed=seed)
        neurons = deployment.neurons.size
        self._state = at.State(
            cells=at.new_cells(neurons),
            states=deployment.states.astype(np.int32).ravel(),
            drifted=np.zeros(deployment.states.size, np.int64),
            in_flight=np.zeros(neurons, np.int64),
            counters=np.zeros(3, np.int64),
        )
        self._cells = at.cell_of(np.arange(neurons))
        self._spikes = np.empty((2, _SPIKE_BUFFER + neurons), np.int64)
        self._mapper_key = draws.key(draws.Stream.MAPPER, seed)[0]
        self._noise_key = draws.key(draws.Stream.NOISE, seed)[0]
        self._binary = deployment.board.plasticity.binary
        self._load(deployment)
        self.rest()
        # Compile or load the kernel now, so that no run is charged for it.
        self._advance(Events(), 0)

    def read_states(self) -> Int32s:
        """All plastic states, with the drift that the kernel has not applied yet."""
        states = self._state.states.reshape(self.deployment.states.shape)
        if not self._binary:
            return states.copy()
        idle = np.minimum(self.tick - self._state.drifted.reshape(states.shape), WHOLE)
        drift = self._circuits.drift[:, None] * idle
        high = states > self._circuits.theta_state[:, None]
        return np.asarray(np.clip(states + np.where(high, drift, -drift), 0, WHOLE), np.int32)

    def rest(self) -> None:
        """Put neurons, currents and calcium at zero, and drop the spikes in flight."""
        blocks = self._state.cells.reshape(-1, at.BLOCK_SIZE)
        blocks[:, : at.STATE_SIZE] = 0
        blocks[:, at.HOLD : at.HOLD + LANES] = 1 - blocks[:, at.ALIVE : at.ALIVE + LANES]
        self._state.counters[at.IN_FLIGHT] = 0

    def close(self) -> None:
        """Report any saturation."""
        saturations = int(self._state.counters[at.SATURATIONS])
        self._state.counters[at.SATURATIONS] = 0
        if saturations:
            warn(
                f"a synaptic current or calcium level saturated at {LIMIT // ONE} "
                f"({counted(saturations, 'time')}). Lower the weights or the rates."
            )

    def _advance(self, events: Events, stop: int) -> Events:
        ticks, sources = events.ticks, source_number(self.deployment, events.addresses)
        spike_ticks, spike_neurons = self._spikes
        pieces = []
        while True:
            taken, made = kernel.advance(
                self._state,
                self._routes,
                ticks,
                sources,
                spike_ticks,
                spike_neurons,
                int(stop),
                self._mapper_key,
                self._noise_key,
                self._noisy,
                self._binary,
            )
            senders = self.deployment.neurons[spike_neurons[:made]]
            pieces.append(Events(spike_ticks[:made].copy(), senders))
            if self._state.counters[at.TICK] == stop:
                return Events.join(pieces)
            ticks, sources = ticks[taken:], sources[taken:]

    def _configure(self, deployment: Deployment) -> None:
        # Drift so far happened under the old biases.
        self._write_states(self.read_states())
        self._load(deployment)

    def _write_states(self, states: Int32s) -> None:
        self._state.states[:] = states.ravel()
        self._state.drifted[:] = self.tick

    def _read_neurons(self, variable: str) -> Floats:
        field = {"voltage": at.VOLTAGE, "calcium": at.CALCIUM}[variable]
        return self._state.cells[self._cells + field] / ONE

    def _load(self, deployment: Deployment) -> None:
        self._circuits = build_circuits(deployment, self.chip)
        self._routes = build_routes(deployment, self._circuits)
        self._noisy = bool(self._circuits.noise_gain.any())
        load_parameters(self._state.cells, deployment, self._circuits)
