"""The inputs that an export is tried on, and how often it then picks the chip's winner."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Ints
from somchip.som.network import INPUT
from somchip.som.responses import first_spikes
from somchip.som.run import Run
from somchip.som.scores import SILENT
from somchip.som.spec import Grid

# A neuron that has not fired this long after the last input and the last winner will not win.
_SPARE_TICKS = 30


@dataclass(frozen=True)
class Agreement:
    """Of so many inputs, the share with the chip's winner, and with that or a neighbour."""

    inputs: int
    same: float
    near: float


def input_latencies(run: Run) -> tuple[Ints, int]:
    """Each input's tick in each test pattern, or `SILENT`, and the ticks that settle a winner."""
    if all(winner is None for winner in run.winners):
        raise SomchipError(
            "no test pattern fires this map, so there are no winners to carry over. "
            "Train it with a higher plastic.weight."
        )
    patterns, senders = len(run.winners), {**run.deployment.inputs, **run.deployment.populations}
    latencies = first_spikes(run.input_spikes, patterns, senders[INPUT].size)
    answers = first_spikes(run.response, patterns, run.spec.map.size)
    # An input layer on the chip fires late in the cycle. The wait before that carries nothing.
    onsets = np.maximum(_earliest(latencies), 0)
    latencies = np.where(latencies == SILENT, SILENT, latencies - onsets[:, None])
    return latencies, int(max(latencies.max(), (_earliest(answers) - onsets).max())) + _SPARE_TICKS


def _earliest(ticks: Ints) -> Ints:
    fired = ticks != SILENT
    return np.where(fired.any(axis=1), ticks.min(axis=1, where=fired, initial=ticks.max()), SILENT)


def compare(grid: Grid, chip: Sequence[int | None], export: Ints) -> Agreement:
    """Neighbours are at most one step apart along each side. Silence agrees only with silence."""
    wanted = np.array([SILENT if winner is None else winner for winner in chip])
    cells = np.indices(grid.shape).reshape(len(grid.shape), -1).T
    gap = np.abs(cells[wanted] - cells[export])
    gap = np.minimum(gap, grid.shape - gap) if grid.wrap else gap
    near = (gap.max(axis=1) <= 1) & ((wanted == SILENT) == (export == SILENT))
    return Agreement(wanted.size, float(np.mean(wanted == export)), float(near.mean()))
