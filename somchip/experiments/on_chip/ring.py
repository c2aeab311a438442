"""Ten neurons on a ring learn a circular value by the chip's rule."""

from typing import Any

import numpy as np

from somchip.experiments.on_chip.maps import MapTrials, train_maps
from somchip.experiments.setup import THESIS, Chips, ExperimentSetup
from somchip.hwmodel.progress import Progress
from somchip.report.claims import Findings, Published, at_least, at_most, without_spread
from somchip.report.style import ACCENT, WARM, new_figure, to_png
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import E_MDS

SOURCE = f"{THESIS}, section 5.3.9"
QUICK: dict[str, Any] = {"chips": 3, "steps": 1000}

_CHOICES = {
    "biases": "The printed ones form no map, so the spec's were found by search.",
    "encoder": "The thesis's input neurons are on the chip, as those of 'ring-onchip' are. Where "
    "the host sends their spikes, the task is easier, and no figure counts as a match.",
    "mismatch": "The thesis simulated none. Each trial here is on another instance.",
    "E_MDS": "It is taken over plain distances. The thesis once says squared, but only plain ones "
    "give its worst case of 0.0944.",
}
_ERROR = without_spread(E_MDS.threshold)
_FALL = Published(0.83, 0.034, "a fifth of the error that is left, as the source gives no spread")
_CURVE_POINTS = 20


class Parameters(MapTrials):
    """A map from `spec` is trained on each of `chips` instances, for `steps` or the spec's."""

    spec: str = "ring-onchip"
    chips: Chips = 32


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Train on each instance, and return the mean error's comparison with the thesis's
    nine trials.
    """
    spec = parameters.resolved(setup)
    runs = train_maps(parameters, {}, seed, setup, progress, "Training", _CURVE_POINTS)
    after = np.mean([each.e_mds for each in runs])
    before = np.mean([each.initial_scores.e_mds for each in runs])
    alike = spec.encoder.oscillator is not None and spec.map.shape == (10,) and spec.map.wrap
    error, fall = (
        each.only_if(alike, "it is of a ring of ten whose encoder is on the chip")
        for each in (_ERROR, _FALL)
    )
    claims = (  # each bound is the worse end of the tolerance
        at_most("E_MDS, mean", error, after, 0.00973),
        at_least("its fall in training", fall, 1 - after / (before or np.nan), 0.796),
    )
    return Findings(claims, _draw(runs), _CHOICES, parameters.board(setup))


def _draw(runs: list[Run]) -> bytes:
    """Return a PNG of one ring's weights before and after, and of each instance's error."""
    first = runs[0]
    with new_figure("The ring on the emulated chip", 10, 3) as figure:
        before, after, curves = figure.subplots(1, 3, width_ratios=(1, 1, 2))
        panels = ((before, first.initial_weights, "before"), (after, first.weights, "after"))
        for axes, weights, when in panels:
            axes.imshow(weights, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
            axes.set(title=f"Instance {first.chip}, {when}", xlabel="input", ylabel="map neuron")
        for each in runs:
            curves.plot(*zip(*each.curve.items(), strict=True), color=ACCENT, alpha=0.4, lw=0.8)
        curves.axhline(E_MDS.threshold, color=WARM, linestyle="--", label="the thesis's mean")
        curves.set(
            title="Map error of each instance", xlabel="step", ylabel="E_MDS", ylim=(0, None)
        )
        curves.legend()
        return to_png(figure)
