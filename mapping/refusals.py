"""The compiler's errors for a network that needs more chips than the board or the profile has.

A *profile* is a calibration, and may cover only some chips. A *row* is one neuron's synapses, and a
*slot* is one of them.
"""

from collections.abc import Sequence
from itertools import combinations

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted
from somchip.mapping.demands import ChipPlan, Demand, bias_conflict, slot_shortage
from somchip.mapping.network import Network

_SHARE = "'shared: true', with which the inputs of a neuron depress one another"

#: The compiler compares populations in pairs, so many more than this would take minutes.
MAX_POPULATIONS = 1024


class TooFewChipsError(SomchipError):
    """The network would fit a board with more chips.

    `problem` says what does not fit, `chips` is how many are needed, and `remedy` is another way
    out.
    """

    def __init__(self, problem: str, chips: int, remedy: str, larger: str | None = None) -> None:
        larger = larger or f"a board with {counted(chips, 'chip')}"
        super().__init__(f"{problem} Use {larger}, or {remedy}.")
        self.problem, self.chips, self.remedy = problem, chips, remedy

    def __reduce__(self) -> tuple[type[SomchipError], tuple[str]]:
        """Return the recipe that pickles this error as a plain `SomchipError` with its message."""
        return SomchipError, (str(self),)


class TooFewMeasuredError(TooFewChipsError):
    """The network would fit if more of the board's chips were calibrated."""


def check_size(network: Network, board: Board) -> None:
    """Refuse, before any connection is made, too many populations, source events or neurons."""
    if len(network.populations) > MAX_POPULATIONS:
        raise SomchipError(
            f"the network has {len(network.populations):,} populations; the limit is "
            f"{MAX_POPULATIONS:,}. Join those that have the same parameters, and connect them by "
            "matrices."
        )
    for name, sources in network.sources.items():
        for source in sources:
            source.check_fits(network.inputs[name], source.rates(network.inputs[name]).sum())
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
    for name, population in network.populations.items():
        if population.pin and (last := max(population.pin.chip)) >= board.chips:
            raise TooFewChipsError(
                f"population '{name}' is pinned to chip {last}, counted from 0; "
                f"board '{board.name}' has {board.chips}.",
                last + 1,
                "another pin",
            )


def too_few_measured(chips: Sequence[ChipPlan], measured: int, board: Board) -> SomchipError:
    """Return the error for a network that needs more chips than the profile covers."""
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


def row_too_short(demand: Demand, board: Board) -> str:
    """Return the first sentence of a message about a population that needs merged rows."""
    return (
        f"population '{demand.population}' needs {demand.plastic:,} plastic synapses per neuron; "
        f"a row has {board.layout.plastic}."
    )


def too_crowded(demand: Demand, board: Board) -> SomchipError:
    """Return the error for a population with more depressing connections than its rows can hold."""
    most = board.layout.max_multiplexer
    reason, way_out = slot_shortage([demand.excitatory], most, board.layout), "fewer such uses"
    if len(demand.excitatory) <= board.layout.excitatory:
        reason = f"even with {1 << most} rows merged, {reason}"
        way_out = f"fewer connections, or {_SHARE}"
    return SomchipError(
        f"each depressing connection to population '{demand.population}' takes a synapse of its "
        f"own, and each slot has one weight and depth: {reason}. Use {way_out}."
    )


def too_few_chips(
    settings: dict[Demand, int], chips: Sequence[ChipPlan], board: Board
) -> TooFewChipsError:
    """Return the error, with its likely cause, for a network that the board is too small for."""
    layout, needed = board.layout, len(chips)
    shortfall = f"{counted(needed, 'chip')}; board '{board.name}' has {board.chips}."
    for one, other in combinations(chips, 2):
        if reason := bias_conflict(one.biases, other.biases):
            problem = f"{reason}, so the network needs {shortfall}"
            return TooFewChipsError(problem, needed, "give them the same value")
        if reason := slot_shortage(
            one.excitatory + other.excitatory, layout.max_multiplexer, layout
        ):
            problem = f"on one chip {reason}, so the network needs {shortfall}"
            return TooFewChipsError(problem, needed, "fewer kinds of excitatory connection")
    demand = max(settings, key=lambda demand: settings[demand])
    setting, neurons = settings[demand], sum(chip.neurons for chip in chips)
    if any(slot_shortage([demand.excitatory], m, layout) for m in range(setting)[-1:]) or (
        slot_shortage([each.excitatory for each in settings], setting, layout)
    ):
        problem = (
            "each depressing connection takes a synapse of its own. With the slots and merged "
            f"rows that this needs, the network's {neurons:,} neurons need {shortfall}"
        )
        return TooFewChipsError(problem, needed, _SHARE)
    if not setting:
        problem = f"with its pinned populations, the network needs {shortfall}"
        return TooFewChipsError(problem, needed, "pin fewer")
    fits = max(m for m in range(setting) if neurons <= board.chips * (layout.neurons >> m))
    groups = "pairs" if setting == 1 else f"groups of {1 << setting}"
    whose = "its" if neurons == demand.size else "the network's"
    return TooFewChipsError(
        f"{row_too_short(demand, board)} Merging rows in {groups} gives "
        f"{layout.plastic << setting} but leaves {layout.neurons >> setting} neurons per chip, "
        f"so {whose} {neurons:,} neurons need {shortfall}",
        needed,
        f"at most {layout.plastic << fits} inputs",
    )
