"""Small figures for the results that have no report of their own. `somchip.plot` shows them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from matplotlib.ticker import MaxNLocator

from somchip.adaptation.result import Adaptation
from somchip.hwmodel.errors import SomchipError
from somchip.io.tables.cells import printable
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png
from somchip.studies.tuning import Tuning
from somchip.tasks.map.prediction import Prediction
from somchip.tasks.network.response import Response

_MOST_BARS, _MOST_POPULATIONS = 30, 4


def _draw_bars(title: str, values: Mapping[str, float], unit: str, form: str) -> bytes:
    """Return a PNG with a labelled horizontal bar for each value, the first at the top."""
    with new_figure(title, 7, 1.3 + 0.3 * len(values)) as figure:
        axes = figure.subplots()
        bars = axes.barh(range(len(values)), list(values.values()), color=ACCENT)
        axes.bar_label(bars, fmt=form, padding=3)
        axes.set_yticks(range(len(values)), [printable(name, 50) for name in values])
        axes.set(xlabel=unit, ylim=(len(values) - 0.5, -0.5))
        axes.margins(x=0.12)
        return to_png(figure)


def draw_adaptation(result: Adaptation) -> bytes:
    """Return a PNG of the accuracy after adapting, beside that before and in floating point."""
    board = result.evaluation.deployment.board.name
    title = f"Adapted for instance {result.evaluation.chip} of {board} (emulated)"
    shares = {name: 100 * share for name, share in result.accuracies().items()}
    return _draw_bars(title, shares, "accuracy on held-out samples (%)", "%.1f")


def draw_prediction(result: Prediction) -> bytes:
    """Return a PNG of how many rows got each of the commonest labels, or else winners."""
    answers = Counter("no answer" if a is None else str(a) for a in result.labels or result.winners)
    title = f"The commonest {'labels' if result.labels else 'winners'}"
    return _draw_bars(title, dict(answers.most_common(_MOST_BARS)), "rows", "%d")


def draw_export(summary: Mapping[str, Any]) -> bytes:
    """Return a PNG of an export's agreement with the chip, given the export's summary."""
    if not (agreement := summary["agreement"]):
        raise SomchipError(f"an export to {summary['to']} has no agreement to draw.")
    found = {**agreement, **summary}
    names = {
        "accuracy": "accuracy of the export",
        "chip_accuracy": "accuracy of the chip",
        "same": "answers that are the chip's",
        "near": "answers that are near the chip's",
        "timed": "spikes within 1 ms of the chip's",
    }
    shares = {name: 100 * found[key] for key, name in names.items() if found.get(key) is not None}
    return _draw_bars(f"The export to {summary['to']}", shares, "%", "%.1f")


def draw_tuning(result: Tuning) -> bytes:
    """Return a PNG of the search's score by generation, between the test scores at its ends."""
    metric = result.metric
    with new_figure(f"Tuning for {metric.title}", 7, 3.4) as figure:
        axes = figure.subplots()
        generations = range(1, len(result.history) + 1)
        axes.plot(generations, result.history, "o-", color=ACCENT, label="median candidate")
        for name, colour in (("before", MUTED), ("after", WARM)):
            if (score := getattr(result, name)[f"{metric.key}_mean"]) is not None:
                axes.axhline(score, color=colour, linestyle="--", label=f"test instances, {name}")
        axes.set(xlabel="generation", ylabel=metric.title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
        return to_png(figure)


def draw_response(result: Response) -> bytes:
    """Return a PNG of each neuron's spike count in each sample, sorted by label."""
    shown = list(result.counts.items())[:_MOST_POPULATIONS]
    title = f"Spike counts on instance {result.chip} of {result.deployment.board.name} (emulated)"
    order = slice(None) if result.labels is None else result.labels.argsort(kind="stable")
    with new_figure(title, 2 + 4.5 * len(shown), 4) as figure:
        panels = figure.subplots(1, len(shown), squeeze=False, sharey=True)[0]
        for axes, (name, counts) in zip(panels, shown, strict=True):
            image = axes.imshow(
                counts.sum(axis=1)[order], "Blues", aspect="auto", interpolation="none"
            )
            axes.set(title=printable(name, 30), xlabel="neuron")
            figure.colorbar(image, label="spikes")
        panels[0].set_ylabel("sample" + ", sorted by label" * (result.labels is not None))
        return to_png(figure)
