"""Cuts a large mapper table by source, since laying it out takes ten times a row's own memory."""

from collections.abc import Iterator

import numpy as np

from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.records import Ints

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
