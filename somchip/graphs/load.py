"""What a graph asks of the bus, and the weight levels and the stretch of time that it allows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from somchip.graphs.model import Trains
from somchip.graphs.network import BIAS
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.traffic import MOST_WAIT_MS
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Time
from somchip.mapping.bill import busy_ticks, fan_out
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network

#: The most levels that are chosen unasked. Behind a queue, each also costs time.
_MOST_LEVELS, _MOST_QUEUED_LEVELS = 256, 16
#: The share of the bus that is planned with. Calibration and chance move the rest.
_PLANNED = 0.8
#: Without samples, half of each sender's members are taken to fire at once, but no more than this.
_AT_ONCE = 32


@dataclass(frozen=True)
class Load:
    """How many ticks of the bus a graph's events take with one weight level.

    The events, and so these times, grow in proportion to the number of levels.

    Attributes:
        step: The ticks for the events of the busiest step, biases included.
        look_ups: The ticks for looking up the spikes of that step.
        spike: The ticks for the events of the costliest spike.
        volley: The ticks for the events of one spike from every sender.
    """

    board: Board
    step: float
    look_ups: float
    spike: float
    volley: float

    def ticks(self, levels: int) -> float:
        """Return how many ticks the busiest step keeps the bus busy, with so many weight levels."""
        return self.look_ups + levels * self.step

    @property
    def limit(self) -> float:
        """The most ticks that a step's events may take. Without a queue, none may be late."""
        return MOST_WAIT_MS * TICKS_PER_MS if self.board.mapper.queue else 1

    def affordable(self) -> int:
        """Return the most weight levels that the bus has time for, and at least 1."""
        most = _MOST_QUEUED_LEVELS if self.board.mapper.queue else _MOST_LEVELS
        fitting = (
            levels
            for levels in range(most, 1, -1)
            if max(self.ticks(levels) / _PLANNED, 2 * levels * self.spike) <= self.limit
        )
        return next(fitting, 1)

    def wait(self, levels: int) -> Time:
        """Return a value for `Network.wait` at which the compiler keeps so many levels."""
        return Time(f"{math.ceil(2 * levels * self.volley * TICK_MS) or 1} ms")


def measure_load(network: Network, board: Board, spikes: Mapping[str, Trains] | None) -> Load:
    """Return a network's load on the bus, measured on a mapper table with one weight level.

    `spikes` has the spikes of every input and population, if they are known.
    """
    with collecting_warnings():  # they are of a table that is only measured
        coarse = network.replace(levels=1, wait=Time("1 min"))
        deployment = compile_network(coarse, board).deployment
    named = {**deployment.inputs, **deployment.populations}
    everyone = fan_out(deployment, np.concatenate(list(named.values())))
    ends = np.cumsum([members.size for members in named.values()])
    events = dict(zip(named, np.split(everyone, ends[:-1]), strict=True))
    bias = events.pop(BIAS, np.zeros((1, deployment.chips))).mean(axis=0)
    if spikes is None:
        active = {name: min(math.ceil(len(each) / 2), _AT_ONCE) for name, each in events.items()}
        step = bias + sum(active[name] * each.mean(axis=0) for name, each in events.items())
        senders = sum(active.values())
    else:
        # All of an input's spikes in a step come at its start, but a neuron's one after another.
        at_once = {n: each if n in deployment.inputs else each > 0 for n, each in spikes.items()}
        step = bias + sum(at_once[name] @ each for name, each in events.items())
        senders = np.max(sum(each.sum(axis=2) for each in at_once.values()))

    def busy(found: np.typing.ArrayLike) -> float:
        return float(busy_ticks(deployment, 0, np.asarray(found, np.float64)).max())

    look_up = board.mapper.look_up_share
    return Load(
        board,
        step=busy(step),
        look_ups=float(senders + bias.any()) * look_up,
        spike=busy(everyone),
        volley=busy(everyone.sum(axis=0)) + len(everyone) * look_up,
    )
