"""The plan for one chip, which the partition stage fills."""

from dataclasses import dataclass, field

import numpy as np

from somchip.hwmodel.board import Layout
from somchip.hwmodel.records import Ints
from somchip.mapping.demands import Demand, Wish, clash
from somchip.mapping.depressing import Needs, crowding


@dataclass(eq=False)
class Part:
    """The members of one population that go on one chip, and their pinned rows, if any."""

    demand: Demand
    size: int
    rows: Ints | None = None
    members: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(eq=False)
class ChipPlan:
    """The populations that go on one chip, its multiplexer setting, and the rows of its usable
    neurons.
    """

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
    def biases(self) -> dict[str, Wish]:
        """The biases that the populations on this chip need."""
        return {
            bias: required
            for part in self.parts[::-1]
            for bias, required in part.demand.biases.items()
        }

    @property
    def excitatory(self) -> list[Needs]:
        """What each population on this chip needs of the excitatory slots."""
        return [part.demand.excitatory for part in self.parts]

    def conflict_with(self, demand: Demand, layout: Layout) -> str | None:
        """Return why a population cannot share this chip's biases, or None if it can."""
        needs = [*self.excitatory, demand.excitatory]
        return clash(self.biases, demand.biases) or crowding(needs, self.multiplexer, layout)
