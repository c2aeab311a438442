"""Stage 3: give every neuron a row, and every plastic connection its slots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import PlasticSynapses
from somchip.hwmodel.records import Ints
from somchip.mapping.connect import Connections
from somchip.mapping.network import Network
from somchip.mapping.partition import ChipPlan


@dataclass(frozen=True, eq=False)
class Placement:
    """Each population's rows, each sender's addresses, and each plastic projection's synapses."""

    rows: dict[str, Ints]
    senders: dict[str, Ints]
    plastic: dict[str, PlasticSynapses]


def place(
    network: Network, connections: Sequence[Connections], chips: Sequence[ChipPlan], board: Board
) -> Placement:
    """Take neurons, slots and input lines in order."""
    rows = {name: np.empty(network.size(name), np.int64) for name in network.populations}
    for number, chip in enumerate(chips):
        free = number * board.layout.neurons + np.arange(
            0, board.layout.neurons, 1 << chip.multiplexer
        )
        for population, members in chip.parts:
            rows[population][members], free = free[: len(members)], free[len(members) :]

    senders = {name: addresses.neuron_address(board, row) for name, row in rows.items()}
    lines = 0
    for name, size in network.inputs.items():
        senders[name] = addresses.host_address(board, lines + np.arange(size))
        lines += size
    return Placement(rows, senders, _place_plastic(connections, rows, board))


def _place_plastic(
    connections: Sequence[Connections], rows: dict[str, Ints], board: Board
) -> dict[str, PlasticSynapses]:
    layout, placed = board.layout, {}
    taken = {name: np.zeros_like(row) for name, row in rows.items()}
    for made in connections:
        projection = made.projection
        if projection.kind == "plastic":
            pre, post = (np.repeat(end, projection.synapses) for end in (made.pre, made.post))
            used = taken[projection.target]
            rank = used[post] + np.arange(post.size) - np.searchsorted(post, post)
            used += np.bincount(post, minlength=used.size)
            merged_row, slot = np.divmod(rank, layout.plastic)
            row = rows[projection.target][post] + merged_row
            address = addresses.synapse_address(board, row, layout.fixed + slot)
            placed[projection.label] = PlasticSynapses(pre, post, address)
    return placed
