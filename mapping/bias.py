"""The compiler stage that sets each chip's biases, and picks the slots of fixed projections.

*Biases* are the settings that a whole chip shares. A *slot* is a synapse's place on its neuron, and
has the same weight bias on all neurons. *Trim* is a steady input that shifts a neuron's resting
potential.

The mapper has no weight field. A fixed weight is a number of rows times the slot's weight bias, its
*unit*, and one more row whose probability stands for the remainder.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel.biases import Biases, Excitatory, Inhibitory, Neuron, Plastic
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import Time
from somchip.mapping.bus_budget import graded_slots
from somchip.mapping.connect import Connections
from somchip.mapping.demands import LINEAR, ChipPlan, Depressing, count_slots, slot_biases
from somchip.mapping.network import Network, Projection, ProjectionKind
from somchip.mapping.wires import Wired

_WIDEST_RATIO = 16
#: ``theta_v`` should be so many standard deviations of its offset from the floor and the threshold.
_COMPARATOR_SPREADS = 3


@dataclass(frozen=True, eq=False)
class Carrier:
    """The slots that carry a fixed projection on one chip.

    Attributes:
        slots: The slots' numbers on each neuron.
        units: The weight bias of each slot, which is the weight of one event there.
        affordable: The most weight levels that the bus has time for.
    """

    slots: range
    units: tuple[float, ...]
    affordable: int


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
    estimates: Estimates | None,
    allowance: float | None,
    uneven: Collection[str],
) -> ChipSetting:
    """Return one chip's nominal biases, and the slots of each fixed projection that ends there.

    A chip with no usable neuron keeps its defaults. `allowance` is how many events a volley may
    bring through a group of slots, if there is a limit. The populations in `uneven` need trim for
    their injection.
    """
    residents = [part.demand.population for part in chip.parts]
    if not residents:
        return ChipSetting(Biases(), {}, trims=False)

    def arriving(kind: ProjectionKind) -> list[Connections]:
        """Return the projections of one kind that end on this chip."""
        return [
            made
            for made in connections
            if made.projection.kind == kind and made.projection.target in residents
        ]

    layout, required = board.layout, chip.biases
    neuron = Neuron.model_validate({key: required[key].value for key in Neuron.model_fields})
    biases: dict[str, Any] = {"neuron": neuron, "multiplexer": chip.multiplexer}
    if wired:
        biases["wiring"] = wired.wiring
    calibrated = estimates is not None
    steady = bool(arriving("plastic") or neuron.injection) and neuron.ohmic
    if estimates and estimates.injection is not None:  # any steady current then needs evening out
        steady |= bool(neuron.injection - neuron.reset * neuron.ohmic or neuron.leak.hz)
    taken = count_slots(chip.excitatory, chip.multiplexer)
    # Depression has the first excitatory slots. The rest are linear.
    depressing = [use for use, n in taken.items() if isinstance(use, Depressing) for _ in range(n)]
    linear = layout.excitatory - len(depressing)
    spare = linear > (LINEAR in taken if depressing else 1)
    trims = calibrated and steady and spare
    if wired and not board.extras.wires:  # trim would share a filter with the wires
        trims = trims and all(made.projection.kind != "excitatory" for made in wired.connections)
    for name in (name for name in residents if name in uneven):
        if linear <= (LINEAR in taken):
            raise SomchipError(
                f"population '{name}' has an injection for each neuron, which takes an excitatory "
                f"slot of its own; board '{board.name}' has {layout.excitatory}. Give one value."
            )
        trims = True

    def mapped(group: list[Connections]) -> list[Connections]:
        """Return those of a group that go through the mapper, and not over hard wires."""
        return [made for made in group if not (wired and made in wired.connections)]

    def carrier(group: list[Connections], slots: range, biased_apart: bool) -> Carrier:
        """Return a group's slots with their weight biases, which may differ if `biased_apart`."""
        most = network.levels
        if allowance is not None:
            most = int(np.clip(allowance * _step(group) / (_total(group, chip) or 1), 1, most))
        # Calibration scales each connection, so it needs fine steps even where weights are equal.
        unit = _unit(group, board, range(most if calibrated else 1, most + 1))
        units = [unit] * len(slots)
        if allowance is not None and biased_apart:
            weights = np.concatenate([made.distinct_weights for made in group])
            fits = weights.max(initial=0) <= board.ranges.weight[1]
            exact = bool(fits) and (most == 1 or not calibrated)
            units = graded_slots(weights, unit, len(slots), exact=exact)
        return Carrier(slots, tuple(units), most)

    carriers: dict[Connections, Carrier] = {}
    if inhibitory := arriving("inhibitory"):
        shared = Carrier(range(layout.inhibitory), (0,) * layout.inhibitory, network.levels)
        if group := mapped(inhibitory):
            shared = carrier(group, shared.slots, biased_apart=False)
        carriers |= dict.fromkeys(inhibitory, shared)
        biases["inhibitory"] = Inhibitory(weight=shared.units[0], **_timing(inhibitory))
    if excitatory := arriving("excitatory"):
        weights = [use.weight for use in depressing] + [0.0] * linear
        depths = [use.depth for use in depressing] + [0.0] * linear if depressing else []
        for made in (made for made in excitatory if made.projection.depression and made.pre.size):
            use = slot_biases(made)
            start, units = layout.inhibitory + depressing.index(use), (use.weight,) * taken[use]
            carriers[made] = Carrier(range(start, start + len(units)), units, network.levels)
        others = [made for made in mapped(excitatory) if not made.projection.depression]
        for group, slots in _share_slots(others, range(len(depressing), layout.excitatory - trims)):
            in_row = range(layout.inhibitory + slots.start, layout.inhibitory + slots.stop)
            shared = carrier(group, in_row, biased_apart=True)
            carriers |= dict.fromkeys(group, shared)
            weights[slots.start : slots.stop] = shared.units
        biases["excitatory"] = Excitatory(
            weights=tuple(weights), depression=tuple(depths), **_timing(excitatory)
        )
    if plastic := arriving("plastic"):
        first = plastic[0].projection
        biases["plastic"] = Plastic(weight=first.weight, low=first.low, **_timing(plastic))
        biases["learning"] = first.learning
        _check_theta_v(first, neuron, board)
        if first.learning.drift and first.learning.drift.hz and not board.plasticity.binary:
            warn(
                f"projection '{first.label}' asks for drift, but board '{board.name}' has graded "
                "efficacy, where drift is off. Use --board bistable for drift."
            )
    match_at = plastic[0].projection.match_at if plastic else None
    return ChipSetting(Biases(**biases), carriers, trims, match_at)


def _check_theta_v(projection: Projection, neuron: Neuron, board: Board) -> None:
    """Warn if a comparator's offset could put ``theta_v`` past the floor or the threshold."""
    rule, span = projection.learning, neuron.threshold - neuron.reset
    margin = _COMPARATOR_SPREADS * board.mismatch.spread("comparator") * span
    for name, level, lost in (
        ("floor", neuron.floor, "fall"),
        ("threshold", neuron.threshold, "rise"),
    ):
        if rule.enabled and abs(rule.theta_v - level) < margin:
            warn(
                f"projection '{projection.label}' has theta_v {rule.theta_v:.4g}, within "
                f"{margin:.3g} of the {name}, {level:.4g}. On board '{board.name}' that is "
                f"{_COMPARATOR_SPREADS} standard deviations of a comparator's offset, so on some "
                f"neurons no synapse can {lost}. Keep theta_v between "
                f"{neuron.floor + margin:.3g} and {neuron.threshold - margin:.3g}."
            )


def _timing(group: list[Connections]) -> dict[str, Any]:
    """Return the fall time ``tau`` and the ``rise`` time that a group of projections shares."""
    return {"tau": group[0].projection.tau, "rise": group[0].projection.rise}


def _strongest(made: Connections) -> float:
    """Return the largest weight among the connections, or else the projection's own."""
    return float(made.distinct_weights.max(initial=0)) or made.projection.weight


def _share_slots(
    projections: list[Connections], slots: range
) -> list[tuple[list[Connections], range]]:
    """Group projections at the widest gaps in strength, and return each group with its slots."""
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


def _total(group: list[Connections], chip: ChipPlan) -> float:
    """Return the sum of a group's weights that end on a chip."""
    members = {part.demand.population: part.members for part in chip.parts}
    return math.fsum(
        weight
        for made in group
        for weight in made.weight[np.isin(made.post, members[made.projection.target])]
    )


def _step(group: list[Connections]) -> float:
    """Return the weight of one event at one level.

    It is the largest weight of the weakest projection, unless the strongest would then need too
    many events.
    """
    strongest = max(map(_strongest, group))
    asked = (_strongest(made) * (_WIDEST_RATIO if made.projection.coarse else 1) for made in group)
    return float(np.clip(min(asked), strongest / _WIDEST_RATIO, strongest))


def _unit(group: list[Connections], board: Board, levels: range) -> float:
    """Return the largest weight bias of which all weights are whole multiples, or else the finest
    allowed.
    """
    weights: Floats = np.concatenate([made.distinct_weights for made in group])
    strongest = _step(group)
    fewest = max(1, int(np.ceil(strongest / (board.ranges.weight[1] or strongest))))
    for rows in range(max(fewest, levels[0]), levels[-1]):
        multiples = weights * rows / strongest
        if np.allclose(multiples, np.rint(multiples), rtol=1e-9, atol=0):
            return strongest / rows
    return strongest / max(fewest, levels[-1])
