"""Builds the kernel's `Image` of a deployment: its circuits' parameters and its routes.

A *deployment* is a compiled network, and the *kernel* is the compiled loop that simulates it on an
*instance*, one fabricated board. A *route* is a connection in the form that the kernel reads.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import SourcedRoutes, joined, lay_out
from somchip.backends.emulator.memory import LANES, Image
from somchip.backends.emulator.routing import (
    ChipGroup,
    group_routes,
    ordered_table,
    set_parameters,
    wired_routes,
)
from somchip.hwmodel import addresses
from somchip.hwmodel.circuits import build_circuits
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.records import Int32s, Ints


def board_image(deployment: Deployment, instance: int) -> Image:
    """Return the kernel's image of all chips and the mapper.

    Its sources are the neurons, then the host's input lines.
    """
    group = ChipGroup(deployment, build_circuits(deployment, instance), range(deployment.chips))
    if deployment.board.mapper.queue:
        return _queued_image(group)
    return _image([(group, deployment.mapper, deployment.lines)])


def pack_image(deployments: Sequence[Deployment], instances: Sequence[int]) -> Image:
    """Return one image of several boards of one kind.

    Its sources are numbered, and have no addresses.
    """
    groups, neurons, rows = [], 0, 0
    for each, instance in zip(deployments, instances, strict=True):
        group = ChipGroup(each, build_circuits(each, instance), range(each.chips), neurons, rows)
        groups.append((group, each.mapper, each.lines))
        neurons, rows = neurons + each.neurons.size, rows + len(each.states)
    image = _image(groups)
    return image._replace(sources=np.arange(image.sources.size), neurons=np.arange(neurons))


def chip_image(deployment: Deployment, instance: int, chip: int) -> Image:
    """Return the image of one chip with no mapper.

    Its sources are the neurons, then the chip's synapses, row by row.
    """
    board = deployment.board
    group = ChipGroup(deployment, build_circuits(deployment, instance), range(chip, chip + 1))
    number = np.arange(board.layout.neurons * board.layout.slots)
    row, slot = group.rows.start + number // board.layout.slots, number % board.layout.slots
    lines = addresses.host_address(board, number)
    direct = MapperTable(
        lines,
        addresses.synapse_address(board, row, slot),
        np.full(lines.size, board.mapper.certain, np.uint8),
    )
    heard = np.isin(addresses.neuron_address(board, deployment.owners[row]), group.neurons)
    return _image([(group, direct.select(heard), lines)])


def _queued_image(group: ChipGroup) -> Image:
    """Return the image of a board whose mapper has a queue."""
    deployment, neurons = group.deployment, group.neurons
    ordered, *by_leg = ordered_table(deployment, group)
    fixed, plastic = (SourcedRoutes(neurons.size + leg, routes) for leg, routes in by_leg)
    wires = [
        SourcedRoutes(np.searchsorted(neurons, s), routes) for s, routes in wired_routes(group)
    ]
    sources = np.concatenate([neurons, deployment.lines])
    senders = neurons.size + int(ordered.first_leg[-1])
    image = _assemble([group], sources, senders, [(joined([fixed, *wires]), plastic)])
    synapse, learns = ordered.plastic["synapse"], ordered.plastic["depth"] == 0
    synapse[learns] = image.places.ravel()[synapse[learns]]
    return image._replace(ordered=ordered)


def _image(members: Sequence[tuple[ChipGroup, MapperTable, Ints]]) -> Image:
    """Return the image of some groups of chips, each with its mapper table and input lines."""
    groups = [group for group, _, _ in members]
    neurons = np.concatenate([group.neurons for group in groups])
    sources = np.concatenate([neurons, *(lines for _, _, lines in members)])
    first_line, routes = neurons.size, []
    for group, table, lines in members:
        numbers = np.r_[
            group.first_neuron + np.arange(group.neurons.size), first_line + np.arange(lines.size)
        ]
        first_line += lines.size
        routes.append(group_routes(group, table, np.concatenate([group.neurons, lines]), numbers))
    if len(members) == 1:
        return _assemble(groups, sources, sources.size, routes[0])
    fixed, plastic = zip(*chain(*routes), strict=True)  # their sources take turns
    return _assemble(groups, sources, sources.size, [(joined(fixed), joined(plastic))])


def _assemble(
    groups: Sequence[ChipGroup],
    sources: Ints,
    senders: int,
    batches: Iterable[tuple[SourcedRoutes, SourcedRoutes]],
) -> Image:
    """Return the image of some groups of chips, from batches of routes out of `senders` sources."""
    neurons = np.concatenate([group.neurons for group in groups])
    cells = at.new_cells(neurons.size)
    blocks = cells.reshape(-1, at.BLOCK_SIZE // LANES, LANES)
    # Spare lanes stay at zero by themselves, which is cheaper than holding them there.
    blocks[:, [at.ALIVE // LANES, at.THRESHOLD // LANES]] = 1
    for group in groups:
        set_parameters(cells, group)

    def per_row(name: str) -> Int32s:
        """Return one field of `Circuits` for the rows of all groups, end to end."""
        return np.concatenate([getattr(group.circuits, name)[group.rows] for group in groups])

    binary, shape = groups[0].deployment.board.plasticity.binary, per_row("a").shape
    routes, places = lay_out(neurons.size, senders, batches, math.prod(shape), binary=binary)
    return Image(
        sources=sources,
        neurons=neurons,
        cells=cells,
        routes=routes,
        places=places.reshape(shape),
        theta_state=per_row("theta_state"),
        drift=per_row("drift"),
        excitatory=per_row("depth").size,
        noisy=bool(per_row("noise_gain").any()),
        binary=binary,
    )
