"""The layers of an NIR graph as a network of populations and fixed projections."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from somchip.exchange.nir_file import Node
from somchip.exchange.nir_layers import Layer
from somchip.exchange.nir_neurons import Cells, hold_ticks
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Time
from somchip.mapping.connect import MAX_PAIRS
from somchip.mapping.network import Network, Population, Projection

#: The most mapper rows that one weight may need.
_MOST_ROWS = 1024
#: The threshold is lowered to as little as this, to leave the potential room below it.
_LOWEST_THRESHOLD = 1 / 16


def graph_network(
    inputs: dict[str, int],
    trim: str,
    layers: list[Layer],
    cells: dict[str, Cells],
    board: Board,
    notes: list[str],
) -> Network:
    """The biases come from one more input, `trim`, which has a line for each tick of its beat.

    The approximations that are made are added to `notes`.
    """
    cells = _sharing_injection(cells)
    charges = {layer.node.name: _charges(layer, cells[layer.node.name], trim) for layer in layers}
    depths = {name: _depth(cells[name], charges[name], trim) for name in cells}
    threshold, hold = _threshold(depths, board, notes), _hold(cells, charges, trim, board, notes)
    populations, rise = {}, board.ranges.rise[0]
    projections: list[Projection] = []
    for node, _ in layers:
        name = node.name
        populations[name] = _population(node, cells[name], threshold, hold, board)
        timing = {"tau": f"{cells[name].tau_synapse_ms} ms", "rise": str(rise)}
        for source, charge in charges[name].items():
            weights = threshold * charge / rise.ms
            if not np.abs(weights).max() <= _MOST_ROWS * board.ranges.weight[1]:
                what = "a bias" if source == trim else f"a weight from '{source}'"
                raise node.error(
                    f"gets {what} that needs over {_MOST_ROWS:,} mapper rows of the strongest "
                    "synapse. Check the graph's units, and its time step (--set dt=...)."
                )
            projections += _projections(weights, {"from": source, "to": name, **timing})
    if any(projection.source == trim for projection in projections):
        inputs = inputs | {trim: TRIM_TICKS}
    return Network(inputs=inputs, populations=populations, projections=tuple(projections))


def _threshold(depths: dict[str, float], board: Board, notes: list[str]) -> float:
    """The highest threshold that keeps potentials off the floor, which NIR does not have."""
    threshold, room = 1.0, -board.ranges.potential[0]
    lowest = max(_LOWEST_THRESHOLD, board.ranges.threshold[0])
    while threshold / 2 >= lowest and threshold * max(depths.values()) > room:
        threshold /= 2
    notes += [
        f"under strong inhibition, node '{name}' stops at the chip's floor, "
        f"{room / threshold:g} times its threshold below 0."
        for name, depth in depths.items()
        if threshold * depth > room
    ]
    return threshold


def _hold(
    cells: dict[str, Cells],
    charges: dict[str, dict[str, Floats]],
    trim: str,
    board: Board,
    notes: list[str],
) -> Time:
    """One refractory time for all nodes without a synapse, so that they can share a chip."""
    ticks = [
        hold_ticks(cells[name], float(charge.max()), board.ranges.rise[0].ms)
        for name in cells
        for source, charge in charges[name].items()
        if cells[name].direct and source != trim
    ]
    hold = Time(f"{max(ticks, default=0) / TICKS_PER_MS} ms")
    if ticks:
        notes.append(
            f"LIF and IF neurons stay at reset for {hold}, while the event that fired them ends."
        )
    return hold


def _population(node: Node, cells: Cells, threshold: float, hold: Time, board: Board) -> Population:
    injection, (low, high) = threshold * _injection(cells), board.ranges.injection
    if not low <= injection <= high:
        raise node.error(
            f"has a 'v_leak' of {injection / threshold:g} times its threshold; the board allows "
            f"{low / threshold:g} to {high / threshold:g}."
        )
    return Population(
        size=cells.rest.size,
        tau_m=Time(f"{cells.tau_m_ms} ms"),
        ohmic=cells.ohmic,
        refractory=hold if cells.direct else Time("0 ms"),
        threshold=threshold,
        reset=threshold * cells.reset,
        floor=board.ranges.potential[0],
        injection=injection,
    )


def _sharing_injection(cells: dict[str, Cells]) -> dict[str, Cells]:
    """Where nodes differ in nothing but their leak, it becomes trim, so that they share a chip."""

    def circuit(each: Cells) -> tuple[object, ...]:
        return each.tau_m_ms, each.tau_synapse_ms, each.ohmic, each.direct, each.reset

    shared = dict(cells)
    for name, own in cells.items():
        if len({_injection(each) for each in cells.values() if circuit(each) == circuit(own)}) > 1:
            shared[name] = replace(own, rest=0 * own.rest, bias=own.bias + own.rest)
    return shared


def _injection(cells: Cells) -> float:
    return round(float(np.median(cells.rest)), 6)


def _charges(layer: Layer, cells: Cells, trim: str) -> dict[str, Floats]:
    """What each sender's events bring to each neuron, shape (senders, neurons)."""
    charges = {}
    for source, weights in layer.signal.weights.items():
        if (pairs := weights.shape[0] * weights.shape[1]) > MAX_PAIRS:
            raise layer.node.error(
                f"and '{source}' span {pairs:,} pairs; the limit is {MAX_PAIRS:,}. Split them."
            )
        charges[source] = weights.toarray().T * cells.charge
    steady = cells.bias + (cells.rest - _injection(cells)).round(5)
    return charges | {trim: np.tile(steady * TICK_MS, (TRIM_TICKS, 1))}


def _depth(cells: Cells, charges: dict[str, Floats], trim: str) -> float:
    """How far below 0 a neuron would sink if all that inhibit it fired in every tick."""
    falling = [np.minimum(c, 0).sum(axis=0) for source, c in charges.items() if source != trim]
    lowest = float(np.min(_injection(cells) + sum(falling, charges[trim][0]) / TICK_MS))
    return max(-cells.reset, -lowest if cells.ohmic or lowest >= 0 else np.inf)


def _projections(weights: Floats, keys: dict[str, str]) -> Iterator[Projection]:
    for kind, part in (("excitatory", weights), ("inhibitory", -weights)):
        if (strongest := float(part.max())) > 0:
            pattern = np.maximum(part, 0) / strongest
            yield Projection.model_validate(
                {**keys, "kind": kind, "weight": strongest, "connect": pattern}
            )
