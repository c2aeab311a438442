"""Stage 6: write the mapper table, and the plastic states to start from."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.deployment import TRIM_TICKS
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.limits import check_row_count
from somchip.hwmodel.records import Floats, Int32s, Ints
from somchip.mapping.compensate import Compensation
from somchip.mapping.connect import Connections, first_levels
from somchip.mapping.depressing import seats
from somchip.mapping.network import Network
from somchip.mapping.place import Placement
from somchip.mapping.thrift import cheapest_slot, chip_rate

#: The share of a tick for which one trim line may keep a chip busy.
_TRIM_BURST = 0.25


class _Bundles(NamedTuple):
    """Rows that share a source and a target; `codes` is the sum of their probability codes."""

    source: Ints
    target: Ints
    codes: Ints


def route(
    connections: Sequence[Connections],
    placement: Placement,
    compensation: Compensation,
    trim: Ints,
    board: Board,
) -> MapperTable:
    """Return the mapper table. Each connection has its certain rows, then one for the remainder."""
    certain = board.mapper.certain
    bundles = partial(_bundles, connections, placement, compensation, trim, board)
    # They are made twice, since keeping them would take more memory than the table does.
    size = sum(int((-(-codes // certain)).sum()) for _, _, codes in bundles())
    check_row_count(board, size)
    sources, targets = np.empty((2, size), np.int64)
    table, done = MapperTable(sources, targets, np.full(size, certain, np.uint8)), 0
    for source, target, codes in bundles():
        rows = -(-codes // certain)
        piece, some = table.select(slice(done, done + rows.sum())), rows > 0
        piece.source[:], piece.target[:] = source.repeat(rows), target.repeat(rows)
        piece.probability[np.cumsum(rows)[some] - 1] = (codes - (rows - 1) * certain)[some]
        done += len(piece)
    return table


def _bundles(
    connections: Sequence[Connections],
    placement: Placement,
    compensation: Compensation,
    trim: Ints,
    board: Board,
) -> Iterator[_Bundles]:
    yield _trim_bundles(compensation, trim, board)
    seated = seats(connections)
    for made in connections:
        if made.projection.kind == "plastic":
            synapses = placement.plastic[made.projection.label]
            source = placement.senders[made.projection.source][synapses.pre]
            yield _Bundles(source, synapses.address, np.full(source.size, board.mapper.certain))
        else:
            yield from _fixed_bundles(made, seated.get(made), placement, compensation, board)


def trim_lines(network: Network, compensation: Compensation, board: Board) -> Ints:
    """Return the addresses of the host's trim lines, which come after the network's own lines.

    There are none if no neuron is trimmed, and otherwise one for each chip. On a bus that queues,
    each line serves some neurons of every chip instead, and there are enough lines, firing in
    different ticks, that nothing waits long behind one.
    """
    lines = chips = len(compensation.settings)
    if board.mapper.queue:
        burst = compensation.trim_rows.reshape(chips, -1).sum(axis=1).max()
        lines = min(math.ceil(burst / (_TRIM_BURST * chip_rate(board, chips))), TRIM_TICKS)
    lines *= bool(compensation.trim_rows.any())
    return addresses.host_address(board, sum(network.inputs.values()) + np.arange(lines))


def _trim_bundles(compensation: Compensation, lines: Ints, board: Board) -> _Bundles:
    rows = np.flatnonzero(compensation.trim_rows)
    turns = np.arange(rows.size) % max(lines.size, 1)
    return _Bundles(
        lines[turns if board.mapper.queue else rows // board.layout.neurons],
        addresses.synapse_address(board, rows, board.layout.fixed - 1),
        _codes(compensation.trim_rows[rows], board),
    )


def _fixed_bundles(
    made: Connections,
    seat: Ints | None,
    placement: Placement,
    compensation: Compensation,
    board: Board,
) -> Iterator[_Bundles]:
    """Yield the rows of one fixed projection, chip by chip. `seat` is given if it depresses."""
    certain, all_rows = board.mapper.certain, placement.rows[made.projection.target]
    edges = np.searchsorted(made.post, np.arange(all_rows.size + 1, dtype=made.post.dtype))
    for chip, setting in enumerate(compensation.settings):
        members = np.flatnonzero(all_rows // board.layout.neurons == chip)
        counts = np.diff(edges)[members]
        if not counts.any():
            continue
        here = np.arange(counts.sum()) + (edges[members + 1] - np.cumsum(counts)).repeat(counts)
        carrier, neurons = setting.carriers[made], all_rows[members]
        rows = neurons.repeat(counts)
        source = placement.senders[made.projection.source][made.pre[here]]
        if seat is not None:
            # One certain row each, to the synapses of its merged rows that are nearest to nominal.
            merged = rows[:, None] + np.arange(1 << setting.biases.multiplexer)
            errors = np.abs(compensation.worth[merged[:, :, None], carrier.slots] - 1)
            ranked = np.argsort(errors.reshape(rows.size, -1), axis=1, kind="stable")
            row, slot = np.divmod(ranked[np.arange(rows.size), seat[here]], len(carrier.slots))
            target = addresses.synapse_address(board, rows + row, carrier.slots.start + slot)
            yield _Bundles(source, target, np.full(rows.size, certain))
            continue
        if board.mapper.queue and (compensation.measured or len(set(carrier.units)) > 1):
            sizes = compensation.worth[rows[:, None], carrier.slots] * carrier.units
            best, events = cheapest_slot(made.weight[here], sizes, measured=compensation.measured)
            target = addresses.synapse_address(board, rows, carrier.slots.start + best)
            yield _Bundles(source, target, _codes(events, board))
            continue
        # Unmeasured slots take the rows in turn, which averages their mismatch. Of measured
        # ones, the one that needs least correction takes them all.
        slots = np.broadcast_to(np.array(carrier.slots), (neurons.size, len(carrier.slots)))
        if compensation.measured:
            worth = compensation.worth[neurons[:, None], slots]
            best = (np.minimum(worth, 1) / np.maximum(worth, 1)).argmax(axis=1)
            slots = slots[0][best, None]
        unit = carrier.units[0] * compensation.worth[neurons, slots[:, 0]]
        codes = _codes(made.weight[here] / unit.repeat(counts), board)
        for turn, slot in enumerate(slots.T):
            target = addresses.synapse_address(board, neurons, slot).repeat(counts)
            yield _Bundles(source, target, _in_turn(codes, certain, turn, slots.shape[1]))


def _in_turn(codes: Ints, certain: int, turn: int, slots: int) -> Ints:
    """Return one slot's share of probability codes that are dealt out a row at a time."""
    if slots == 1:
        return codes
    rounds = codes // (certain * slots)
    return rounds * certain + np.clip(codes - (rounds * slots + turn) * certain, 0, certain)


def _codes(events: Floats, board: Board) -> Ints:
    """Return mean numbers of events as sums of the mapper's probability codes."""
    return np.asarray(np.minimum(np.rint(events * board.mapper.certain), 2.0**40), np.int64)


def first_states(
    connections: Sequence[Connections], placement: Placement, chips: int, board: Board, seed: int
) -> Int32s:
    """Return the plastic states for `Deployment.states`.

    They depend on the seed, not on the placement.
    """
    states = np.zeros((chips * board.layout.neurons, board.layout.plastic), np.int32)
    for number, made in enumerate(connections):
        if made.projection.kind == "plastic":
            levels, synapses = (
                first_levels(made, seed, number),
                placement.plastic[made.projection.label],
            )
            states.flat[addresses.state_index(board, synapses.address)] = np.rint(levels * WHOLE)
    return states
