"""Build the network of an imported NIR graph, and measure the load that it puts on the bus.

The load decides how many weight levels the network gets, and how far its time is slowed.

The bus carries one event for each level of a weight. *Trim* is a steady train of events, which
stands for a neuron's additive bias.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.records import Floats
from somchip.hwmodel.traffic import MOST_WAIT_MS
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Time
from somchip.importers.nir.circuits import Circuit, follows_frames
from somchip.importers.nir.simulation import SpikeCounts
from somchip.mapping.bus_budget import busy_ticks, fan_out
from somchip.mapping.compiler import compile_network
from somchip.mapping.connect import MAX_PAIRS
from somchip.mapping.network import Network, Population, Projection

#: The input that carries the biases. No node of a file is called so: HDF5 forbids the slash.
BIAS = "bias/trim"
#: The most mapper rows that one weight may need.
_MOST_ROWS = 1024
#: The threshold is lowered to as little as this, to leave potentials and currents room.
_LOWEST_THRESHOLD = 1 / 16


def graph_network(
    inputs: dict[str, int], circuits: list[Circuit], stretch: int, frame_ms: float, board: Board
) -> Network:
    """Return the compiler's `Network` for a graph. A `Circuit` has one layer's chip parameters.

    The chip runs `stretch` times slower than the graph, and takes `frame_ms` for one of its steps.
    Inputs and layers keep their names, and the graph's biases become weights from one more input,
    `BIAS`.
    """
    weights = {each.cells.name: _weights(each) for each in circuits}
    threshold, circuits = _threshold(circuits, weights, board), _sharing_chips(circuits)
    populations = {each.cells.name: _population(each, threshold, board) for each in circuits}
    # A step of whole trim periods gets its bias as it starts. Otherwise that comes in every tick.
    lines = 1 if follows_frames(frame_ms) else TRIM_TICKS
    projections: list[Projection] = []
    for each in circuits:
        pulse = each.bias[:, None] * TRIM_TICKS * TICK_MS / lines / each.synapse.rise_ms
        senders = {**weights[each.cells.name], BIAS: sparse.csr_array(pulse * np.ones(lines))}
        for source, matrix in senders.items():
            projections += _projections(each, source, threshold * matrix, board)
        if each.feedback:
            projections.append(_feedback(each, threshold))
    if any(projection.source == BIAS for projection in projections):
        inputs = inputs | {BIAS: lines}
    return Network(
        inputs=inputs, populations=populations, projections=tuple(projections), stretch=stretch
    )


def bias_as_trim(deployment: Deployment) -> Deployment:
    """Return the deployment with the lines of `BIAS` as trim lines, which the host fires by itself.

    Trim line k fires at tick k of each millisecond.
    """
    if BIAS not in deployment.inputs:
        return deployment
    inputs = dict(deployment.inputs)
    lines = np.concatenate([inputs.pop(BIAS), deployment.trim])
    return replace(deployment, inputs=inputs, trim=lines)


def _weights(circuit: Circuit) -> dict[str, sparse.csr_array]:
    """Return the chip's weights from each sender, shape (neurons, members of the sender)."""
    scale = sparse.csr_array(sparse.diags(circuit.charge / circuit.synapse.rise_ms))
    return {source: scale @ matrix for source, matrix in circuit.cells.layer.signal.weights.items()}


def _threshold(
    circuits: list[Circuit], weights: dict[str, dict[str, sparse.csr_array]], board: Board
) -> float:
    """Return the chip's threshold: 1, halved until weights and potentials fit the board's ranges.

    The halving stops at `_LOWEST_THRESHOLD`, even if they do not fit then.
    """
    ranges, needs = board.ranges, []
    for each in circuits:
        volley = sum((abs(m).sum(axis=1) for m in weights[each.cells.name].values()), 0 * each.bias)
        falling = sum(-m.minimum(0).sum(axis=1) for m in weights[each.cells.name].values())
        # How far a neuron would sink if all that inhibit it fired in every tick.
        depth = np.max(falling * each.synapse.rise_ms * TICKS_PER_MS - each.rest - each.bias)
        if each.floor is not None:
            depth = -each.floor
        elif not each.ohmic and depth > 0:
            depth = np.inf
        needs += [
            (max(-each.reset, depth), -ranges.potential[0]),
            (volley.max(), ranges.weight[1]),
        ]
    threshold, lowest = 1.0, max(_LOWEST_THRESHOLD, ranges.threshold[0])
    while threshold / 2 >= lowest and any(threshold * need > room for need, room in needs):
        threshold /= 2
    return threshold


def _sharing_chips(circuits: list[Circuit]) -> list[Circuit]:
    """Return the circuits with common neuron settings, so that their layers can share a chip.

    Layers without a synapse that reset alike get one refractory time, and layers that are otherwise
    alike get one resting potential. A steady input makes up what a neuron's rest lacks.
    """

    def kind(each: Circuit) -> tuple[object, ...]:
        """Return the settings that layers must have in common to share a resting potential."""
        return each.tau_m_ms, each.ohmic, each.synapse, each.reset

    def usual_rest(each: Circuit) -> float:
        return round(float(np.median(each.rest)), 6)

    def hold_ticks(own: Circuit) -> int:
        """Return a layer's refractory ticks: without a synapse, the most of any like it."""
        direct = [each for each in circuits if each.cells.synapse_decay is None]
        alike = [each for each in direct if resets(each) == resets(own)]
        return max(each.hold_ticks for each in alike) if own in alike else own.hold_ticks

    def resets(each: Circuit) -> tuple[object, ...]:
        """Return the settings that layers must have in common to share a refractory time."""
        return each.cells.rules.reset, each.cells.rules.refractory_steps, each.has_room

    shared = []
    for own in circuits:
        rest, *others = {usual_rest(each) for each in circuits if kind(each) == kind(own)}
        rests = np.full_like(own.rest, 0 if others else rest)
        bias = own.bias + (own.rest - rests).round(5)
        shared.append(replace(own, rest=rests, bias=bias, hold_ticks=hold_ticks(own)))
    return shared


def _population(circuit: Circuit, threshold: float, board: Board) -> Population:
    """Return the population of chip neurons for one layer, scaled to `threshold`."""
    rest, (low, high) = float(circuit.rest[0]), board.ranges.injection
    if not low <= threshold * rest <= high:
        raise circuit.cells.layer.node.error(
            f"has a 'v_leak' of {rest:.4g} times its threshold; the board allows "
            f"{low / threshold:g} to {high / threshold:g}."
        )
    reset, units = threshold * circuit.reset, circuit.span / threshold
    floor = board.ranges.potential[0]
    if circuit.floor is not None:
        floor = max(floor, min(round(threshold * circuit.floor, 6), reset, 0))
    return Population(
        size=circuit.rest.size,
        tau_m=Time(f"{circuit.tau_m_ms} ms"),
        ohmic=circuit.ohmic,
        refractory=Time(f"{circuit.hold_ticks / TICKS_PER_MS} ms"),
        threshold=threshold,
        reset=reset,
        floor=floor if board.extras.floor else reset,
        injection=threshold * rest,
        unit=tuple(units.tolist()) if np.ptp(units) else float(units[0]),
    )


def _feedback(circuit: Circuit, threshold: float) -> Projection:
    """Return the projection from each neuron of a layer to itself."""
    name, weight = circuit.cells.name, threshold * circuit.feedback / circuit.synapse.rise_ms
    keys = {"from": name, "to": name, "connect": "one-to-one", "weight": abs(weight)}
    keys |= {"kind": "excitatory" if weight > 0 else "inhibitory", "coarse": True, "wired": False}
    return Projection.model_validate({**keys, **dict(circuit.synapse)})


def _projections(
    circuit: Circuit, source: str, weights: sparse.csr_array, board: Board
) -> Iterator[Projection]:
    """Yield the excitatory and the inhibitory projection for one matrix of signed weights.

    A kind that has no weights is left out.
    """
    node = circuit.cells.layer.node
    if (pairs := weights.shape[0] * weights.shape[1]) > MAX_PAIRS:
        raise node.error(
            f"and '{source}' span {pairs:,} pairs; the limit is {MAX_PAIRS:,}. Split them."
        )
    if not np.abs(weights.data).max(initial=0) <= _MOST_ROWS * board.ranges.weight[1]:
        what = "a bias" if source == BIAS else f"a weight from '{source}'"
        raise node.error(
            f"gets {what} that needs over {_MOST_ROWS:,} mapper rows of the "
            "strongest synapse. Check the graph's units."
        )
    keys: dict[str, Any] = {"from": source, "to": node.name, **dict(circuit.synapse)}
    keys |= {"coarse": source == BIAS, "balanced": circuit.has_room}
    for kind, part in (("excitatory", weights), ("inhibitory", -weights)):
        if (strongest := float(part.max())) > 1e-100:
            pattern: Floats = part.maximum(0).T.toarray() / strongest
            yield Projection.model_validate(
                {**keys, "kind": kind, "weight": strongest, "connect": pattern}
            )


#: The most levels that are chosen unasked. Behind a queue, each also costs time.
_MOST_LEVELS, _MOST_QUEUED_LEVELS = 256, 16
#: The share of the bus that is planned with. Calibration and chance move the rest.
_PLANNED = 0.8
#: Without samples, half of each sender's members are taken to fire at once, but no more than this.
_AT_ONCE = 32


@dataclass(frozen=True)
class BusLoad:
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
        """Return a `Network.wait` so long that the compiler need not drop any of so many levels.

        It is twice the time of one spike from every sender, which leaves a margin.
        """
        return Time(f"{math.ceil(2 * levels * self.volley * TICK_MS) or 1} ms")


def measure_load(
    network: Network, board: Board, spikes: Mapping[str, SpikeCounts] | None
) -> BusLoad:
    """Return a network's load on the bus, measured on a mapper table with one weight level.

    `spikes` has the spikes of every input and population, if they are known.
    """
    with collecting_warnings():  # the warnings concern a table that is never run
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
        """Return the most ticks for which these events per chip keep the bus busy."""
        return float(busy_ticks(deployment, 0, np.asarray(found, np.float64)).max())

    look_up = board.mapper.look_up_share
    return BusLoad(
        board,
        step=busy(step),
        look_ups=float(senders + bias.any()) * look_up,
        spike=busy(everyone),
        volley=busy(everyone.sum(axis=0)) + len(everyone) * look_up,
    )
