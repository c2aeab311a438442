"""A settled map spreads into a quarter of the input that it is first shown halfway through."""

from dataclasses import replace
from typing import Any

import numpy as np

from somchip.experiments.on_chip.maps import (
    FORMED,
    MapTrials,
    check_torus,
    draw_mesh,
    quadrant_shares,
    train_maps,
)
from somchip.experiments.setup import THESIS, ExperimentSetup
from somchip.hwmodel.progress import Progress
from somchip.report.claims import Findings, at_least, at_most
from somchip.report.style import ACCENT, MUTED, new_figure, to_png
from somchip.tasks.map.run import Run

SOURCE = f"{THESIS}, section 5.3.4"
QUICK: dict[str, Any] = {"chips": 1}

_CHOICES = {
    "no schedule": "As in the thesis, learning never winds down: the radius and the jumps have "
    "the spec's final values throughout.",
    "E_MDS": "It is always over the whole input. The thesis's is over what is being shown, so its "
    "curve jumps at the change, and ours does not.",
    "numbers": "The thesis draws the maps and the curve, and gives no numbers. The tests are ours.",
}
_PARTIAL = {"lateral.schedule": None, "training.inputs.without": ((0.5, 1), (0.5, 1))}
_CURVE_POINTS = 16


class Parameters(MapTrials):
    """A map from `spec` is trained on each of `chips` instances, for `steps` or the spec's."""


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Train through the change of inputs, and return the findings.

    The first half is also trained alone, to see the map as it was before the change.
    """
    spec = parameters.resolved(setup)
    check_torus(spec)
    if schedule := spec.lateral.schedule:
        jumps = {f"learning.{key}": getattr(spec.learning, key) * schedule.learning for key in "ab"}
        setup = replace(
            setup, settings={**setup.settings, **jumps, "lateral.radius": schedule.final}
        )
    half = {"training.change": None, "training.steps": spec.training.steps // 2}
    before = train_maps(parameters, _PARTIAL | half, seed, setup, progress, "Up to the change")
    whole = {"training.change": {"at": 0.5, "inputs": {}}}
    after = train_maps(
        parameters, _PARTIAL | whole, seed, setup, progress, "Through it", _CURVE_POINTS
    )

    shares = [np.mean([quadrant_shares(each)[2] for each in runs]) for runs in (before, after)]
    errors = [np.mean([each.e_mds for each in runs]) for runs in (before, after)]
    claims = (  # an even map has 0.25 of its neurons in a quarter
        at_most("share of neurons in the unseen quarter, before", "a gap", shares[0], 0.0625),
        at_least("its rise after the change", "the gap fills", shares[1] - shares[0], 0.125),
        at_least("fall in E_MDS after the change", "it falls", 1 - errors[1] / errors[0], 0.25),
        at_most("E_MDS at the end, mean", "as if never changed", errors[1], FORMED),
    )
    return Findings(claims, _draw(before, after), _CHOICES, parameters.board(setup))


def _draw(before: list[Run], after: list[Run]) -> bytes:
    """Return a PNG of a map before and after the change, and of each instance's error."""
    with new_figure("A map adapts to new inputs, on the emulated chip", 10, 3.2) as figure:
        first, last, curves = figure.subplots(1, 3, width_ratios=(1, 1, 1.8))
        draw_mesh(first, before[0], "Before the change")
        draw_mesh(last, after[0], "At the end")
        for half, whole in zip(before, after, strict=True):
            points = sorted((whole.curve | half.curve).items())
            curves.plot(*zip(*points, strict=True), color=ACCENT, alpha=0.6, linewidth=0.9)
        curves.axvline(before[0].spec.training.steps, color=MUTED, linestyle="--")
        curves.set(title="Error of each instance", xlabel="step", ylabel="E_MDS", ylim=(0, None))
        return to_png(figure)
