"""The HTML reports and the pictures that go into each kind of result folder.

The pages are Jinja2 files in ``templates``. Every value is escaped, so users' text stays text.
"""

import base64
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.image import imsave

from somchip.hwmodel.errors import counted
from somchip.hwmodel.records import Ints
from somchip.io.folders import REPORT
from somchip.io.tables.cells import printable
from somchip.pipeline.task import FIGURE, Result
from somchip.report.hardware_figures import draw_placement, draw_profile, draw_waits
from somchip.report.hierarchy_figure import draw_hierarchy
from somchip.report.map_figures import draw_overview, draw_run
from somchip.report.score_figures import draw_accuracy_over_time, draw_layers, draw_yield
from somchip.report.style import ACCENT, WARM
from somchip.studies import study as folder
from somchip.studies.study import Study
from somchip.tasks.hierarchy.task import HierarchyRun
from somchip.tasks.map.network import MAP
from somchip.tasks.map.prediction import Classification
from somchip.tasks.map.readout import confusion
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import E_MDS
from somchip.tasks.network import evaluation
from somchip.tasks.network.evaluation import layer_table

_LONGEST_TEXT = 4000


def _printable_value(value: object) -> object:
    """Make plain text printable and of bounded length. Return any other value unchanged."""
    plain = isinstance(value, str) and not isinstance(value, Markup)
    return printable(str(value), _LONGEST_TEXT) if plain else value


def _data_url(picture: bytes) -> Markup:
    """Return a PNG or an SVG as a ``data:`` URL."""
    kind = "png" if picture.startswith(b"\x89PNG") else "svg+xml"
    return Markup(f"data:image/{kind};base64,{base64.b64encode(picture).decode()}")


_PAGES = Environment(
    loader=PackageLoader("somchip.report"),
    autoescape=True,
    finalize=_printable_value,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_PAGES.globals.update(ACCENT=ACCENT, WARM=WARM, E_MDS=E_MDS)
_PAGES.filters.update(
    {
        "as": lambda value, form: "-" if value is None else format(value, form),
        "counted": counted,
        "data_url": _data_url,
    }
)


def render(template: str, **values: object) -> bytes:
    """Fill in a template, and return the page as UTF-8."""
    return _PAGES.get_template(template).render(values).encode()


_MOST_TABLED_CLASSES, _MOST_LISTED_MISTAKES = 40, 40


def draw_result(result: Result[Any]) -> dict[str, bytes]:
    """Return the bytes of a training's picture and HTML report, by file name.

    A map gets both, a hierarchy only the picture, and any other result an empty dict.
    """
    if isinstance(result, HierarchyRun):
        return {FIGURE: draw_hierarchy(result)}
    if not isinstance(result, Run):
        return {}
    overview, figure = draw_overview(result, png=True) if result.table else (None, draw_run(result))
    matrix = None
    if result.encoding and result.labelling:
        labels, classes = result.encoding.tested.labels, result.encoding.table.reading.classes
        counts = confusion(np.asarray(labels), result.labelling.verdicts, len(classes))
        matrix = _confusion_values(classes, counts)
    page = render(
        "run.html", overview=overview, figure=figure, matrix=matrix, **_map_values(result)
    )
    return {FIGURE: figure, REPORT: page}


def report_classification(result: Classification) -> bytes:
    """Return the HTML report of a cross-validation, with the map of the first fold."""
    run, matrix = result.example, _confusion_values(result.table.reading.classes, result.confusion)
    overview, _ = draw_overview(run, png=False)
    return render(
        "classification.html", result=result, overview=overview, matrix=matrix, **_map_values(run)
    )


def draw_evaluation(result: evaluation.Evaluation) -> dict[str, bytes]:
    """Return an evaluation's picture and report, by file name."""
    figure, matrix = draw_layers(result), _confusion_values(result.classes, result.confusion)
    shown = {"figure": figure, "matrix": matrix, "layers": layer_table(result.layers)}
    over_time, losses = draw_accuracy_over_time(result), result.losses
    shown["legend"] = evaluation.LAYER_LEGEND
    shown |= {"over_time": over_time, "losses": losses and evaluation.loss_table(losses)}
    page = render("evaluation.html", result=result, **shown, **_hardware_figures(result, {}))
    return {evaluation.FIGURE: figure, evaluation.TIME_FIGURE: over_time, REPORT: page}


def draw_study(study: Study, command: str | None) -> dict[str, bytes]:
    """Return a study's picture and report, by file name. The report shows `command`, if given."""
    figure = draw_yield(study)
    page = render("study.html", study=study, figure=figure, command=command)
    return {folder.FIGURE: figure, REPORT: page}


def _map_values(run: Run) -> dict[str, object]:
    """Return the values that the templates need to show a map."""
    hardware = _hardware_figures(run, {MAP: run.spec.map.shape})
    return {"run": run, "planes": _component_planes(run), **hardware}


def _hardware_figures(run: Result[Any], grids: dict[str, tuple[int, ...]]) -> dict[str, object]:
    """Return the PNGs ``placement``, ``calibration`` and ``waits``, for the templates.

    The second is None without a profile, and the third if no waits were recorded.
    """
    return {
        "placement": draw_placement(run.deployment, grids),
        "calibration": run.profile and draw_profile(run.profile),
        "waits": run.bus.waits and draw_waits(run.bus, run.bus.waits),
    }


def _component_planes(run: Run) -> Iterator[tuple[bytes, str, float, float]]:
    """Yield (PNG, name, lowest value, highest value) for each input dimension.

    The PNG shows each neuron's prototype in that dimension, on the map's grid.
    """
    names = [f"input value {number + 1}" for number in range(run.spec.dimensions)]
    names, circular = list(run.table.reading.features) if run.table else names, run.spec.circular
    for name, values in zip(names, run.prototypes.T, strict=True):
        low, high = (0, 1) if circular else (values.min(), values.max())
        # Halved, so that no difference of two finite numbers overflows.
        shares = (values / 2 - low / 2) / (high / 2 - low / 2 or 1)
        stream, cells = io.BytesIO(), shares.reshape(-1, run.spec.map.shape[-1])
        imsave(stream, cells, 0, 1, "twilight" if circular else "viridis", "png", "upper")
        yield stream.getvalue(), printable(name, 80), low, high


def _confusion_values(classes: tuple[str, ...], counts: Ints) -> dict[str, object]:
    """Return a confusion matrix for the templates, as a dict.

    ``names`` and ``counts`` include the column "no answer" only if it is used. ``right`` is the
    share of right answers. ``commonest`` is a table of the commonest mistakes, or None if the
    matrix is small enough to show whole.
    """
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
