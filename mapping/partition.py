"""Stage 2: share the neurons out over chips, and set each chip's multiplexer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Ints
from somchip.mapping.demands import Demand, Wish, clash
from somchip.mapping.matching import usable_rows
from somchip.mapping.network import Network


class TooFewChipsError(SomchipError):
    """The network would fit a board with more chips."""

    def __init__(self, problem: str, chips: int, remedy: str, larger: str | None = None) -> None:
        larger = larger or f"a board with {counted(chips, 'chip')}"
        super().__init__(f"{problem} Use {larger}, or {remedy}.")
        self.problem, self.chips, self.remedy = problem, chips, remedy

    def __reduce__(self) -> tuple[type[SomchipError], tuple[str]]:
        return SomchipError, (str(self),)


class TooFewMeasuredError(TooFewChipsError):
    """The network would fit if more of the board's chips were calibrated."""


class Part(NamedTuple):
    """Some members of one population."""

    population: str
    members: range


@dataclass(eq=False)
class ChipPlan:
    """What goes on one chip, and the rows of the neurons that it may go on."""

    multiplexer: int
    usable: Ints
    parts: list[Part] = field(default_factory=list)
    wishes: dict[str, Wish] = field(default_factory=dict)

    @property
    def neurons(self) -> int:
        """How many neurons are taken."""
        return sum(len(part.members) for part in self.parts)


def check_size(network: Network, board: Board) -> None:
    """Refuse, before any connection is made, more neurons than the board has."""
    neurons = sum(population.size for population in network.populations.values())
    chips = -(-neurons // board.layout.neurons)
    if chips > board.chips:
        first, *others = network.populations
        subject = "the network" if others else f"population '{first}'"
        raise TooFewChipsError(
            f"{subject} has {neurons:,} neurons; a chip has {board.layout.neurons}, so they need "
            f"{counted(chips, 'chip')}; board '{board.name}' has {board.chips}.",
            chips,
            f"at most {counted(board.chips * board.layout.neurons, 'neuron')}",
        )


def partition(
    demands: Sequence[Demand], board: Board, estimates: Estimates | None
) -> tuple[ChipPlan, ...]:
    """Fill chips in order. Populations with the longest rows go first, and others join them."""
    settings = {demand: _multiplexer(demand, board, estimates) for demand in demands}
    chips: list[ChipPlan] = []
    for demand in sorted(demands, key=lambda demand: -demand.plastic):
        waiting, setting = range(demand.size), settings[demand]
        for chip in chips:
            if not clash(chip.wishes, demand.wishes):
                waiting = _take(chip, demand, waiting)
        while waiting:
            usable = usable_rows(board.layout, estimates, len(chips), setting, demand.plastic)
            chips.append(ChipPlan(setting, usable))
            waiting = _take(chips[-1], demand, waiting)
    if estimates is None:
        if len(chips) > board.chips:
            raise _refusal(settings, chips, board)
    elif len(chips) > (measured := estimates.alive.size // board.layout.neurons):
        partition(demands, board, None)  # if the chips' health is not to blame, say what is
        raise _too_few_measured(chips, measured, board)
    return tuple(chips)


def _take(chip: ChipPlan, demand: Demand, waiting: range) -> range:
    room = chip.usable.size - chip.neurons
    if members := waiting[:room]:
        chip.parts.append(Part(demand.population, members))
        chip.wishes = demand.wishes | chip.wishes
    return waiting[room:]


def _multiplexer(demand: Demand, board: Board, estimates: Estimates | None) -> int:
    """The setting that leaves most neurons with enough live plastic synapses."""
    layout = board.layout
    most = layout.plastic << layout.max_multiplexer
    if demand.plastic > most:
        raise SomchipError(
            f"{_row_too_short(demand, board)} Merging {1 << layout.max_multiplexer} rows, the "
            f"most that the multiplexer can, gives {most}. Use at most {most} inputs."
        )
    return max(
        (m for m in range(layout.max_multiplexer + 1) if demand.plastic <= layout.plastic << m),
        key=lambda m: usable_rows(layout, estimates, 0, m, demand.plastic).size,
    )


def _too_few_measured(chips: list[ChipPlan], measured: int, board: Board) -> SomchipError:
    usable = sum(chip.usable.size for chip in chips[:measured])
    problem = (
        f"the profile covers {counted(measured, 'chip')} with {counted(usable, 'usable neuron')}, "
        f"and the network needs {counted(len(chips), 'chip')}"
    )
    if len(chips) <= board.chips:
        return TooFewMeasuredError(
            f"{problem}.", len(chips), "fewer neurons", "a profile of the whole board"
        )
    problem = f"{problem}; board '{board.name}' has {board.chips}."
    return TooFewChipsError(problem, len(chips), "another --chip, or fewer neurons")


def _row_too_short(demand: Demand, board: Board) -> str:
    return (
        f"population '{demand.population}' needs {demand.plastic:,} plastic synapses per neuron; "
        f"a row has {board.layout.plastic}."
    )


def _refusal(settings: dict[Demand, int], chips: list[ChipPlan], board: Board) -> TooFewChipsError:
    layout, needed = board.layout, len(chips)
    shortfall = f"{counted(needed, 'chip')}; board '{board.name}' has {board.chips}."
    for chip in chips[1:]:
        if reason := clash(chips[0].wishes, chip.wishes):
            problem = f"{reason}, so the network needs {shortfall}"
            return TooFewChipsError(problem, needed, "give them the same value")
    demand = max(settings, key=lambda demand: settings[demand])
    setting, neurons = settings[demand], sum(chip.neurons for chip in chips)
    fits = max(m for m in range(setting) if neurons <= board.chips * (layout.neurons >> m))
    groups = "pairs" if setting == 1 else f"groups of {1 << setting}"
    whose = "its" if neurons == demand.size else "the network's"
    return TooFewChipsError(
        f"{_row_too_short(demand, board)} Merging rows in {groups} gives "
        f"{layout.plastic << setting} but leaves {layout.neurons >> setting} neurons per chip, "
        f"so {whose} {neurons:,} neurons need {shortfall}",
        needed,
        f"at most {layout.plastic << fits} inputs",
    )
