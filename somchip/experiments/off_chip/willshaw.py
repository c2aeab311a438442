"""Willshaw and von der Malsburg's map: lateral dynamics pick the winners, and Hebb's rule learns.

    du/dt = -u + mean(w * r) + mean(w_in * r_in),    r = 1 / (1 + exp(-slope * (u - threshold)))

The lateral weights w are a Gaussian less a constant. Once the cortex has settled on a spot of
retinal activity, w_in grows by ``learning_rate * r * r_in`` and each neuron's are scaled back.
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import expit

from somchip.experiments.off_chip import kohonen
from somchip.experiments.off_chip.circle import around, centre, order
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Record, Share
from somchip.report.claims import Findings, at_least
from somchip.report.style import ACCENT, MUTED, new_figure, to_png

SOURCE = (
    "D. Willshaw and C. von der Malsburg, How patterned neural connections can be set up by "
    f"self-organization, Proc. R. Soc. B 194, 1976, as given in {kohonen.SOURCE}"
)
QUICK: dict[str, Any] = {"steps": 800, "maps": 4}

_SPOT, _WIDTH, _INHIBITION, _SLOPE, _THRESHOLD = 0.1, 0.12, 0.6, 5.0, 1.0
_SETTLING_STEPS, _DT = 20, 0.5

_CHOICES = {
    "constants": "The lecture gives equations but no values or results. Both are ours.",
    "layers": "Retina and cortex are rings of equal size. No marker fixes the map's direction.",
    "stimulus": f"A Gaussian spot, {_SPOT} of the ring wide, with a mean rate of 1.",
    "lateral weights": f"`lateral` x (a Gaussian {_WIDTH} of the ring wide - {_INHIBITION}).",
    "activation": f"Slope {_SLOPE:g}, threshold {_THRESHOLD:g}. As printed it falls with u; we "
    "take it to rise.",
    "normalisation": "Each neuron's input weights keep a mean of 1. Hebb's rule alone only grows.",
}


class Parameters(Record):
    """`maps` independent maps learn side by side, from `steps` spots each."""

    size: int = Field(default=50, ge=10, le=200)
    lateral: float = Field(default=5.0, ge=0, le=100)
    learning_rate: Share = 0.01
    steps: int = Field(default=3000, ge=1, le=100_000)
    maps: int = Field(default=40, ge=1, le=200)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train from random weights, see where the cortex answers each place, and return
    the findings.
    """
    p, rng = parameters, np.random.default_rng(seed)
    gaps = around(np.arange(p.size)[:, None] - np.arange(p.size), p.size) / p.size
    spots = np.exp(-(gaps**2) / (2 * _SPOT**2))
    spots /= spots.mean(axis=1, keepdims=True)
    lateral = p.lateral * (np.exp(-(gaps**2) / (2 * _WIDTH**2)) - _INHIBITION) / p.size

    def settle(drive: Floats) -> Floats:
        """Return the cortex's rates once it has settled under a drive, in the drive's shape."""
        u, rates = np.zeros_like(drive), np.zeros_like(drive)
        for _ in range(_SETTLING_STEPS):
            u += _DT * (-u + rates @ lateral + drive)
            rates = expit(_SLOPE * (u - _THRESHOLD))
        return rates

    first = rng.random((p.maps, p.size, p.size))  # maps, retina, cortex
    first /= first.mean(axis=1, keepdims=True)
    weights = first.copy()
    for step in range(p.steps):
        retina = spots[rng.integers(p.size, size=p.maps), None]
        weights += p.learning_rate * retina.swapaxes(1, 2) * settle(retina @ weights / p.size)
        weights /= weights.mean(axis=1, keepdims=True)
        progress("Training", step + 1, p.steps)

    before, after = (settle(spots @ each / p.size) for each in (first, weights))
    orders = np.array([order(responses.T) for responses in after])  # of each neuron's best place
    fields = weights.swapaxes(1, 2)
    near = around(np.arange(p.size) / p.size - centre(fields)[..., None], 1) < 1 / 6
    claims = (
        at_least("order of the map, median", "a retinotopic map forms", np.median(orders), 0.95),
        at_least("share of maps with order over 0.9", "it is global", np.mean(orders > 0.9), 0.75),
        at_least(
            "share of a neuron's weight on the nearest third of the retina",
            "full wiring thins to a band",
            (fields * near).mean(),
            0.6,
        ),
    )
    shown = np.argsort(orders)[(p.maps - 1) // 2]
    picture = _draw(first[shown], weights[shown], before[shown], after[shown])
    return Findings(claims, picture, _CHOICES)


def _draw(first: Floats, last: Floats, before: Floats, after: Floats) -> bytes:
    """Return a PNG of a typical map's weights and responses, before and after."""
    with new_figure("Willshaw and von der Malsburg's map", 9, 3.2) as figure:
        start, end, places = figure.subplots(1, 3)
        for axes, weights, title in ((start, first, "First weights"), (end, last, "Learned")):
            axes.imshow(weights.T, "Blues", vmin=0, vmax=last.max(), origin="lower")
            axes.set(title=title, xlabel="retina", ylabel="cortex")
        places.plot(centre(before) * len(before), ".", color=MUTED, label="before")
        places.plot(centre(after) * len(after), ".", color=ACCENT, label="after")
        places.set(title="Centre of the response", xlabel="spot on the retina", ylabel="cortex")
        figure.legend(loc="outside upper right", ncols=2)
        return to_png(figure)
