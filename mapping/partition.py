"""The compiler stage that shares the neurons out over chips, and sets each chip's multiplexer.

A population that spans several chips is cut into compact tiles of its grid.

Each neuron has one *row* of synapses. The *multiplexer* merges rows, which leaves a chip fewer
neurons with more synapses each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count, islice, permutations

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Time
from somchip.mapping.bus_budget import allowance
from somchip.mapping.demands import ChipPlan, Demand, Part, depresses, slot_shortage
from somchip.mapping.matching import usable_rows
from somchip.mapping.network import Pin
from somchip.mapping.refusals import row_too_short, too_crowded, too_few_chips, too_few_measured


def even_shares(total: int, rooms: Sequence[int]) -> list[int]:
    """Return `total` split as evenly as the capacities in `rooms` allow.

    Even shares leave each chip some spare neurons.
    """
    shares = [0] * len(rooms)
    for served, chip in enumerate(sorted(range(len(rooms)), key=lambda chip: (rooms[chip], -chip))):
        shares[chip] = min(rooms[chip], total // (len(rooms) - served))
        total -= shares[chip]
    return shares


def cut_tiles(shape: tuple[int, ...], sizes: Sequence[int]) -> list[Ints]:
    """Cut a grid into tiles of the given sizes, and return each tile's row-major members.

    Each cut goes across the longest side.
    """
    cells = np.indices(shape).reshape(len(shape), -1)

    def cut(members: Ints, sizes: Sequence[int]) -> list[Ints]:
        """Return the members of each tile, by cutting these members in two recursively."""
        if len(sizes) == 1:
            return [np.sort(members)]
        half, positions = len(sizes) // 2, cells[:, members]
        order = np.lexsort((members, positions[np.ptp(positions, axis=1).argmax()]))
        near, far = np.split(members[order], [sum(sizes[:half])])
        return cut(near, sizes[:half]) + cut(far, sizes[half:])

    return cut(np.arange(cells.shape[1]), sizes)


#: Packing populations that clash is graph colouring. This many orders are all those of five.
_ORDERS = 120


def partition(
    demands: Sequence[Demand], board: Board, estimates: Estimates | None, wait: Time
) -> tuple[ChipPlan, ...]:
    """Return a plan for each chip. Several orders of filling are tried, and the fewest chips win.

    On a bus that queues, idle chips are then added wherever a volley would take longer than `wait`.
    """
    settings = {demand: _multiplexer(demand, board, estimates) for demand in demands}
    # Long rows and many biases are hardest to place. The others can join them.
    loose = sorted(
        (d for d in demands if not d.pin),
        key=lambda d: (-settings[d] * depresses(d.excitatory), -d.plastic, -len(d.biases)),
    )
    fewest = -(-sum(d.size << settings[d] for d in demands) // board.layout.neurons)
    chips: list[ChipPlan] = []
    for order in islice(permutations(loose), _ORDERS):
        attempt = _Packing(board, estimates, settings).fill(order)
        chips = attempt if not chips or len(attempt) < len(chips) else chips
        if len(chips) <= fewest:
            break

    if estimates is None:
        if len(chips) > board.chips:
            raise too_few_chips(settings, chips, board)
    elif len(chips) > (measured := estimates.alive.size // board.layout.neurons):
        partition(demands, board, None, wait)  # raises the real cause, if it is not bad neurons
        raise too_few_measured(chips, measured, board)
    if board.mapper.queue:
        _spread({demand: settings[demand] for demand in loose}, chips, board, estimates, wait)
    for demand in demands:
        _tile(demand, chips)
    return tuple(chips)


def _spread(
    settings: dict[Demand, int],
    chips: list[ChipPlan],
    board: Board,
    estimates: Estimates | None,
    wait: Time,
) -> None:
    """Give each idle chip to the population whose volley is slowest, while that helps."""
    homes = {d: sum(part.demand is d for chip in chips for part in chip.parts) for d in settings}
    known = estimates.alive.size // board.layout.neurons if estimates else board.chips
    for number in range(len(chips), known):
        slow = [
            demand
            for demand, count in homes.items()
            if count < demand.size
            and count * board.mapper.chip_events_per_tick < board.mapper.events_per_tick
            and demand.volley > count * allowance(board, count, wait)
        ]
        if not slow:
            return
        demand = max(slow, key=lambda demand: demand.volley / homes[demand])
        usable = _usable(board, estimates, number, settings[demand], [demand])
        chips.append(ChipPlan(settings[demand], usable, [Part(demand, 0)]))
        homes[demand] += 1


@dataclass(eq=False)
class _Packing:
    """One attempt at filling chips, which are opened by number, past the board's last if need be.

    `settings` is the multiplexer setting that each population needs, and `chips` holds the plans so
    far by chip number.
    """

    board: Board
    estimates: Estimates | None
    settings: dict[Demand, int]
    chips: dict[int, ChipPlan] = field(default_factory=dict)

    def fill(self, order: Sequence[Demand]) -> list[ChipPlan]:
        """Place the pinned populations, then the others in this order.

        Return the plans of the chips.
        """
        pins = {demand: demand.pin for demand in self.settings if demand.pin}
        for number in {number for pin in pins.values() for number in pin.chip}:
            self._open(number, [demand for demand, pin in pins.items() if number in pin.chip])
        for demand in sorted(pins, key=lambda d: (pins[d].neuron is None, len(pins[d].chip))):
            self._pin(demand, pins[demand])
        for demand in order:
            waiting = demand.size
            for number in sorted(self.chips):
                waiting -= self._take(number, demand, waiting)
            while waiting:
                number = next(number for number in count() if number not in self.chips)
                self._open(number, [demand])
                waiting -= self._take(number, demand, waiting)
        unused = np.empty(0, np.int64)
        return [self.chips.get(n, ChipPlan(0, unused)) for n in range(max(self.chips) + 1)]

    def _usable(self, number: int, multiplexer: int, demands: Sequence[Demand]) -> Ints:
        """Return the rows of the neurons on a chip that could serve all these populations."""
        return _usable(self.board, self.estimates, number, multiplexer, demands)

    def _open(self, number: int, demands: Sequence[Demand]) -> None:
        setting = max(self.settings[demand] for demand in demands)
        self.chips[number] = ChipPlan(setting, self._usable(number, setting, demands))

    def _take(self, number: int, demand: Demand, waiting: int) -> int:
        """Put as many members on a chip as it can take, and return how many that is."""
        chip, layout = self.chips[number], self.board.layout
        if not waiting or chip.neurons == chip.usable.size or chip.conflict_with(demand, layout):
            return 0
        usable = np.intersect1d(chip.usable, self._usable(number, chip.multiplexer, [demand]))
        taken = min(waiting, usable.size - chip.neurons)
        if taken <= 0 or not np.isin(chip.pinned, usable).all():
            return 0
        chip.usable = usable
        chip.parts.append(Part(demand, taken))
        return taken

    def _pin(self, demand: Demand, pin: Pin) -> None:
        chips = [self.chips[number] for number in pin.chip]
        where = (
            f"population '{demand.population}' is pinned to chip {' and '.join(map(str, pin.chip))}"
        )
        for chip in chips:
            if reason := chip.conflict_with(demand, self.board.layout):
                raise SomchipError(f"{where}, where {reason}. Pin them to different chips.")
        rooms = [chip.usable.size - chip.neurons for chip in chips]
        if sum(rooms) < demand.size:
            raise SomchipError(
                f"{where}, with room for {counted(sum(rooms), 'neuron')}, but has {demand.size:,}. "
                "Pin it to more chips."
            )
        rows = None
        if pin.neuron is not None:
            (chip,), first = chips, pin.chip[0] * self.board.layout.neurons
            neurons = pin.neuron + (np.arange(demand.size) << chip.multiplexer)
            rows = first + neurons
            if (missing := np.setdiff1d(rows, np.setdiff1d(chip.usable, chip.pinned))).size:
                raise SomchipError(
                    f"{where}, neurons {neurons[0]} to {neurons[-1]}, but neuron "
                    f"{missing[0] - first} is taken, dead, merged into another or past the end. "
                    "Start at another neuron, or give the chip alone."
                )
        for chip, share in zip(chips, even_shares(demand.size, rooms), strict=True):
            chip.parts += [Part(demand, share, rows)] if share else []


def _usable(
    board: Board,
    estimates: Estimates | None,
    chip: int,
    multiplexer: int,
    demands: Sequence[Demand],
) -> Ints:
    """Return the rows of a chip's neurons that could serve every one of some populations."""
    layout = board.layout
    rows = usable_rows(layout, estimates, chip, multiplexer, max(d.plastic for d in demands))
    measured = estimates and chip * layout.neurons < estimates.alive.size
    if estimates and measured and any(depresses(demand.excitatory) for demand in demands):
        merged = rows[:, None] + np.arange(1 << multiplexer)
        return rows[estimates.gain[merged, layout.inhibitory : layout.fixed].all(axis=(1, 2))]
    return rows


def _tile(demand: Demand, chips: Sequence[ChipPlan]) -> None:
    """Even out a population's shares of its chips, and give each chip a compact tile of members."""
    homes = [(chip, part) for chip in chips for part in chip.parts if part.demand is demand]
    rooms = [part.size + chip.usable.size - chip.neurons for chip, part in homes]
    for (chip, part), share in zip(homes, even_shares(demand.size, rooms), strict=True):
        part.size = share
        if not share:
            chip.parts.remove(part)
    parts = [part for _, part in homes if part.size]
    for part, members in zip(parts, cut_tiles(demand.shape, [p.size for p in parts]), strict=True):
        part.members = members


def _multiplexer(demand: Demand, board: Board, estimates: Estimates | None) -> int:
    """Return the multiplexer setting that leaves the most neurons with enough live synapses."""
    layout = board.layout
    most = layout.plastic << layout.max_multiplexer
    if demand.plastic > most:
        raise SomchipError(
            f"{row_too_short(demand, board)} Merging {1 << layout.max_multiplexer} rows, the "
            f"most that the multiplexer can, gives {most}. Use at most {most} inputs."
        )
    roomy = [
        m
        for m in range(layout.max_multiplexer + 1)
        if demand.plastic <= layout.plastic << m
        and not slot_shortage([demand.excitatory], m, layout)
    ]
    if not roomy:
        raise too_crowded(demand, board)
    return max(roomy, key=lambda m: _usable(board, estimates, 0, m, [demand]).size)
