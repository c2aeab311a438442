"""Stage 7: on a bus that queues, put each source's rows in the order that keeps waits short."""

import numpy as np

from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.records import Ints


def order_rows(table: MapperTable, board: Board) -> MapperTable:
    """Return the mapper table with each source's urgent rows first, and the chips taking turns.

    Inhibition is the most urgent, since each spike that it fails to stop brings more events. Within
    a class, every neuron gets one event before any gets a second, the strongest connection first.
    """
    row, slot = addresses.synapse_position(board, table.target)
    kind, events = slot_classes(board.layout)[slot], table.probability.astype(np.int64)
    _, connection = np.unique((table.source << 24 | row) << 2 | kind, return_inverse=True)
    turn = _before(connection, np.ones_like(events), np.argsort(connection, kind="stable"))
    strength = np.bincount(connection, events)[connection]
    # Equals are shuffled for each source, or the same neurons would always hear last.
    lot = draws.fold(draws.key(draws.Stream.CONNECTIONS), table.source, table.target)
    chip = row // board.layout.neurons
    lane = table.source * board.chips + chip
    # The mapper stalls at the first chip that is full, so all are kept equally busy.
    busy = _before(lane, events, np.lexsort((lot, -strength, turn, kind, lane)))
    order = np.lexsort((chip, busy, table.source))
    return MapperTable(table.source[order], table.target[order], table.probability[order])


def _before(group: Ints, amount: Ints, order: Ints) -> Ints:
    """Return, for each item, the sum of the amounts before it in its group.

    `order` must keep each group together.
    """
    sums, before = np.cumsum(amount[order]) - amount[order], np.empty_like(amount)
    starts = np.diff(group[order], prepend=-1) != 0
    before[order] = sums - np.maximum.accumulate(sums * starts)
    return before
