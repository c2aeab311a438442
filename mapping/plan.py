"""The plan for one chip, which the partition stage fills."""

from dataclasses import dataclass, field

import numpy as np

from somchip.hwmodel.board import Layout
from somchip.hwmodel.records import Ints
from somchip.mapping.demands import Demand, Wish, clash
from somchip.mapping.depressing import Needs, crowding


@dataclass(eq=False)
class Part:
    """So many members of one population, with the rows that they are pinned to, if any."""

    demand: Demand
    size: int
    rows: Ints | None = None
    members: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(eq=False)
class ChipPlan:
    """What goes on one chip, and the rows of the neurons that it may go on."""

    multiplexer: int
    usable: Ints
    parts: list[Part] = field(default_factory=list)

    @property
    def neurons(self) -> int:
        """How many neurons are taken."""
        return sum(part.size for part in self.parts)

    @property
    def pinned(self) -> Ints:
        """The rows that are spoken for."""
        rows = (part.rows for part in self.parts if part.rows is not None)
        return np.concatenate([np.empty(0, np.int64), *rows])

    @property
    def wishes(self) -> dict[str, Wish]:
        """The biases that the residents need."""
        return {
            bias: wish for part in self.parts[::-1] for bias, wish in part.demand.wishes.items()
        }

    @property
    def excitatory(self) -> list[Needs]:
        """What each resident needs of the excitatory slots."""
        return [part.demand.excitatory for part in self.parts]

    def objection(self, demand: Demand, layout: Layout) -> str | None:
        """Why a population cannot share the residents' biases, or None if it can."""
        needs = [*self.excitatory, demand.excitatory]
        return clash(self.wishes, demand.wishes) or crowding(needs, self.multiplexer, layout)
