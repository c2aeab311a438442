"""From mapper rows and hard wires to the kernel's routes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.batching import batches
from somchip.backends.emulator.bundling import Sourced, grouped, joined, merged, sorted_ranks
from somchip.backends.emulator.chips import ChipGroup
from somchip.backends.emulator.memory import LANES
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import slot_classes
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.records import Ints
from somchip.hwmodel.wiring import hard_wires


def mapper_routes(deployment: Deployment) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """Return the routes of a mapper with no chips, and the index at which each source's begin.

    A route's ``stage`` is its synapse, counted row by row across the board.
    """
    sources = np.concatenate([deployment.neurons, deployment.lines])
    sender, target, code = _sorted(deployment.mapper, sources)
    routes = counting_routes(deployment, sources[sender], target, code)
    return grouped(sources.size, merged(Sourced(sender, routes)))


def group_routes(
    group: ChipGroup, table: MapperTable, sources: Ints, numbers: Ints
) -> Iterator[tuple[Sourced, Sourced]]:
    """Yield the fixed and the plastic routes into a group of chips, in batches.

    `sources` are the senders' addresses, and `numbers` their numbers in the kernel.
    """
    wires, first = wired_routes(group), 0
    for part, rows in batches(table, sources):
        sender, target, code = _sorted(rows, part)
        own, learns = numbers[first : first + part.size], group.has_state(target)
        fixed, plastic = (
            Sourced(own[sender[kind]], make(group, part[sender[kind]], target[kind], code[kind]))
            for make, kind in ((fixed_routes, ~learns), (plastic_routes, learns))
        )
        heard = (each.select(np.isin(each.source, part)) for each in wires)
        wired = [Sourced(own[np.searchsorted(part, source)], routes) for source, routes in heard]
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
    """Return routes for sorted mapper rows, with their chances and the keys of their draws filled
    in.
    """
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


def wired_routes(group: ChipGroup) -> list[Sourced]:
    """Return routes for the hard wires that are on."""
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
    for name in ("theta_state", "drift"):
        routes[name] = getattr(circuits, name)[owner]

    depressing = np.flatnonzero(slot < layout.fixed)
    row, column = row[depressing], slot[depressing] - layout.inhibitory
    routes["synapse"][depressing] = place[depressing] * layout.excitatory + column
    routes["depth"][depressing] = circuits.depth[row, column]
    routes["drift"][depressing] = circuits.recovery_rate[row, column]
    return routes
