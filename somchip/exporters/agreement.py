"""Measures of how well an export agrees with the chip, in winners, spike counts and spike times."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from somchip.exporters.lava.network_script import shares
from somchip.exporters.probes import NetworkProbes
from somchip.hwmodel.records import Bools, Ints
from somchip.tasks.map.scores import SILENT, steps_apart
from somchip.tasks.map.spec import Grid

_TIMED_TICKS = 10


@dataclass(frozen=True)
class Agreement:
    """How often an exported map picks the chip's winner.

    Attributes:
        inputs: How many inputs were tried.
        same: The share of them with the chip's winner.
        near: The share with that winner or one of its neighbours.
    """

    inputs: int
    same: float
    near: float


@dataclass(frozen=True)
class SpikeAgreement(Agreement):
    """For a network, `same` and `near` are shares of the neurons' spike counts on each input.

    A count is near within one spike or 10%. Silence agrees only with silence, and a neuron that is
    silent in both is not counted.

    Attributes:
        origin: What the inputs are, in words.
        near_by_chance: What `near` is between the answers to different inputs, if there are any.
        timed: The chip's spikes that the export has within 1 ms, over the spikes of whichever has
            more.
        timed_by_chance: What `timed` is between the answers to different inputs, if there are any.
        populations: For each, ``chip_spikes``, ``export_spikes`` and ``near``.
    """

    origin: str
    near_by_chance: float | None
    timed: float
    timed_by_chance: float | None
    populations: dict[str, dict[str, float]]


def compare(grid: Grid, chip: Ints, export: Ints) -> Agreement:
    """Return how often an export's winners are the chip's. No winner agrees only with no winner."""
    near = (steps_apart(grid, chip, export) <= 1) & ((chip == SILENT) == (export == SILENT))
    return Agreement(chip.size, float(np.mean(chip == export)), float(near.mean()))


def compare_spikes(
    probes: NetworkProbes, export: Mapping[str, Bools], *, fitted: bool = True
) -> SpikeAgreement:
    """Return how well an export's spikes match the chip's, on probes it was not fitted to."""
    chip = probes.tried.populations
    wanted, found = ({name: each[name].sum(axis=1) for name in chip} for each in (chip, export))
    all_wanted, all_found = (np.hstack(list(each.values())) for each in (wanted, found))
    others = np.roll(all_found, 1, axis=0)
    nearby = {name: maximum_filter1d(export[name], 2 * _TIMED_TICKS + 1, axis=1) for name in chip}

    def timed(shift: int) -> float:
        """Return `SpikeAgreement.timed`, with the export's answers moved on by `shift` probes."""
        matched = sum(np.roll(nearby[name], shift, axis=0)[t].sum() for name, t in chip.items())
        return int(matched) / int(max(all_wanted.sum(), all_found.sum()))

    return SpikeAgreement(
        len(all_wanted),
        *shares(all_wanted, all_found),
        origin=probes.origin + ", which it was also fitted to" * (fitted and probes.overlapping),
        near_by_chance=shares(all_wanted, others)[1] if len(others) > 1 else None,
        timed=timed(0),
        timed_by_chance=timed(1) if len(others) > 1 else None,
        populations={
            name: {
                "chip_spikes": int(wanted[name].sum()),
                "export_spikes": int(found[name].sum()),
                "near": shares(wanted[name], found[name])[1],
            }
            for name in chip
        },
    )
