"""The pictures and the pages that go into each kind of folder, by the names of their files."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.image import imsave

from somchip.formats.folders import REPORT
from somchip.hierarchy.run import HierarchyRun
from somchip.hwmodel.records import Ints
from somchip.networks import evaluation
from somchip.networks.layers import layer_table
from somchip.pipeline.result import FIGURE, Result
from somchip.report.calibration_figure import draw_profile
from somchip.report.hierarchy_figure import draw_hierarchy
from somchip.report.layers_figure import draw_layers
from somchip.report.map_figure import draw_run
from somchip.report.overview_figure import draw_overview
from somchip.report.placement_figure import draw_placement
from somchip.report.study_figure import draw_yield
from somchip.report.templating import render
from somchip.report.wait_figure import draw_waits
from somchip.som.classification import Classification
from somchip.som.network import MAP
from somchip.som.run import Run
from somchip.som.table_map import confusion
from somchip.studies import folder
from somchip.studies.study import Study
from somchip.tables.cells import printable

_MOST_TABLED_CLASSES, _MOST_LISTED_MISTAKES = 40, 40


def draw_result(result: Result[Any]) -> dict[str, bytes]:
    """Return a training's picture and report, by file name. Some tasks get neither."""
    if isinstance(result, HierarchyRun):
        return {FIGURE: draw_hierarchy(result)}
    if not isinstance(result, Run):
        return {}
    overview, figure = draw_overview(result, png=result.table is not None)
    figure, matrix = figure or draw_run(result), None
    if result.encoding and result.labelling:
        labels, classes = result.encoding.tested.labels, result.encoding.table.reading.classes
        counts = confusion(np.asarray(labels), result.labelling.verdicts, len(classes))
        matrix = _matrix(classes, counts)
    page = render("run.html", overview=overview, figure=figure, matrix=matrix, **_map(result))
    return {FIGURE: figure, REPORT: page}


def report_classification(result: Classification) -> bytes:
    """Return the HTML report of a cross-validation, with the map of the first fold."""
    run, matrix = result.example, _matrix(result.table.reading.classes, result.confusion)
    overview, _ = draw_overview(run, png=False)
    return render(
        "classification.html", result=result, overview=overview, matrix=matrix, **_map(run)
    )


def draw_evaluation(result: evaluation.Evaluation) -> dict[str, bytes]:
    """Return an evaluation's picture and report, by file name."""
    figure, matrix = draw_layers(result), _matrix(result.classes, result.confusion)
    shown = {"figure": figure, "matrix": matrix, "layers": layer_table(result.layers)}
    page = render("evaluation.html", result=result, **shown, **_hardware(result, {}))
    return {evaluation.FIGURE: figure, REPORT: page}


def draw_study(study: Study, command: str | None) -> dict[str, bytes]:
    """Return a study's picture and report, by file name. The report shows `command`, if given."""
    figure = draw_yield(study)
    page = render("study.html", study=study, figure=figure, command=command)
    return {folder.FIGURE: figure, REPORT: page}


def _map(run: Run) -> dict[str, object]:
    """Return the values that the templates need to show a map."""
    hardware = _hardware(run, {MAP: run.spec.map.shape})
    return {"run": run, "planes": _component_planes(run), **hardware}


def _hardware(run: Result[Any], grids: dict[str, tuple[int, ...]]) -> dict[str, object]:
    """Return the figures of placement, calibration and waits, for the templates."""
    return {
        "placement": draw_placement(run.deployment, grids),
        "calibration": run.profile and draw_profile(run.profile),
        "waits": run.bus.waits and draw_waits(run.bus, run.bus.waits),
    }


def _component_planes(run: Run) -> Iterator[tuple[bytes, str, float, float]]:
    """Yield a PNG of the neurons' prototypes in each input dimension, with its name and range."""
    names = [f"input value {number + 1}" for number in range(run.spec.dimensions)]
    names, circular = list(run.table.reading.features) if run.table else names, run.spec.circular
    for name, values in zip(names, run.prototypes.T, strict=True):
        low, high = (0, 1) if circular else (values.min(), values.max())
        # Halved, so that no difference of two finite numbers overflows.
        shares = (values / 2 - low / 2) / (high / 2 - low / 2 or 1)
        stream, cells = io.BytesIO(), shares.reshape(-1, run.spec.map.shape[-1])
        imsave(stream, cells, 0, 1, "twilight" if circular else "viridis", "png", "upper")
        yield stream.getvalue(), printable(name, 80), low, high


def _matrix(classes: tuple[str, ...], counts: Ints) -> dict[str, object]:
    """Return a confusion matrix for the templates, with its commonest mistakes if it is large."""
    names = [*(printable(name, 40) for name in classes), "no answer"]
    width, commonest = len(classes) + bool(counts[:, -1].any()), None
    if len(classes) > _MOST_TABLED_CLASSES:
        mistakes = counts * (1 - np.eye(*counts.shape, dtype=np.int64))
        worst = np.argsort(-mistakes, axis=None, kind="stable")[:_MOST_LISTED_MISTAKES]
        pairs = zip(*np.unravel_index(worst, counts.shape), strict=True)
        listed = [(names[a], names[b], counts[a, b]) for a, b in pairs if mistakes[a, b]]
        commonest = [("true class", "given class", "rows"), *listed]
    return {
        "names": names[:width],
        "counts": counts[:, :width].tolist(),
        "right": np.trace(counts) / counts.sum(),
        "commonest": commonest,
    }
