"""Stage 4: set each chip's biases, and say which slots carry each fixed projection.

The mapper has no weight field. A fixed weight is a number of rows times the slot's bias, its
*unit*, and one more row whose probability stands for the remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel.biases import Biases, Excitatory, Inhibitory, Neuron, Plastic
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import warn
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import Time
from somchip.mapping.connect import Connections
from somchip.mapping.network import Kind, Network
from somchip.mapping.plan import ChipPlan
from somchip.mapping.wires import Wired

_WIDEST_RATIO = 16


@dataclass(frozen=True, eq=False)
class Carrier:
    """The slots, all with the same bias `unit`, that carry a fixed projection on one chip."""

    slots: range
    unit: float


@dataclass(frozen=True, eq=False)
class ChipSetting:
    """One chip's biases, and the carrier of each fixed projection that ends there.

    With `trims`, the last excitatory slot is kept free for trim, which evens out the plastic
    input at the age `match_at`.
    """

    biases: Biases
    carriers: dict[Connections, Carrier]
    trims: bool
    match_at: Time | None = None


def set_biases(
    network: Network,
    connections: Sequence[Connections],
    chip: ChipPlan,
    wired: Wired | None,
    board: Board,
    *,
    calibrated: bool,
) -> ChipSetting:
    """The nominal biases of one chip. One with no usable neuron stays at its defaults."""
    residents = [part.demand.population for part in chip.parts]
    if not residents:
        return ChipSetting(Biases(), {}, trims=False)

    def arriving(kind: Kind) -> list[Connections]:
        return [
            made
            for made in connections
            if made.projection.kind == kind and made.projection.target in residents
        ]

    layout, wishes = board.layout, chip.wishes
    neuron = Neuron.model_validate({key: wishes[key].value for key in Neuron.model_fields})
    biases: dict[str, Any] = {"neuron": neuron, "multiplexer": chip.multiplexer}
    if wired:
        biases["wiring"] = wired.wiring
    steady = bool(arriving("plastic") or neuron.injection)
    trims = calibrated and steady and neuron.ohmic and layout.excitatory > 1

    def mapped(group: list[Connections]) -> list[Connections]:
        return [made for made in group if not (wired and made in wired.connections)]

    # Calibration scales each connection, so it needs fine steps even where weights are equal.
    levels = range(network.levels if calibrated else 1, network.levels + 1)
    carriers: dict[Connections, Carrier] = {}
    if inhibitory := arriving("inhibitory"):
        unit = _unit(mapped(inhibitory), board, levels) if mapped(inhibitory) else 0
        carriers |= dict.fromkeys(inhibitory, Carrier(range(layout.inhibitory), unit))
        biases["inhibitory"] = Inhibitory(weight=unit, **_timing(inhibitory))
    if excitatory := arriving("excitatory"):
        weights = [0.0] * layout.excitatory
        for group, slots in _share_slots(mapped(excitatory), range(layout.excitatory - trims)):
            unit = _unit(group, board, levels)
            in_row = range(layout.inhibitory + slots.start, layout.inhibitory + slots.stop)
            carriers |= dict.fromkeys(group, Carrier(in_row, unit))
            weights[slots.start : slots.stop] = [unit] * len(slots)
        biases["excitatory"] = Excitatory(weights=tuple(weights), **_timing(excitatory))
    if plastic := arriving("plastic"):
        first = plastic[0].projection
        biases["plastic"] = Plastic(weight=first.weight, low=first.low, **_timing(plastic))
        biases["learning"] = first.learning
        if first.learning.drift and first.learning.drift.hz and not board.plasticity.binary:
            warn(
                f"projection '{first.label}' asks for drift, but board '{board.name}' has graded "
                "efficacy, where drift is off. Use --board bistable for drift."
            )
    match_at = plastic[0].projection.match_at if plastic else None
    return ChipSetting(Biases(**biases), carriers, trims, match_at)


def _timing(group: list[Connections]) -> dict[str, Any]:
    return {"tau": group[0].projection.tau, "rise": group[0].projection.rise}


def _strongest(made: Connections) -> float:
    return float(made.weight.max(initial=0)) or made.projection.weight


def _share_slots(
    projections: list[Connections], slots: range
) -> list[tuple[list[Connections], range]]:
    """Cut the projections into groups at the widest gaps in strength, and deal out the slots."""
    if not projections:
        return []
    ordered = sorted(projections, key=_strongest)
    strengths = np.array([_strongest(made) for made in ordered])
    gaps = strengths[1:] / strengths[:-1]
    widest = np.argsort(-gaps, kind="stable")[: len(slots) - 1]
    edges = [0, *sorted(int(gap) + 1 for gap in widest if gaps[gap] > 1), len(ordered)]
    groups = len(edges) - 1
    return [
        (
            ordered[edges[group] : edges[group + 1]],
            slots[len(slots) * group // groups : len(slots) * (group + 1) // groups],
        )
        for group in range(groups)
    ]


def _unit(group: list[Connections], board: Board, levels: range) -> float:
    """The largest bias of which all weights are whole multiples, or else the finest allowed."""
    weights: Floats = np.unique(np.concatenate([made.weight for made in group]))
    # The weakest projection sets the step, unless the strongest would then flood the mapper.
    strongest = max(min(map(_strongest, group)), max(map(_strongest, group)) / _WIDEST_RATIO)
    fewest = max(1, int(np.ceil(strongest / (board.ranges.weight[1] or strongest))))
    for rows in range(max(fewest, levels[0]), levels[-1]):
        multiples = weights * rows / strongest
        if np.allclose(multiples, np.rint(multiples), rtol=1e-9, atol=0):
            return strongest / rows
    return strongest / max(fewest, levels[-1])
