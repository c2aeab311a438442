"""What several commands say alike. Each takes a result's summary, or a part of one."""

from collections.abc import Mapping
from typing import Any

from somchip.hwmodel.errors import counted

TALLY_HEADINGS = ("yield (95% interval)", "mean E_MDS", "median", "worst")


def setting(summary: Mapping[str, Any]) -> str:
    """Where a map was trained."""
    return (
        f"on board '{summary['board']}' ({counted(summary['chips'], 'chip')}, "
        f"{summary['backend']}), chip {summary['chip']}, seed {summary['seed']}, "
        f"{'calibrated' if summary['calibrated'] else 'uncalibrated'}"
    )


def effort(summary: Mapping[str, Any]) -> str:
    """What training took."""
    return (
        f"{counted(summary['steps'], 'step')}, {counted(summary['spikes'], 'spike')} and "
        f"{summary['simulated_s']:g} s of chip time took {summary['run_s']:.2f} s."
    )


def peak_rate(summary: Mapping[str, Any]) -> str:
    """The mapper's rate, or one chip's if that is nearer to its limit."""
    pairs = {
        place: (summary[f"peak_{key}_rate_hz"], summary[f"{key}_rate_limit_hz"])
        for place, key in (("the mapper", "event"), ("one chip", "chip_event"))
    }
    place, (peak, limit) = max(pairs.items(), key=lambda pair: pair[1][0] / (pair[1][1] or 1))
    late = " A real board would deliver those events late." if peak > limit else ""
    rate, most = f"{peak / 1e6:,.1f} MHz", f"{limit / 1e6:,g} MHz"
    return f"Peak event rate: {rate}; {place} carries at most {most}.{late}"


def tally_cells(tally: Mapping[str, Any]) -> tuple[str, ...]:
    """The cells under `TALLY_HEADINGS`."""
    errors = (tally[f"e_mds_{name}"] for name in ("mean", "median", "worst"))
    return (
        f"{tally['yield']:.1%} ({tally['yield_low']:.1%} to {tally['yield_high']:.1%})",
        *("-" if error is None else f"{error:.5f}" for error in errors),
    )
