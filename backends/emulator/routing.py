"""From mapper rows and hard wires to the kernel's routes."""

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import Sourced, grouped, joined, merged
from somchip.backends.emulator.chips import ChipGroup
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.memory import OrderedTable
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import slot_classes
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Time
from somchip.hwmodel.wiring import hard_wires


def mapper_routes(deployment: Deployment) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """The mapper with no chips, grouped like `Routes.fixed`.

    A route's ``stage`` is its synapse, counted row by row across the board.
    """
    source, target, code = _sorted(deployment.mapper)
    routes = _counting_routes(deployment, source, target, code)
    sources = np.concatenate([deployment.neurons, deployment.lines])
    return grouped(sources.size, merged(Sourced(np.searchsorted(sources, source), routes)))


def group_routes(group: ChipGroup, table: MapperTable) -> tuple[Sourced, Sourced]:
    """The fixed and the plastic routes, with the address of each one's source."""
    source, target, code = _sorted(table)
    plastic = addresses.is_plastic(group.deployment.board, target)
    fixed = _fixed_routes(group, source[~plastic], target[~plastic], code[~plastic])
    learning = _plastic_routes(group, source[plastic], target[plastic], code[plastic])
    return joined([fixed, *_wired_routes(group)]), learning


def ordered_routes(deployment: Deployment, group: ChipGroup | None = None) -> OrderedTable:
    """The table in its own order, for a mapper with a queue.

    With no chips, every run is fixed and its ``stage`` is as in `mapper_routes`.
    """
    board, table, mapper = deployment.board, deployment.mapper, deployment.board.mapper
    sources = np.concatenate([deployment.neurons, deployment.lines])
    sender = np.searchsorted(sources, table.source)
    # Routes are made in sorted order, which decides the keys of their draws.
    order = np.argsort(sender << 40 | table.target << 8 | table.probability, kind="stable")
    rows = table.source[order], table.target[order], table.probability[order].astype(np.int64)
    runs, plastic = np.zeros(order.size, at.RUN), np.zeros(0, at.PLASTIC_ROUTE)
    if group is None:
        fixed = _counting_routes(deployment, *rows)
    else:
        learns = addresses.is_plastic(board, rows[1])
        fixed = _fixed_routes(group, *(column[~learns] for column in rows)).routes
        plastic = _plastic_routes(group, *(column[learns] for column in rows)).routes
        order, learning = order[~learns], order[learns]
        runs["plastic"][learning], runs["stage"][learning] = True, np.arange(learning.size)
        runs["chance"][learning], runs["key"][learning] = plastic["chance"], plastic["key"]
    for name in ("chance", "key", "stage", "weight"):
        runs[name][order] = fixed[name]
    runs["chip"] = (table.target >> mapper.shift) - mapper.channels

    served = np.argsort(sender, kind="stable")
    repeatable = ((runs["chance"] == at.ALWAYS) & ~runs["plastic"])[served]
    pair = (sender << 32 | table.target)[served]
    is_start = np.ones(served.size, bool)
    is_start[1:] = (pair[1:] != pair[:-1]) | ~(repeatable[1:] & repeatable[:-1])
    starts = np.flatnonzero(is_start)
    runs = runs[served[starts]]
    runs["repeats"] = np.diff(starts, append=served.size)
    return OrderedTable(
        first=np.searchsorted(sender[served[starts]], np.arange(sources.size + 1)),
        runs=runs,
        plastic=plastic,
        depth=mapper.queue or 0,
        chips=deployment.chips,
        time=mapper.events_per_tick * mapper.look_ups_per_tick,
        look_up_time=0 if mapper.look_up == Time("0 ms") else mapper.events_per_tick,
        event_time=mapper.look_ups_per_tick,
        chip_events=mapper.chip_events_per_tick,
    )


def _sorted(table: MapperTable) -> tuple[Ints, Ints, Ints]:
    # All three columns in one key, since sorting values is far faster than sorting indices.
    senders = np.unique(table.source)
    keys = np.sort(
        np.searchsorted(senders, table.source) << 40 | table.target << 8 | table.probability
    )
    return senders[keys >> 40], keys >> 8 & 0xFFFFFFFF, keys & 0xFF


def _new_routes(
    kind: np.dtype[np.void], deployment: Deployment, source: Ints, target: Ints, code: Ints
) -> NDArray[np.void]:
    """Routes for sorted mapper rows, with their chances and the keys of their draws."""
    routes = np.zeros(source.size, kind)
    certain = deployment.board.mapper.certain
    routes["chance"] = code * at.ALWAYS // certain
    pair = source << 32 | target
    random = np.flatnonzero(code < certain)
    rank = random - np.searchsorted(pair, pair[random])
    routes["key"][random] = draws.key(source[random], target[random], rank).astype(np.uint32)
    return routes


def _counting_routes(
    deployment: Deployment, source: Ints, target: Ints, code: Ints
) -> NDArray[np.void]:
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    routes["stage"], routes["weight"] = row * deployment.board.layout.slots + slot, 1
    return routes


def _fixed_routes(group: ChipGroup, source: Ints, target: Ints, code: Ints) -> Sourced:
    deployment, circuits = group.deployment, group.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    stage = at.FIRST_STAGE + slot_classes(deployment.board.layout)[slot] * LANES
    routes["stage"] = group.cell_of_row(deployment.owners[row]) + stage
    routes["weight"] = circuits.weight[row, slot]
    return Sourced(source, routes)


def _wired_routes(group: ChipGroup) -> list[Sourced]:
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
            found.append(Sourced(addresses.neuron_address(board, first_row + wires.source), routes))
    return found


def _plastic_routes(group: ChipGroup, source: Ints, target: Ints, code: Ints) -> Sourced:
    deployment, circuits = group.deployment, group.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    owner, column = deployment.owners[row], slot - deployment.board.layout.fixed
    routes = _new_routes(at.PLASTIC_ROUTE, deployment, source, target, code)
    routes["cell"] = group.cell_of_row(owner)
    first_state = (group.rows.start - group.first_row) * deployment.board.layout.plastic
    routes["synapse"] = addresses.state_index(deployment.board, target) - first_state
    routes["low"], routes["high"] = circuits.low_weight[row, column], circuits.weight[row, slot]
    routes["a"], routes["b"] = circuits.a[row, column], circuits.b[row, column]
    for name in ("theta_state", "drift"):
        routes[name] = getattr(circuits, name)[owner]
    return Sourced(source, routes)
