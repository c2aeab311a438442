"""Turns the circuits, mapper rows and hard wires of some chips into the kernel's cells and routes.

A mapper with a queue must serve its rows in the table's own order. `ordered_table` keeps that
order, and cuts each source's rows into *legs* that can be delivered as a whole.

A *mapper row* is an entry of the routing table, from a source to one *slot* (synapse) of a neuron.
In the *kernel*, the compiled simulation loop, a *cell* is a neuron's place in memory and a *route*
is a connection. Other `rows` are neurons, numbered across the board.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import (
    SourcedRoutes,
    grouped,
    joined,
    merged,
    sorted_ranks,
    stirred,
    tallies,
)
from somchip.backends.emulator.memory import LANES, OrderedTable, cell_of
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import slot_classes
from somchip.hwmodel.circuits import Circuits
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.fixedpoint import FRACTION_BITS, WHOLE
from somchip.hwmodel.records import Bools, Int32s, Ints
from somchip.hwmodel.wiring import hard_wires


@dataclass(frozen=True, eq=False)
class ChipGroup:
    """Chips that one kernel runs, with the circuits of their whole board.

    `first_neuron` and `first_row` count those of other boards that come before them in the kernel.
    """

    deployment: Deployment
    circuits: Circuits
    chips: range
    first_neuron: int = 0
    first_row: int = 0

    @property
    def rows(self) -> slice:
        """The rows of these chips, as a slice of the board's rows."""
        size = self.deployment.board.layout.neurons
        return slice(self.chips.start * size, self.chips.stop * size)

    @property
    def neurons(self) -> Ints:
        """The addresses of the neurons in use on these chips, ascending."""
        named = self.deployment.neurons
        chip = named >> self.deployment.board.mapper.shift
        return named[(chip >= self.chips.start) & (chip < self.chips.stop)]

    def has_state(self, target: Ints) -> Bools:
        """Return a mask of the synapse addresses that are plastic or depress.

        Those have a state, so they must take their events one at a time.
        """
        board, depth = self.deployment.board, self.circuits.depth
        if not depth.any():
            return addresses.is_plastic(board, target)
        stateful = np.ones(self.circuits.weight.shape, bool)
        stateful[:, : board.layout.inhibitory] = False
        stateful[:, board.layout.inhibitory : board.layout.fixed] = depth > 0
        return stateful[addresses.synapse_position(board, target)]

    def cell_of_row(self, row: Ints) -> Ints:
        """Return the cell, in the kernel's memory, of the neuron in each row."""
        everyone = addresses.neuron_row(self.deployment.board, self.neurons)
        cells = np.zeros(self.rows.stop, np.int64)
        cells[everyone] = cell_of(self.first_neuron + np.arange(everyone.size))
        return cells[row]


def set_parameters(cells: Int32s, group: ChipGroup) -> None:
    """Write the parameters of a group's neurons into the kernel's blocks."""
    circuits = group.circuits
    rows = addresses.neuron_row(group.deployment.board, group.neurons)
    cell = group.cell_of_row(rows)
    for field, values in {
        at.RISE_KEPT: _kept(circuits.rise_rate),
        at.FALL_KEPT: _kept(circuits.fall_rate),
        at.FALL_RATE: circuits.fall_rate,
        at.MEMBRANE_RATE: circuits.membrane_rate,
        at.CALCIUM_KEPT: _kept(circuits.calcium_rate),
        at.CALCIUM_JUMP: circuits.calcium_jump,
        at.ALIVE: circuits.alive,
        at.OHMIC: -circuits.ohmic,  # all bits set, to mask V with
        at.OFFSET: circuits.offset,
        at.THRESHOLD: circuits.threshold,
        at.RESET: circuits.reset,
        at.FLOOR: circuits.floor,
        at.REFRACTORY: circuits.refractory_ticks,
        at.NOISE_GAIN: circuits.noise_gain,
        at.THETA_V: circuits.theta_v,
        at.UP_WINDOW: circuits.up_window,
        at.DOWN_WINDOW: circuits.down_window,
        at.ADAPTATION_KEPT: _kept(circuits.adaptation_rate),
        at.ADAPTATION_JUMP: circuits.adaptation_jump,
    }.items():
        for number, vector in enumerate(np.atleast_2d(values[rows].T)):
            cells[cell + field + number * LANES] = vector
    cells[cell + at.NOISE_KEY] = stirred(draws.key(group.neurons))


def _kept(rate: Int32s) -> Int32s:
    """Return the share of a level that is left after one tick of decay, in units of 2^-32."""
    # With no rate at all, one unit less than all of a level still rounds to all of it.
    kept = (WHOLE - rate.astype(np.int64)) << 32 - FRACTION_BITS
    return np.asarray(np.minimum(kept, 0xFFFFFFFF).astype(np.int32))


#: A small batch also stays in the cache, but each one costs a pass over the whole table.
LEAST_ROWS, _MOST_BATCHES = 1 << 17, 48


def batches(table: MapperTable, sources: Ints) -> Iterator[tuple[Ints, MapperTable]]:
    """Yield consecutive parts of the ascending `sources`, each with its rows of the table.

    Laying out a table takes ten times its own memory, so a large one is done in batches.
    """
    count = min(len(table) // LEAST_ROWS, sources.size, _MOST_BATCHES)
    if count < 2:
        yield sources, table
        return
    parts, batch = np.array_split(sources, count), np.empty(len(table), np.uint8)
    edges = np.array([part[0] for part in parts[1:]], table.source.dtype)
    for start in range(0, len(table), LEAST_ROWS):
        rows = slice(start, start + LEAST_ROWS)
        batch[rows] = np.searchsorted(edges, table.source[rows], side="right")
    for number, part in enumerate(parts):
        mine = np.flatnonzero(batch == number)
        yield part, MapperTable(table.source[mine], table.target[mine], table.probability[mine])


def mapper_routes(deployment: Deployment) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """Return the index at which each source's routes begin, and the routes of a mapper alone.

    A route's ``stage`` is its synapse, counted row by row across the board.
    """
    sources = np.concatenate([deployment.neurons, deployment.lines])
    sender, target, code = _sorted(deployment.mapper, sources)
    routes = counting_routes(deployment, sources[sender], target, code)
    return grouped(sources.size, merged(SourcedRoutes(sender, routes)))


def group_routes(
    group: ChipGroup, table: MapperTable, sources: Ints, numbers: Ints
) -> Iterator[tuple[SourcedRoutes, SourcedRoutes]]:
    """Yield the fixed and the plastic routes into a group of chips, in batches.

    `sources` are the senders' addresses, and `numbers` their numbers in the kernel.
    """
    wires, first = wired_routes(group), 0
    for part, rows in batches(table, sources):
        sender, target, code = _sorted(rows, part)
        own, learns = numbers[first : first + part.size], group.has_state(target)
        fixed, plastic = (
            SourcedRoutes(
                own[sender[kind]], make(group, part[sender[kind]], target[kind], code[kind])
            )
            for make, kind in ((fixed_routes, ~learns), (plastic_routes, learns))
        )
        heard = (each.select(np.isin(each.source, part)) for each in wires)
        wired = [
            SourcedRoutes(own[np.searchsorted(part, source)], routes) for source, routes in heard
        ]
        first += part.size
        yield joined([fixed, *wired]), plastic


def _sorted(table: MapperTable, sources: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the table's sorted rows as arrays: index in `sources`, target and probability."""
    # All three columns in one key, since sorting values is far faster than sorting indices.
    sender, target = np.searchsorted(sources, table.source), table.target.astype(np.int64)
    keys = np.sort(sender << 40 | target << 8 | table.probability)
    return keys >> 40, keys >> 8 & 0xFFFFFFFF, keys & 0xFF


def _new_routes(
    kind: np.dtype[np.void], deployment: Deployment, source: Ints, target: Ints, code: Ints
) -> NDArray[np.void]:
    """Return routes for sorted mapper rows, with their chances and the keys of their draws."""
    routes = np.zeros(source.size, kind)
    certain = deployment.board.mapper.certain
    routes["chance"] = code * at.ALWAYS // certain
    random = np.flatnonzero(code < certain)
    rank = sorted_ranks(source << 32 | target)[random]
    routes["key"][random] = draws.key(source[random], target[random], rank).astype(np.uint32)
    return routes


def counting_routes(
    deployment: Deployment, source: Ints, target: Ints, code: Ints
) -> NDArray[np.void]:
    """Return routes for sorted mapper rows, each of which adds 1 at its synapse's index on the
    board.
    """
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    routes["stage"], routes["weight"] = row * deployment.board.layout.slots + slot, 1
    return routes


def fixed_routes(group: ChipGroup, source: Ints, target: Ints, code: Ints) -> NDArray[np.void]:
    """Return routes for sorted mapper rows to fixed synapses."""
    deployment, circuits = group.deployment, group.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    stage = at.FIRST_STAGE + slot_classes(deployment.board.layout)[slot] * LANES
    routes["stage"] = group.cell_of_row(deployment.owners[row]) + stage
    routes["weight"] = circuits.weight[row, slot]
    return routes


def wired_routes(group: ChipGroup) -> list[SourcedRoutes]:
    """Return the routes of each kind of hard wire that is on, with addresses as their sources."""
    board, found = group.deployment.board, []
    for chip in group.chips:
        first_row = chip * board.layout.neurons
        for wires in hard_wires(board.layout, group.deployment.biases[chip]):
            row = first_row + wires.target
            routes = np.zeros(row.size, at.FIXED_ROUTE)
            routes["chance"] = at.ALWAYS
            stage = at.FIRST_STAGE + wires.synapse_class * LANES
            routes["stage"] = group.cell_of_row(row) + stage
            routes["weight"] = group.circuits.wired_weight[row, wires.entry]
            found.append(
                SourcedRoutes(addresses.neuron_address(board, first_row + wires.source), routes)
            )
    return found


def plastic_routes(group: ChipGroup, source: Ints, target: Ints, code: Ints) -> NDArray[np.void]:
    """Return routes for sorted mapper rows to plastic or depressing synapses."""
    deployment, circuits = group.deployment, group.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    layout = deployment.board.layout
    owner, column = deployment.owners[row], np.maximum(slot - layout.fixed, 0)
    routes = _new_routes(at.PLASTIC_ROUTE, deployment, source, target, code)
    routes["cell"] = group.cell_of_row(owner)
    place = row - group.rows.start + group.first_row
    routes["synapse"] = place * layout.plastic + column
    routes["low"], routes["high"] = circuits.low_weight[row, column], circuits.weight[row, slot]
    routes["a"], routes["b"] = circuits.a[row, column], circuits.b[row, column]
    routes["theta_state"], routes["drift"] = circuits.theta_state[row, column], circuits.drift[row]

    depressing = np.flatnonzero(slot < layout.fixed)
    row, column = row[depressing], slot[depressing] - layout.inhibitory
    routes["synapse"][depressing] = place[depressing] * layout.excitatory + column
    routes["depth"][depressing] = circuits.depth[row, column]
    routes["drift"][depressing] = circuits.recovery_rate[row, column]
    return routes


#: Longer legs fill their vectors better, but more rows go one by one where a tick's time ends.
_LEGS_IN_A_TICK, _LEAST_LEG = 3, 16


def ordered_table(
    deployment: Deployment, group: ChipGroup | None = None
) -> tuple[OrderedTable, SourcedRoutes, SourcedRoutes]:
    """Return the table of a mapper with a queue, and its fixed and its plastic routes.

    The source of each route is its leg. Without a `group`, every row is fixed and its ``stage`` is
    as in `mapper_routes`.
    """
    table, mapper = deployment.mapper, deployment.board.mapper
    sources = np.concatenate([deployment.neurons, deployment.lines])
    sender = np.searchsorted(sources, table.source)
    served = np.argsort(sender, kind="stable")
    sender, target, code = sender[served], table.target[served], table.probability[served]
    first = np.searchsorted(sender, np.arange(sources.size + 1))

    most = min(mapper.events_per_tick, mapper.chip_events_per_tick * deployment.chips)
    leg_bits = max(most // _LEGS_IN_A_TICK, _LEAST_LEG).bit_length() - 1
    first_leg = np.concatenate([[0], np.cumsum(-(-np.diff(first) >> leg_bits))])
    leg = first_leg[sender] + (np.arange(sender.size) - first[sender] >> leg_bits)

    # Routes are made in sorted order, which decides the keys of their draws.
    order = np.argsort(sender << 40 | target << 8 | code, kind="stable")
    learns = group.has_state(target[order]) if group else np.zeros(order.size, bool)
    stays, learning = order[~learns], order[learns]
    columns = sources[sender], target, code.astype(np.int64)
    plastic: NDArray[np.void] = np.zeros(0, at.PLASTIC_ROUTE)
    if group is None:
        fixed = counting_routes(deployment, *(column[stays] for column in columns))
    else:
        fixed = fixed_routes(group, *(column[stays] for column in columns))
        plastic = plastic_routes(group, *(column[learning] for column in columns))

    rows = np.zeros(sender.size, at.ORDERED_ROW)
    rows["chip"] = (target >> mapper.shift) - mapper.channels
    rows["plastic"][learning], rows["stage"][learning] = True, np.arange(learning.size)
    rows["chance"][learning], rows["key"][learning] = plastic["chance"], plastic["key"]
    for name in ("chance", "key", "stage", "weight"):
        rows[name][stays] = fixed[name]
    # Trim and strong weights are runs of equal rows, which row by row would double a run's time.
    kind = np.where(rows["plastic"] | (code < mapper.certain), -2 - np.arange(rows.size), target)
    rows["copies"] = np.minimum(sorted_ranks(kind[::-1])[::-1] + 1, np.iinfo(np.uint8).max)
    ordered = OrderedTable(
        first=first,
        rows=rows,
        plastic=plastic,
        binary=deployment.board.plasticity.binary,
        leg_bits=leg_bits,
        first_leg=first_leg,
        tallies=tallies(int(first_leg[-1]), SourcedRoutes(leg, rows), deployment.chips),
        depth=mapper.queue or 0,
        chips=deployment.chips,
        time=mapper.events_per_tick * mapper.look_ups_per_tick,
        look_up_time=mapper.events_per_tick if mapper.look_up_share else 0,
        event_time=mapper.look_ups_per_tick,
        chip_events=mapper.chip_events_per_tick,
    )
    return ordered, SourcedRoutes(leg[stays], fixed), SourcedRoutes(leg[learning], plastic)
