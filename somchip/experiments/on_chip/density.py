"""A map gives more of its neurons to the inputs that it sees more often."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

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
from somchip.hwmodel.records import Floats
from somchip.report.claims import TORUS_E_MDS, Findings, at_most, between
from somchip.report.style import ACCENT, INK, WARM, new_figure, to_png
from somchip.tasks.map.run import Run

SOURCE = f"{THESIS}, section 5.3.4"
QUICK: dict[str, Any] = {"chips": 1, "steps": 1000, "chances": (0, 0.2)}

_CHOICES = {
    "a neuron's place": "It is the circular mean of its weights. The thesis took the input that it "
    "answers soonest.",
    "numbers": "The thesis draws the shares, and gives no numbers. The tests are ours.",
}
_EVEN = 0.5
_QUADRANTS = {"both values low": WARM, "one low (two quadrants)": INK, "both high": ACCENT}


class Parameters(MapTrials):
    """A map from `spec` is trained on `chips` instances for each of the `chances`, and for 0.5.

    That is the chance of a value below 0.5, in each of the two dimensions.
    """

    chances: tuple[Annotated[float, Field(ge=0, lt=0.5)], ...] = Field(
        default=(0, 0.1, 0.2, 0.3, 0.4), min_length=1, max_length=100
    )


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Train on skewed inputs, count the neurons in each quadrant, and return the findings."""
    check_torus(parameters.resolved(setup))
    runs = {}
    for chance in sorted({*parameters.chances, _EVEN}):
        changes, task = {"training.inputs.lower_half": chance}, f"Low values at {chance:.0%}"
        runs[chance] = train_maps(parameters, changes, seed, setup, progress, task)
    low = np.array(list(runs))
    inputs = np.column_stack([low**2, 2 * low * (1 - low), (1 - low) ** 2])
    shares = np.array([np.mean([*map(quadrant_shares, each)], axis=0) for each in runs.values()])
    gaps = np.abs(shares - inputs) / (1, 2, 1)
    even = np.mean([each.e_mds for each in runs[_EVEN]])
    claims = (
        at_most(
            "E_MDS on even inputs, mean", parameters.of_torus(TORUS_E_MDS, setup), even, FORMED
        ),
        between(
            "neurons against inputs in the densest quadrant, slope",
            "in proportion",
            np.polyfit(inputs[:, 2], shares[:, 2], 1)[0],
            0.75,
            1.25,
        ),
        at_most(
            "a quadrant's shares of neurons and inputs, widest gap",
            "close",
            gaps.max(),
            0.1,
        ),
    )
    return Findings(claims, _draw(runs, inputs, shares), _CHOICES, parameters.board(setup))


def _draw(runs: dict[float, list[Run]], inputs: Floats, shares: Floats) -> bytes:
    """Return a PNG of some maps' meshes, and of each quadrant's share of neurons and of inputs."""
    chances = list(runs)
    shown = sorted({chances[0], chances[(len(chances) - 1) // 2], chances[-1]})
    with new_figure(
        "Neurons follow the density of inputs, on the emulated chip", 11, 3.2
    ) as figure:
        *meshes, counts = figure.subplots(1, len(shown) + 1, width_ratios=[*[1] * len(shown), 1.5])
        for axes, chance in zip(meshes, shown, strict=True):
            draw_mesh(axes, runs[chance][0], f"Low values at {chance:.0%}")
        for column, (name, colour) in enumerate(_QUADRANTS.items()):
            counts.plot(chances, inputs[:, column], "--", color=colour, linewidth=0.8)
            counts.plot(chances, shares[:, column], "o", color=colour, markersize=4, label=name)
        counts.set(title="Share of neurons (dashed: of inputs)", xlabel="chance of a low value")
        figure.legend(loc="outside lower right", ncols=len(_QUADRANTS))
        return to_png(figure)
