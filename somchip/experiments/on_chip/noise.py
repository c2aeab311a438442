"""The experiment that tests how much membrane noise a map can bear and still form.

A map has formed if its error, E_MDS, is at most `FORMED`.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from somchip.experiments.on_chip.maps import FORMED, MapTrials, draw_errors, sweep_errors
from somchip.experiments.setup import THESIS, ExperimentSetup
from somchip.hwmodel.progress import Progress
from somchip.report.claims import Findings, Published, at_least, at_most, provided, without_spread
from somchip.report.style import new_figure, to_png

SOURCE = f"{THESIS}, section 5.3.3"
QUICK: dict[str, Any] = {"spec": "ring", "chips": 2, "steps": 1000, "levels": (0.05, 0.2, 1)}

_CHOICES = {
    "noise": "It is the standard deviation of a map neuron's potential, in thresholds, in training "
    "and in testing. The thesis's g is on another scale, so only the shape can be compared.",
    "inputs": "The host sends them, without noise. The thesis's input neurons were noisy too.",
}
_LIMIT = Published(0.5, None, "the thesis's noise, g, is on another scale")
_RISE = Published(0.082, 0, "the thesis's 0.09 to 0.146 past its limit, less its 0.008", high=0.138)


class Parameters(MapTrials):
    """A map from `spec` is trained on `chips` instances at each of the `levels`, and at none."""

    levels: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        default=(0.05, 0.1, 0.2, 0.3, 0.5, 1), min_length=1, max_length=100
    )


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Sweep the noise, and return the thesis's claims with our measurements and a picture."""
    levels = sorted({0, *parameters.levels})
    errors = sweep_errors(parameters, "neuron.noise", levels, seed, setup, progress)
    means = errors.mean(axis=1)
    formed = int(np.cumprod(means <= FORMED).sum())
    quiet, lost = (parameters.of_torus(each, setup) for each in (without_spread(0.008), _RISE))
    limit = at_least(
        f"most noise that leaves it under {FORMED}", _LIMIT, levels[max(0, formed - 1)], 0.1
    )
    # Most of the way back to the 0.04 of an untrained torus.
    rise = at_least(f"rise in E_MDS at noise {levels[-1]:g}", lost, means[-1] - means[0], 0.03)
    claims = (
        at_most("E_MDS without noise, mean", quiet, means[0], FORMED),
        provided(limit, "and more breaks it", formed < len(levels)),
        provided(rise, "from a map", formed > 0),
    )
    with new_figure("Map error under membrane noise, on the emulated chip", 6.4, 3.2) as figure:
        axes = figure.subplots()
        draw_errors(axes, levels, errors)
        axes.set_xlabel("noise (standard deviation, in thresholds)")
        axes.legend()
        return Findings(claims, to_png(figure), _CHOICES, parameters.board(setup))
