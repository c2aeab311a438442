"""A dynamic neural field: a bump of activity outlasts its input, and two bumps compete.

    du/dt = -u + sum(w * r) * dx + input,    r = 1 / (1 + exp(-u))

on a ring, with time in membrane time constants. The weights are the Hebbian sum of Gaussian
patterns, one at each node, less a constant inhibition.
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.integrate import solve_ivp
from scipy.special import expit

from somchip.experiments.off_chip import kohonen
from somchip.experiments.off_chip.circle import around, centre
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Record, Share
from somchip.report.claims import Findings, at_least, at_most, provided
from somchip.report.style import WARM, new_figure, to_png

SOURCE = kohonen.SOURCE
QUICK: dict[str, Any] = {"cues": 3}

_CUE_TIME, _WEAKER = 10.0, 0.8

_CHOICES = {
    "tests": "The lecture gives a program and a picture, but no numbers. The tests are ours.",
    "cues": "The lecture has one, in the middle. Ours are at random nodes, and we give the worst.",
    "competition": f"A second cue, {_WEAKER} times as strong, stands opposite the first.",
}


class Parameters(Record):
    """The lecture's values. `width` is a share of the ring; `hold` is the time without input."""

    nodes: int = Field(default=100, ge=10, le=1000)
    width: float = Field(default=0.1, ge=0.001, le=1)
    recurrence: float = Field(default=4.0, ge=0, le=100)
    inhibition: Share = 0.5
    hold: float = Field(default=10.0, ge=1, le=1000)
    cues: int = Field(default=20, ge=1, le=1000)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Cue the field at one place and at two, take the cues away, and return the findings."""
    p, rng = parameters, np.random.default_rng(seed)
    gaps = around(np.arange(p.nodes)[:, None] - np.arange(p.nodes), p.nodes)
    patterns = np.exp(-((gaps / p.nodes) ** 2) / (2 * p.width**2))
    hebbian = patterns @ patterns.T
    weights = p.recurrence * (hebbian / hebbian[0, 0] - p.inhibition) * 2 * np.pi / p.nodes
    cues = (gaps <= p.nodes // 10).astype(float)

    heights, drifts, leads = [], [], []
    for done, place in enumerate(rng.integers(p.nodes, size=p.cues), 1):
        rival = (place + p.nodes // 2) % p.nodes
        one = _rates(weights, cues[place], p.hold)
        two = _rates(weights, cues[place] + _WEAKER * cues[rival], p.hold)
        heights.append(np.ptp(one[-1]))
        drifts.append(around(centre(one[-1]) * p.nodes - place, p.nodes).round(3))
        leads.append(two[-1, place] - two[-1, rival])
        progress("Cueing", done, p.cues)

    bump = at_least("height of the bump after the hold, of 1", "it persists", min(heights), 0.5)
    drift = at_most("its distance from the cue, in nodes", "it stays in place", max(drifts), 1)
    lead = at_least("rate at the stronger cue less the weaker", "one bump wins", min(leads), 0.5)
    claims = (bump, provided(drift, "with a bump", bump.holds), lead)
    return Findings(claims, _draw({"One cue": one, "Two cues": two}, p.hold), _CHOICES)


def _rates(weights: Floats, cue: Floats, hold: float) -> Floats:
    """Return the field's rates, shape (times, nodes): during the cue, and then without it."""

    def slope(_: float, u: Floats, drive: Floats) -> Floats:
        """Return du/dt of every node."""
        return np.asarray(-u + weights @ expit(u) + drive)

    times, u, parts = np.linspace(0, _CUE_TIME + hold, 201), np.zeros_like(cue), []
    for start, stop, drive in ((0, _CUE_TIME, cue), (_CUE_TIME, np.inf, 0 * cue)):
        span = (start, min(stop, times[-1]))
        solved = solve_ivp(slope, span, u, args=(drive,), dense_output=True, rtol=1e-6)
        parts.append(solved.sol(times[(times >= start) & (times < stop)]).T)
        u = solved.y[:, -1]
    return np.asarray(expit(np.concatenate(parts)))


def _draw(panels: dict[str, Floats], hold: float) -> bytes:
    """Return a PNG of the field's rates over time."""
    with new_figure("A neural field: the input ends at the dashed line", 9, 3) as figure:
        both = figure.subplots(1, 2, sharey=True)
        for axes, (title, rates) in zip(both, panels.items(), strict=True):
            extent = (0, _CUE_TIME + hold, 0, rates.shape[1])
            image = axes.imshow(rates.T, "Blues", vmin=0, vmax=1, extent=extent, origin="lower")
            axes.axvline(_CUE_TIME, color=WARM, linestyle="--")
            axes.set(title=title, xlabel="time (membrane time constants)", aspect="auto")
        both[0].set(ylabel="node")
        figure.colorbar(image, label="rate")
        return to_png(figure)
