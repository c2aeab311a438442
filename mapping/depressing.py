"""The excitatory slots that depressing projections take, and the synapse of each connection.

A depressing synapse is not linear: each event weakens the next, whoever sends it. So a connection
gets a synapse to itself and one certain mapper row, and its weight must be the slot's bias.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.board import Layout
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Ints
from somchip.mapping.connect import Connections


class Depressing(NamedTuple):
    """The two biases of a depressing slot."""

    weight: float
    depth: float

    def __str__(self) -> str:
        return f"depressing connections of weight {self.weight:g} and depth {self.depth:g}"


LINEAR, TRIM = "connections that do not depress", "an injection for each neuron"
#: For each use of an excitatory slot, the most synapses that one neuron needs.
Needs = dict[Depressing | str, int]


def slot_biases(made: Connections) -> Depressing:
    """Return the weight and depth that a depressing projection needs its slots to have."""
    projection, weights = made.projection, np.unique(made.weight)
    if weights.size > 1:
        raise SomchipError(
            f"projection '{projection.label}' depresses, and has {weights.size:,} different "
            "weights. A graded weight is made of repeated mapper rows, and each would depress "
            "the synapse again. Give its connections one weight, or leave out 'depression'."
        )
    # Rounded, so that two rescaled populations can still share the slot.
    return Depressing(float(f"{weights[0]:.12g}"), projection.depression)


def seats(connections: Iterable[Connections]) -> dict[Connections, Ints]:
    """Return, for each depressing connection, its index among its neuron's synapses with those
    biases.
    """
    found: dict[Connections, Ints] = {}
    taken: dict[tuple[str, Depressing], Counter[int]] = {}
    for made in connections:
        if made.projection.depression and made.post.size:
            before = taken.setdefault((made.projection.target, slot_biases(made)), Counter())
            members, member, counts = np.unique(made.post, return_inverse=True, return_counts=True)
            found[made] = np.array([before[each] for each in members.tolist()])[member]
            if made.projection.shared:
                counts[:] = 1
            else:
                found[made] += np.arange(member.size) - np.searchsorted(made.post, made.post)
            before.update(dict(zip(members.tolist(), counts.tolist(), strict=True)))
    return found


def gather_needs(incoming: Sequence[Connections], *, uneven: bool) -> Needs:
    """Return what a population needs of the excitatory slots.

    An `uneven` injection takes one for trim.
    """
    needs: Needs = {}
    for made, seat in seats(incoming).items():
        needs[slot_biases(made)] = max(needs.get(slot_biases(made), 0), int(seat.max()) + 1)
    if any(m.projection.kind == "excitatory" and not m.projection.depression for m in incoming):
        needs[LINEAR] = 1
    return needs | ({TRIM: 1} if uneven else {})


def count_slots(residents: Iterable[Needs], multiplexer: int) -> Needs:
    """Return how many slots each use takes on a chip.

    Each of a neuron's merged rows has them all.
    """
    slots: Needs = {}
    for needs in residents:
        for use, synapses in needs.items():
            slots[use] = max(slots.get(use, 0), -(-synapses >> multiplexer))
    return slots


def depresses(needs: Needs) -> bool:
    """Return whether any of these uses of a slot is a depressing one."""
    return any(isinstance(use, Depressing) for use in needs)


def crowding(residents: Iterable[Needs], multiplexer: int, layout: Layout) -> str | None:
    """Return why populations need more excitatory slots than a chip has, or None if they fit."""
    slots = count_slots(residents, multiplexer)
    if not depresses(slots) or sum(slots.values()) <= layout.excitatory:
        return None
    uses = ", ".join(f"{count:,} for {use}" for use, count in slots.items())
    return (
        f"{counted(sum(slots.values()), 'excitatory slot')} are needed ({uses}), "
        f"but a row has {layout.excitatory}"
    )
