"""Cuts a grid of neurons into compact tiles."""

from collections.abc import Sequence

import numpy as np

from somchip.hwmodel.records import Ints


def even_shares(total: int, rooms: Sequence[int]) -> list[int]:
    """Split `total` as evenly as the capacities in `rooms` allow, so that each chip has spare
    neurons.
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
        if len(sizes) == 1:
            return [np.sort(members)]
        half, positions = len(sizes) // 2, cells[:, members]
        order = np.lexsort((members, positions[np.ptp(positions, axis=1).argmax()]))
        near, far = np.split(members[order], [sum(sizes[:half])])
        return cut(near, sizes[:half]) + cut(far, sizes[half:])

    return cut(np.arange(cells.shape[1]), sizes)
