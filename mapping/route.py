"""Stage 6: write the mapper table, and the plastic states to start from."""

import math
from collections.abc import Iterator, Sequence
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
    """All rows of the mapper: certain ones first in each bundle, then one for the remainder."""
    bundles, seated = [_trim_bundles(compensation, trim, board)], seats(connections)
    for made in connections:
        if made.projection.kind == "plastic":
            synapses = placement.plastic[made.projection.label]
            source = placement.senders[made.projection.source][synapses.pre]
            codes = np.full(source.size, board.mapper.certain)
            bundles.append(_Bundles(source, synapses.address, codes))
        else:
            bundles += _fixed_bundles(made, seated.get(made), placement, compensation, board)
    source, target, codes = map(np.concatenate, zip(*bundles, strict=True))

    rows = -(-codes // board.mapper.certain)
    check_row_count(board, int(rows.sum()))
    probability = np.full(rows.sum(), board.mapper.certain, np.uint8)
    remainder = codes % board.mapper.certain
    probability[np.cumsum(rows)[remainder > 0] - 1] = remainder[remainder > 0]
    return MapperTable(np.repeat(source, rows), np.repeat(target, rows), probability)


def trim_lines(network: Network, compensation: Compensation, board: Board) -> Ints:
    """Host lines after the network's own, if any neuron is trimmed.

    Each chip has one. But on a bus that queues, each line serves some neurons of every chip, and
    there are enough of them, firing in different ticks, that nothing waits long behind one.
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
    certain, all_rows = board.mapper.certain, placement.rows[made.projection.target][made.post]
    for chip, setting in enumerate(compensation.settings):
        here = all_rows // board.layout.neurons == chip
        if not here.any():
            continue
        carrier, rows = setting.carriers[made], all_rows[here]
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
        slots = np.broadcast_to(np.array(carrier.slots), (rows.size, len(carrier.slots)))
        if compensation.measured:
            worth = compensation.worth[rows[:, None], slots]
            best = (np.minimum(worth, 1) / np.maximum(worth, 1)).argmax(axis=1)
            slots = slots[0][best, None]
        unit = carrier.units[0] * compensation.worth[rows, slots[:, 0]]
        whole, remainder = np.divmod(_codes(made.weight[here] / unit, board), certain)
        share, last = np.divmod(whole, slots.shape[1])
        for turn, slot in enumerate(slots.T):
            codes = (share + (turn < last)) * certain + remainder * (turn == last)
            yield _Bundles(source, addresses.synapse_address(board, rows, slot), codes)


def _codes(events: Floats, board: Board) -> Ints:
    return np.asarray(np.minimum(np.rint(events * board.mapper.certain), 2.0**40), np.int64)


def first_states(
    connections: Sequence[Connections], placement: Placement, chips: int, board: Board, seed: int
) -> Int32s:
    """Plastic states for `Deployment.states`. They depend on the seed, not on the placement."""
    states = np.zeros((chips * board.layout.neurons, board.layout.plastic), np.int32)
    for number, made in enumerate(connections):
        if made.projection.kind == "plastic":
            levels, synapses = (
                first_levels(made, seed, number),
                placement.plastic[made.projection.label],
            )
            states.flat[addresses.state_index(board, synapses.address)] = np.rint(levels * WHOLE)
    return states
