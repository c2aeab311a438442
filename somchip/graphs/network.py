"""The layers of an NIR graph as a network of populations and fixed projections."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from somchip.graphs.neurons import Circuit
from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_MS, Time
from somchip.mapping.connect import MAX_PAIRS
from somchip.mapping.network import Network, Population, Projection

#: The most mapper rows that one weight may need.
_MOST_ROWS = 1024
#: The threshold is lowered to as little as this, to leave potentials and currents room.
_LOWEST_THRESHOLD = 1 / 16


def graph_network(
    inputs: dict[str, int], circuits: list[Circuit], stretch: int, board: Board
) -> Network:
    """Inputs and layers keep their names. Weights are in the usual number of levels."""
    weights = {each.cells.name: _weights(each) for each in circuits}
    threshold = _threshold(circuits, weights, board)
    populations = {
        each.cells.name: _population(each, threshold, board) for each in _sharing_hold(circuits)
    }
    projections = [
        projection
        for each in circuits
        for source, matrix in weights[each.cells.name].items()
        for projection in _projections(each, source, threshold * matrix, board)
    ]
    return Network(
        inputs=inputs, populations=populations, projections=tuple(projections), stretch=stretch
    )


def _weights(circuit: Circuit) -> dict[str, sparse.csr_array]:
    """What each sender's events add to a first stage, shape (neurons, senders)."""
    scale = sparse.csr_array(sparse.diags(circuit.charge / circuit.synapse.rise_ms))
    return {source: scale @ matrix for source, matrix in circuit.cells.layer.signal.weights.items()}


def _threshold(
    circuits: list[Circuit], weights: dict[str, dict[str, sparse.csr_array]], board: Board
) -> float:
    """The highest that keeps biases in range, and potentials off the floor, which NIR lacks."""
    ranges, needs = board.ranges, []
    for each in circuits:
        volley = sum((abs(m).sum(axis=1) for m in weights[each.cells.name].values()), 0 * each.bias)
        falling = sum(-m.minimum(0).sum(axis=1) for m in weights[each.cells.name].values())
        # How far a neuron would sink if all that inhibit it fired in every tick.
        depth = np.max(falling * each.synapse.rise_ms * TICKS_PER_MS - each.rest - each.bias)
        needs += [
            (max(-each.reset, depth if each.ohmic or depth <= 0 else np.inf), -ranges.potential[0]),
            (volley.max(), ranges.weight[1]),
            (2 * np.abs(each.bias).max(), min(-ranges.injection[0], ranges.injection[1])),
        ]
    threshold, lowest = 1.0, max(_LOWEST_THRESHOLD, ranges.threshold[0])
    while threshold / 2 >= lowest and any(threshold * need > room for need, room in needs):
        threshold /= 2
    return threshold


def _sharing_hold(circuits: list[Circuit]) -> list[Circuit]:
    """One refractory time for all layers without a synapse, so that they can share a chip."""
    hold = max((each.hold_ticks for each in circuits if each.cells.fade is None), default=0)
    return [replace(e, hold_ticks=hold) if e.cells.fade is None else e for e in circuits]


def _population(circuit: Circuit, threshold: float, board: Board) -> Population:
    steady, (low, high) = circuit.rest + circuit.bias, board.ranges.injection
    if (beyond := steady[~((low <= threshold * steady) & (threshold * steady <= high))]).size:
        what = "a bias that settles at" if circuit.bias.any() else "a 'v_leak' of"
        raise circuit.cells.layer.node.error(
            f"has {what} {beyond[0]:.4g} times its threshold; the board allows "
            f"{low / threshold:g} to {high / threshold:g}."
        )
    reset, units = threshold * circuit.reset, circuit.span / threshold
    return Population(
        size=steady.size,
        tau_m=Time(f"{circuit.tau_m_ms} ms"),
        ohmic=circuit.ohmic,
        refractory=Time(f"{circuit.hold_ticks / TICKS_PER_MS} ms"),
        threshold=threshold,
        reset=reset,
        floor=board.ranges.potential[0] if board.extras.floor else reset,
        # As a list, so that layers which differ in nothing else share a chip.
        injection=tuple((threshold * steady).round(7).tolist()),
        unit=tuple(units.tolist()) if np.ptp(units) else float(units[0]),
    )


def _projections(
    circuit: Circuit, source: str, weights: sparse.csr_array, board: Board
) -> Iterator[Projection]:
    node = circuit.cells.layer.node
    if (pairs := weights.shape[0] * weights.shape[1]) > MAX_PAIRS:
        raise node.error(
            f"and '{source}' span {pairs:,} pairs; the limit is {MAX_PAIRS:,}. Split them."
        )
    if not np.abs(weights.data).max(initial=0) <= _MOST_ROWS * board.ranges.weight[1]:
        raise node.error(
            f"gets a weight from '{source}' that needs over {_MOST_ROWS:,} mapper rows of the "
            "strongest synapse. Check the graph's units."
        )
    keys: dict[str, Any] = {"from": source, "to": node.name, **dict(circuit.synapse)}
    for kind, part in (("excitatory", weights), ("inhibitory", -weights)):
        if (strongest := float(part.max())) > 0:
            pattern: Floats = part.maximum(0).T.toarray() / strongest
            yield Projection.model_validate(
                {**keys, "kind": kind, "weight": strongest, "connect": pattern}
            )
