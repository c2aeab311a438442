"""Simulate a network in floating point, with exact weights, no mismatch and no bus delays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Time
from somchip.mapping.connect import Connections, connect, first_levels
from somchip.mapping.network import Network, Population
from somchip.tasks.network.samples import Trains


@dataclass(frozen=True, eq=False)
class FloatNetwork:
    """A network in floating point, with the chip's dynamics, no rounding, and learning off.

    `output` names the population that answers. `readout` says whether its neuron with the most
    spikes wins, or the one that fires first. `notes` are sentences for the user.

    Attributes:
        seed: Decides random connections and first states, as it does in the compiler, and noise.
        recovery: The board's time constant of recovery from depression.
    """

    network: Network
    output: str
    readout: Literal["count", "first"]
    seed: int
    recovery: Time
    notes: tuple[str, ...] = ()

    dt: Time = field(default=Time(f"{TICK_MS} ms"), init=False)
    warnings: tuple[str, ...] = field(default=(), init=False)

    @property
    def latency(self) -> dict[str, int]:
        """The ticks by which the chip lags this model: none, since both keep the same time."""
        return dict.fromkeys(self.network.populations, 0)

    def with_floor_at_reset(self) -> "FloatNetwork":
        """Return a copy whose neurons cannot fall below their reset, or 0 if that is lower."""
        populations = {
            name: each.replace(floor=min(each.reset, 0))
            for name, each in self.network.populations.items()
        }
        return replace(self, network=self.network.replace(populations=populations))

    def without_floor(self, board: Board) -> Network:
        """Return the network with its own floors, which only compiling for `board` would raise."""
        return self.network

    def reference(self, samples: Trains) -> dict[str, Trains]:
        """Return each population's spike counts, shape (samples, steps, neurons).

        `samples` has the lines of all inputs side by side.
        """
        network, (count, steps, _) = self.network, samples.shape
        random = np.random.default_rng(self.seed)
        groups = {name: _Neurons(each, count, random) for name, each in network.populations.items()}
        synapses = [
            _Synapses(made, self._weights(made, number), count, self.recovery)
            for number, made in enumerate(connect(network, self.seed))
        ]
        ends = np.cumsum(list(network.inputs.values()))
        inputs = dict(zip(network.inputs, np.split(samples, ends, axis=2), strict=False))
        found = {name: np.zeros((count, steps, network.size(name)), np.int16) for name in groups}
        sent: dict[str, Trains] = {}
        for step, tick in np.ndindex(steps, network.stretch):
            if tick == 0:
                sent |= {name: trains[:, step] for name, trains in inputs.items()}
            currents: dict[str, Floats | float] = dict.fromkeys(groups, 0.0)
            for each in synapses:
                current = each.advance(sent.get(each.projection.source))
                currents[each.projection.target] = currents[each.projection.target] + current
            sent = {name: each.advance(currents[name]) for name, each in groups.items()}
            for name, fired in sent.items():
                found[name][:, step] += fired
        return found

    def scores(self, spikes: Mapping[str, Trains]) -> Floats:
        """Return the output neurons' scores, shape (samples, neurons). The highest wins.

        A score is the spike count, or for the read-out ``first`` the steps from the first spike to
        the end.
        """
        trains = spikes[self.output]
        if self.readout == "first":
            trains = np.logical_or.accumulate(trains > 0, axis=1)
        return np.asarray(trains.sum(axis=1), np.float64)

    def _weights(self, made: Connections, number: int) -> Floats:
        """Return a projection's signed weights, shape (sources, targets)."""
        projection, strength = made.projection, made.weight
        if projection.kind == "plastic":
            levels = first_levels(made, self.seed, number).reshape(-1, projection.synapses)
            strength = strength * (projection.low + (1 - projection.low) * levels).sum(axis=1)
        weights = np.zeros([*map(self.network.size, (projection.source, projection.target))])
        weights[made.pre, made.post] = -strength if projection.kind == "inhibitory" else strength
        return weights


def _rate(tau_ms: float) -> float:
    """Return the share by which a state with this time constant decays in one tick."""
    return float(-np.expm1(-TICK_MS / tau_ms))


class _Synapses:
    """One projection's synaptic filters and depression, for `count` samples at once."""

    def __init__(self, made: Connections, weights: Floats, count: int, recovery: Time) -> None:
        self.projection = projection = made.projection
        self._rise, self._fall = _rate(projection.rise_ms), _rate(projection.tau.ms)
        self._weights = weights * (self._rise * projection.rise_ms / TICK_MS)
        self._first, self._second = np.zeros((2, count, weights.shape[1]))
        self._spent = np.zeros((count, weights.shape[projection.shared]))
        self._recovery = _rate(recovery.ms)

    def advance(self, spikes: Trains | None) -> Floats:
        """Advance one tick, and return the mean current in it, shape (samples, targets)."""
        if self.projection.depression:
            self._spent *= 1 - self._recovery
        if spikes is not None and spikes.any():
            arriving = spikes.astype(np.float64)
            if not self.projection.depression:
                self._first += arriving @ self._weights
            elif self.projection.shared:
                events = arriving @ (self._weights != 0)
                self._first += arriving @ self._weights * self._spend(events) / events.clip(1)
            else:
                self._first += self._spend(arriving) @ self._weights
        step = self._fall * (self._first - self._second)
        self._second += step
        self._first *= 1 - self._rise
        return np.asarray(self._second - step / 2)

    def _spend(self, events: Floats) -> Floats:
        """Depress the synapses by some events in a row.

        Return their total effect, in full weights.
        """
        used = (1 - self._spent) * (1 - (1 - self.projection.depression) ** events)
        self._spent += used
        return np.asarray(used / self.projection.depression)


class _Neurons:
    """One population's membranes, for `count` samples at once."""

    def __init__(self, population: Population, count: int, random: np.random.Generator) -> None:
        self._kind, self._random, tau_ms = population, random, population.tau_m.ms
        self._potential, self._adaptation, self._held = np.zeros((3, count, population.size))
        self._offset = np.array(population.injection) - population.leak.hz * tau_ms / 1000
        self._rate = _rate(tau_ms) if population.ohmic else TICK_MS / tau_ms
        self._noise = population.noise * np.sqrt(_rate(tau_ms) * (2 - _rate(tau_ms)))
        self._refractory = round(population.refractory.ms * TICKS_PER_MS)

    def advance(self, current: Floats | float) -> Trains:
        """Advance one tick, and return a mask of who fires, shape (samples, neurons)."""
        kind, potential, drive = self._kind, self._potential, current + self._offset
        if kind.adaptation:
            step = _rate(kind.tau_adaptation.ms) * self._adaptation
            drive = drive - self._adaptation + step / 2
            self._adaptation -= step
        change = self._rate * (drive - potential if kind.ohmic else drive)
        if self._noise:
            change = change + self._noise * self._random.standard_normal(potential.shape)
        np.copyto(potential, np.maximum(potential + change, kind.floor), where=self._held <= 0)
        fired = potential >= kind.threshold
        self._held -= 1
        if fired.any():
            potential[fired], self._held[fired] = kind.reset, self._refractory
            self._adaptation[fired] += kind.adaptation
        return fired
