"""What each population needs of a chip, and which populations can share one.

All neurons of a chip share its biases, so populations share a chip only if they need the same
values. They also share the excitatory slots. A depressing synapse is not linear, since each event
weakens the next, whoever sends it. So a depressing connection gets a synapse to itself and one
certain mapper row, and its weight must be the slot's bias.

A *bias* is a setting such as a threshold or a weight, and a *slot* is a synapse's place on its
neuron. The *multiplexer* merges neurons' rows of slots, which leaves fewer neurons with more
synapses.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.biases import Learning, Neuron
from somchip.hwmodel.board import Layout
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Rate
from somchip.mapping.bus_budget import volley
from somchip.mapping.connect import Connections
from somchip.mapping.network import Network, Pin, Projection


class Depressing(NamedTuple):
    """The two biases of a depressing slot."""

    weight: float
    depth: float

    def __str__(self) -> str:
        return f"depressing connections of weight {self.weight:g} and depth {self.depth:g}"


LINEAR, TRIM = "connections that do not depress", "an injection for each neuron"
#: For each use of an excitatory slot, the most synapses that one neuron needs.
SlotNeeds = dict[Depressing | str, int]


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


def depressing_synapses(connections: Iterable[Connections]) -> dict[Connections, Ints]:
    """Return each depressing connection's index among its neuron's synapses with those biases."""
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


def gather_needs(incoming: Sequence[Connections], *, uneven: bool) -> SlotNeeds:
    """Return, for each use of an excitatory slot, the most synapses that one neuron needs.

    An `uneven` injection takes one for trim.
    """
    needs: SlotNeeds = {}
    for made, seat in depressing_synapses(incoming).items():
        needs[slot_biases(made)] = max(needs.get(slot_biases(made), 0), int(seat.max()) + 1)
    if any(m.projection.kind == "excitatory" and not m.projection.depression for m in incoming):
        needs[LINEAR] = 1
    return needs | ({TRIM: 1} if uneven else {})


def count_slots(residents: Iterable[SlotNeeds], multiplexer: int) -> SlotNeeds:
    """Return how many slots each use takes on a chip.

    Each of a neuron's merged rows has them all.
    """
    slots: SlotNeeds = {}
    for needs in residents:
        for use, synapses in needs.items():
            slots[use] = max(slots.get(use, 0), -(-synapses >> multiplexer))
    return slots


def depresses(needs: SlotNeeds) -> bool:
    """Return whether any of these uses of a slot is a depressing one."""
    return any(isinstance(use, Depressing) for use in needs)


def slot_shortage(residents: Iterable[SlotNeeds], multiplexer: int, layout: Layout) -> str | None:
    """Return why populations need more excitatory slots than a chip has, or None if they fit."""
    slots = count_slots(residents, multiplexer)
    if not depresses(slots) or sum(slots.values()) <= layout.excitatory:
        return None
    uses = ", ".join(f"{count:,} for {use}" for use, count in slots.items())
    return (
        f"{counted(sum(slots.values()), 'excitatory slot')} are needed ({uses}), "
        f"but a row has {layout.excitatory}"
    )


class RequiredBias(NamedTuple):
    """The value that a shared bias must have, and the population or projection that needs it."""

    value: object
    needed_by: str


@dataclass(frozen=True, eq=False)
class Demand:
    """What one population needs of a chip.

    `population`, `size`, `pin` and `shape` are its name, neuron count, fixed place and grid.

    Attributes:
        plastic: The most plastic synapses on one of its neurons.
        biases: The value that it needs for each shared bias.
        volley: How many events it receives if each of its sources fires once.
        excitatory: What it needs of the excitatory slots.
    """

    population: str
    size: int
    plastic: int
    biases: dict[str, RequiredBias]
    pin: Pin | None
    shape: tuple[int, ...]
    volley: int
    excitatory: SlotNeeds


def gather_demands(
    network: Network, connections: Sequence[Connections], uneven: Collection[str]
) -> tuple[Demand, ...]:
    """Return each population's demand. Projections that cannot meet on one neuron are refused.

    The populations in `uneven` need trim for their injection.
    """
    demands = []
    for name, population in network.populations.items():
        plastic = np.zeros(population.size, np.int64)
        incoming = [made for made in connections if made.projection.target == name]
        for made in incoming:
            if made.projection.kind == "plastic":
                plastic += made.projection.synapses * np.bincount(made.post, minlength=plastic.size)
        shape, biases = population.shape or (population.size,), required_biases(network, name)
        most, events = int(plastic.max()), volley(network, connections, name)
        needs = gather_needs(incoming, uneven=name in uneven)
        demands.append(
            Demand(name, population.size, most, biases, population.pin, shape, events, needs)
        )
    return tuple(demands)


def bias_conflict(biases: dict[str, RequiredBias], others: dict[str, RequiredBias]) -> str | None:
    """Return why two sets of required biases cannot share a chip, or None if they can."""
    for bias, required in biases.items():
        other = others.get(bias, required)
        if not _same(other.value, required.value):
            return (
                f"{required.needed_by} needs {bias} {required.value} and "
                f"{other.needed_by} needs {other.value}, "
                "but a chip has one such bias"
            )
    return None


def required_biases(network: Network, name: str) -> dict[str, RequiredBias]:
    """Return the biases that a population and the projections into it need, by name."""
    population, needed_by = network.populations[name], f"population '{name}'"
    biases = {key: RequiredBias(getattr(population, key), needed_by) for key in Neuron.model_fields}
    for projection in network.projections:
        if projection.target == name:
            needed_by = f"projection '{projection.label}'"
            asked = {
                bias: RequiredBias(value, needed_by) for bias, value in _synapse_biases(projection)
            }
            if reason := bias_conflict(biases, asked):
                raise SomchipError(f"{reason}, and both end on '{name}'. Give them the same value.")
            biases = asked | biases
    return biases


def _synapse_biases(projection: Projection) -> Iterator[tuple[str, object]]:
    """Yield the name and the value of each bias that a projection needs of its target's chip."""
    yield f"{projection.kind} tau", projection.tau
    yield f"{projection.kind} rise", f"{projection.rise_ms:.9g} ms"
    if projection.kind == "plastic":
        yield "plastic weight", projection.weight
        yield "plastic low", projection.low
        for key in Learning.model_fields:
            yield f"learning.{key}", getattr(projection.learning, key)


def _same(one: object, other: object) -> bool:
    """Return whether two values are equal, apart from the rounding that rescaling leaves."""
    if isinstance(one, Rate) and isinstance(other, Rate):
        one, other = one.hz, other.hz
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return one == other


@dataclass(eq=False)
class Part:
    """The members of one population that go on one chip.

    Attributes:
        demand: What the whole population needs.
        size: How many of its neurons go on this chip.
        rows: Their neuron numbers across the board if they are pinned, or else None.
        members: Their indices in the population. Empty until the population is cut into tiles.
    """

    demand: Demand
    size: int
    rows: Ints | None = None
    members: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(eq=False)
class ChipPlan:
    """One chip's populations, its multiplexer setting, and the rows of its usable neurons."""

    multiplexer: int
    usable: Ints
    parts: list[Part] = field(default_factory=list)

    @property
    def neurons(self) -> int:
        """How many neurons are taken."""
        return sum(part.size for part in self.parts)

    @property
    def pinned(self) -> Ints:
        """The rows that pinned populations have taken."""
        rows = (part.rows for part in self.parts if part.rows is not None)
        return np.concatenate([np.empty(0, np.int64), *rows])

    @property
    def biases(self) -> dict[str, RequiredBias]:
        """The biases that the populations on this chip need."""
        return {
            bias: required
            for part in self.parts[::-1]
            for bias, required in part.demand.biases.items()
        }

    @property
    def excitatory(self) -> list[SlotNeeds]:
        """What each population on this chip needs of the excitatory slots."""
        return [part.demand.excitatory for part in self.parts]

    def conflict_with(self, demand: Demand, layout: Layout) -> str | None:
        """Return why a population cannot share this chip's biases, or None if it can."""
        needs = [*self.excitatory, demand.excitatory]
        return bias_conflict(self.biases, demand.biases) or slot_shortage(
            needs, self.multiplexer, layout
        )
