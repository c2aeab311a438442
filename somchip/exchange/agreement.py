"""How often an export picks the chip's winner."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.records import Ints
from somchip.som.scores import SILENT, steps_apart
from somchip.som.spec import Grid


@dataclass(frozen=True)
class Agreement:
    """Of so many inputs, the share with the chip's winner, and with that or a neighbour."""

    inputs: int
    same: float
    near: float


def compare(grid: Grid, chip: Ints, export: Ints) -> Agreement:
    """Silence agrees only with silence."""
    near = (steps_apart(grid, chip, export) <= 1) & ((chip == SILENT) == (export == SILENT))
    return Agreement(chip.size, float(np.mean(chip == export)), float(near.mean()))
