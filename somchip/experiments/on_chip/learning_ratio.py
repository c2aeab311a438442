"""A map forms only while depression outweighs potentiation.

The learning rule raises a synapse's state by `a` (potentiation) or lowers it by `b` (depression).
This experiment sweeps the ratio of b to a.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from somchip.experiments.on_chip.maps import FORMED, MapTrials, draw_errors, sweep_errors
from somchip.experiments.setup import THESIS, ExperimentSetup
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress
from somchip.report.claims import TORUS_E_MDS, Findings, Published, at_least, at_most, between
from somchip.report.style import WARM, new_figure, to_png

SOURCE = f"{THESIS}, section 5.3.2"
QUICK: dict[str, Any] = {"spec": "ring", "chips": 2, "steps": 1000, "ratios": (), "speed": 4}

_CHOICES = {
    "the ratio": "The thesis's is of STDP's two amplitudes. Ours is b over a, the jumps of the "
    "chip's rule, with a held at the spec's value.",
    "faster learning": "Both jumps are multiplied, at the best ratio of the sweep that leaves b "
    "room for it: no jump can exceed 1.",
}
#: The thesis's ratios of depression to potentiation: too little, right, and too much.
_LITTLE, _RIGHT, _MUCH = 0.25, 3, 20
_BEST = Published(2.5, 0, "the source gives a range", high=3.5)


class Parameters(MapTrials):
    """A map from `spec` is trained on `chips` instances at each ratio of b to a.

    The thesis's 0.25, 3 and 20 are added to `ratios`. `speed` multiplies both jumps.
    """

    ratios: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        default=(1, 7, 12, 40), max_length=100
    )
    speed: float = Field(default=3, gt=0)


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Sweep the ratio, try a good one at a higher rate of learning, and return the findings."""
    p, ratios = parameters, sorted({_LITTLE, _RIGHT, _MUCH, *parameters.ratios})
    a = p.resolved(setup).learning.a
    if not 0 < a * ratios[-1] <= 1:
        raise SomchipError(
            f"a ratio of {ratios[-1]:g} to learning.a, {a:g}, makes b {a * ratios[-1]:g}; it must "
            "be above 0 and at most 1. Change learning.a or the ratios."
        )
    errors = sweep_errors(p, "learning.b", [a * ratio for ratio in ratios], seed, setup, progress)
    means = dict(zip(ratios, errors.mean(axis=1), strict=True))
    # Of equal means, the one farthest from the thesis's ratio, so that a tie never supports it.
    ranked = sorted(ratios, key=lambda each: (round(means[each], 9), -abs(np.log(each / _RIGHT))))
    best, speed = ranked[0], min(p.speed, 1 / (a * _RIGHT))
    roomy = next(ratio for ratio in ranked if ratio <= _RIGHT or a * speed * ratio <= 1)
    faster = replace(setup, settings={**setup.settings, "learning.a": a * speed})
    (hurried,) = sweep_errors(p, "learning.b", [min(1, a * speed * roomy)], seed, faster, progress)

    claims = (
        at_most(
            "E_MDS at the best ratio, mean", p.of_torus(TORUS_E_MDS, setup), means[best], FORMED
        ),
        between("that ratio", p.of_torus(_BEST, setup), best, 2.5, 3.5),
        at_most(f"E_MDS at a ratio of {_RIGHT}", "a good map", means[_RIGHT], FORMED),
        at_least(f"rise in E_MDS at {_LITTLE}", "no map", means[_LITTLE] - means[best], FORMED),
        at_least(f"rise in E_MDS at {_MUCH}", "no map", means[_MUCH] - means[best], FORMED),
        at_most(f"E_MDS with jumps {speed:.3g} times as large", "a map", hurried.mean(), FORMED),
    )
    with new_figure(
        "Map error by the ratio of the jumps, on the emulated chip", 6.4, 3.2
    ) as figure:
        axes = figure.subplots()
        axes.axvspan(2.5, 3.5, color=WARM, alpha=0.15, linewidth=0, label="the thesis's best")
        draw_errors(axes, ratios, errors)
        axes.set(xlabel="depression over potentiation, b / a", xscale="log")
        axes.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios])
        axes.minorticks_off()  # their labels would be TeX, which our figures leave as it is
        axes.legend()
        return Findings(claims, to_png(figure), _CHOICES, p.board(setup))
