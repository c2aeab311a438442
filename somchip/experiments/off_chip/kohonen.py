"""Kohonen's map: a sheet of units unfolds over its inputs and follows their density.

For each sample x, the unit whose centre is nearest wins, and every centre c moves by
``learning_rate * exp(-d**2 / (2 * radius**2)) * (x - c)``, d being its distance from the winner
on the sheet.
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist, pdist

from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Bools, Floats, Record, Share
from somchip.report.claims import Findings, at_least, at_most
from somchip.report.style import ACCENT, MUTED, new_figure, to_png

SOURCE = "M. Kaiser, Neuroinformatics, lecture 10: Cortical maps and competitive population coding"
QUICK: dict[str, Any] = {"steps": 1500, "maps": 8}

_CHOICES = {
    "length": "The lecture's loop never ends, and it gives no numbers. The tests are ours.",
    "two phases": "The radius shrinks geometrically from half the side to `final_radius`.",
    "density": "Half of the samples come from the central quarter of the square.",
    "new inputs": "The settled map goes on learning from a square twice as wide.",
}


class Parameters(Record):
    """The lecture's values. `maps` independent maps learn side by side, `steps` samples each."""

    side: int = Field(default=10, ge=3, le=30)
    learning_rate: Share = 0.2
    radius: float = Field(default=2.0, ge=0.1, le=100)
    final_radius: float = Field(default=0.7, ge=0.1, le=100)
    steps: int = Field(default=5000, ge=1, le=50_000)
    maps: int = Field(default=100, ge=1, le=200)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train with a fixed and a shrinking radius, and on uneven and new inputs; return
    the findings.
    """
    p, rng = parameters, np.random.default_rng(seed)
    cells = np.indices((p.side, p.side)).reshape(2, -1).T.astype(float)
    gaps = cdist(cells, cells, "sqeuclidean")

    def train(task: str, first: Floats, samples: Floats, radii: Floats) -> Floats:
        """Return the centres after learning from `first`, shape (maps, units, 2)."""
        centres = first.copy()
        for step, (sample, radius) in enumerate(zip(samples, radii, strict=True)):
            pull = sample[:, None] - centres
            winners = np.einsum("mud,mud->mu", pull, pull).argmin(axis=1)
            centres += p.learning_rate * np.exp(-gaps[winners, :, None] / (2 * radius**2)) * pull
            progress(task, step + 1, p.steps)
        return centres

    first = rng.uniform(0.4, 0.6, (p.maps, len(cells), 2))
    even = rng.random((p.steps, p.maps, 2))
    uneven = np.where(rng.random((p.steps, p.maps, 1)) < 0.5, 0.25 + even / 2, even)
    wide = 2 * rng.random(even.shape)
    fixed, shrinking = np.full(p.steps, p.radius), np.geomspace(p.side / 2, p.final_radius, p.steps)

    plain = train("Fixed radius", first, even, fixed)
    phased = train("Two phases", first, even, shrinking)
    dense = train("Uneven inputs", first, uneven, shrinking)
    moved = train("New inputs", plain, wide, fixed)

    order = [np.corrcoef(pdist(cells), pdist(centres))[0, 1] for centres in plain]
    probes = 2 * rng.random((500, 2))
    claims = (
        at_least(
            "correlation of distances on the sheet and in the input, median",
            "the sheet unfolds",
            np.median(order),
            0.9,
        ),
        at_least(
            "share of maps without a fold, with a shrinking radius",
            "two phases remove defects",
            _unfolded(phased, p.side).mean(),
            0.95,
        ),
        at_least(
            "units in the centre, uneven inputs over even ones",
            "more samples, more units",
            _central(dense).sum() / max(1, _central(phased).sum()),
            1.3,
        ),
        at_most(
            "quantisation error on new inputs, after over before",
            "a settled map adapts",
            _quantisation_error(moved, probes) / _quantisation_error(plain, probes),
            0.6,
        ),
    )
    panels = {
        "Start": (first[0], even),
        f"Fixed radius\n{_unfolded(plain, p.side).mean():.0%} without a fold": (plain[0], even),
        f"Shrinking radius\n{_unfolded(phased, p.side).mean():.0%} without a fold": (
            phased[0],
            even,
        ),
        "Denser centre": (dense[0], uneven),
        "Then wider inputs": (moved[0], wide),
    }
    return Findings(claims, _draw(panels, p.side), _CHOICES)


def _unfolded(centres: Floats, side: int) -> Bools:
    """Return, for each map, whether its mesh has no fold: all cells face the same way."""
    mesh = centres.reshape(-1, side, side, 2)
    one, other = mesh[:, 1:, 1:] - mesh[:, :-1, :-1], mesh[:, 1:, :-1] - mesh[:, :-1, 1:]
    facing = np.sign(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])
    return np.asarray(np.abs(facing.mean(axis=(1, 2))) == 1)


def _central(centres: Floats) -> Bools:
    """Return whether each unit's centre lies in the central quarter of the square."""
    return np.asarray((np.abs(centres - 0.5) < 0.25).all(axis=-1))


def _quantisation_error(maps: Floats, probes: Floats) -> float:
    """Return the mean distance from a probe point to a map's nearest centre, over all maps."""
    return float(np.mean([cdist(probes, centres).min(axis=1) for centres in maps]))


def _draw(panels: dict[str, tuple[Floats, Floats]], side: int) -> bytes:
    """Return a PNG of each map's mesh over its inputs."""
    with new_figure("Kohonen's map: the units' centres over their inputs", 10, 2.8) as figure:
        for axes, (title, (centres, samples)) in zip(
            figure.subplots(1, len(panels)), panels.items(), strict=True
        ):
            x, y = centres.T.reshape(2, side, side)
            axes.plot(*samples[:600, 0].T, ".", color=MUTED, markersize=1.5)
            axes.plot(x, y, x.T, y.T, color=ACCENT, linewidth=0.9)
            axes.set(title=title, aspect="equal")
        return to_png(figure)
