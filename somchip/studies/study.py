"""A study's results: its trials, and the yield of each condition."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

#: The thesis's mean E_MDS for the ring, without mismatch.
THESIS_E_MDS = 0.00813

_Z95 = statistics.NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False)
class Study:
    """Trials of one spec over chips and conditions.

    Attributes:
        swept: The keys that were swept, apart from ``calibrate``.
        trials: One flat row each: the swept values, ``calibrated``, ``chip``, ``seed`` and scores.
        threshold: The highest E_MDS at which a chip counts as working.
        folder: Where the study is stored, if it is.
    """

    spec: str
    board: str
    swept: tuple[str, ...]
    trials: tuple[dict[str, Any], ...]
    threshold: float
    folder: Path | None = None

    @property
    def conditions(self) -> list[dict[str, Any]]:
        """One flat row for each point of the sweep, with its yield and 95% interval."""
        keys = (*self.swept, "calibrated")
        groups: dict[tuple[Any, ...], list[float | None]] = {}
        for trial in self.trials:
            groups.setdefault(tuple(trial[key] for key in keys), []).append(trial["e_mds"])
        return [
            dict(zip(keys, values, strict=True)) | tally(errors, self.threshold)
            for values, errors in groups.items()
        ]

    def summary(self) -> dict[str, Any]:
        """What ``somchip study --json`` prints. The top-level figures pool all conditions."""
        return {
            "spec": self.spec,
            "board": self.board,
            "swept": list(self.swept),
            "threshold": self.threshold,
            **tally([trial["e_mds"] for trial in self.trials], self.threshold),
            "conditions": self.conditions,
            "trials": list(self.trials),
        }


def tally(errors: Sequence[float | None], threshold: float) -> dict[str, Any]:
    """Yield and E_MDS of some trials. One that did not fit its chip counts against the yield."""
    scored = [error for error in errors if error is not None]
    working = sum(error <= threshold for error in scored)
    low, high = wilson_interval(working, len(errors))
    return {
        "count": len(errors),
        "failed": len(errors) - len(scored),
        "yield": working / len(errors),
        "yield_low": low,
        "yield_high": high,
        "e_mds_mean": round(statistics.fmean(scored), 9) if scored else None,
        "e_mds_median": statistics.median(scored) if scored else None,
        "e_mds_worst": max(scored, default=None),
    }


def wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a share, which stays honest at 0% and 100%."""
    centre = successes + _Z95**2 / 2
    half = _Z95 * math.sqrt(successes * (count - successes) / count + _Z95**2 / 4)
    low, high = (abs(round((centre + side * half) / (count + _Z95**2), 6)) for side in (-1, 1))
    return low, high
