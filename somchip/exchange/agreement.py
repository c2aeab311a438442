"""How often an export picks the chip's winner."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.records import Ints
from somchip.som.scores import SILENT
from somchip.som.spec import Grid


@dataclass(frozen=True)
class Agreement:
    """Of so many inputs, the share with the chip's winner, and with that or a neighbour."""

    inputs: int
    same: float
    near: float


def compare(grid: Grid, chip: Ints, export: Ints) -> Agreement:
    """Neighbours are at most one step apart along each side. Silence agrees only with silence."""
    cells = np.indices(grid.shape).reshape(len(grid.shape), -1).T
    gap = np.abs(cells[chip] - cells[export])
    gap = np.minimum(gap, grid.shape - gap) if grid.wrap else gap
    near = (gap.max(axis=1) <= 1) & ((chip == SILENT) == (export == SILENT))
    return Agreement(chip.size, float(np.mean(chip == export)), float(near.mean()))
