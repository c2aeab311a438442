"""The reports of a trained map and of a cross-validation."""

import io

import numpy as np
from markupsafe import Markup
from matplotlib.image import imsave

from somchip.hwmodel.errors import counted
from somchip.hwmodel.records import Ints
from somchip.report import page
from somchip.report.calibration_figure import draw_profile
from somchip.report.map_figure import draw_run
from somchip.report.overview_figure import draw_overview
from somchip.report.placement_figure import draw_placement
from somchip.report.style import ACCENT, WARM
from somchip.som.classification import Classification
from somchip.som.network import MAP
from somchip.som.run import Run
from somchip.som.table_map import confusion
from somchip.tables.cells import printable
from somchip.tables.table import Table

_MOST_TABLED_CLASSES, _MOST_LISTED_MISTAKES = 40, 40


def report_run(run: Run, command: str) -> tuple[bytes, str]:
    """A run's picture as PNG, and its report."""
    overview, figure = draw_overview(run, png=run.table is not None)
    parts = [page.paragraph(_setting(run)), page.headline(_quality(run))]
    if run.table:
        parts.append(_what_was_read(run.table))
    parts += _views(run, overview, "The map")
    if run.encoding and run.labelling:
        tested = run.encoding.tested
        classes = tested.reading.classes
        counts = confusion(np.asarray(tested.labels), run.labelling.verdicts, len(classes))
        caveat = (
            f"{np.trace(counts) / counts.sum():.1%} of {counted(len(tested), 'training row')} get "
            "their own label. They also labelled the neurons, so this flatters the map; "
            "'somchip classify' tests on rows that it has not seen."
        )
        parts.append(_confusion(classes, counts, caveat))
    if not run.table:
        figure = draw_run(run)
        about = "Weights before and after training, first spikes, a raster and E_MDS by step"
        parts.append(page.section("Weights and spikes", page.picture(figure, about)))
    title = f"A map of {run.table.name}" if run.table else f"The map '{run.spec.name}'"
    return figure, page.page(title, *parts, *_hardware(run), _repeat(command, run.digest))


def report_classification(result: Classification, command: str) -> str:
    """The accuracy and the confusions over all folds, and the map of the first."""
    run, table, folds = result.example, result.table, result.fold_accuracies
    figures = (
        ("accuracy", f"{result.accuracy:.1%}", f"{len(folds)}-fold, on rows held out"),
        ("folds", f"{min(folds):.0%} to {max(folds):.0%}", "worst and best"),
        ("baseline", f"{result.baseline:.1%}", "always the commonest class"),
        ("rows", f"{len(table):,}", counted(len(table.reading.features), "feature")),
    )
    held_out = "Each row was labelled by a map that was scaled, trained and labelled without it."
    return page.page(
        f"Classifying {table.name}",
        page.paragraph(_setting(run)),
        page.headline(figures),
        _what_was_read(table),
        _confusion(table.reading.classes, result.confusion, held_out),
        *_views(
            run,
            draw_overview(run, png=False)[0],
            "The map of the first fold",
            page.headline(_quality(run)),
        ),
        *_hardware(run),
        _repeat(command),
    )


def _setting(run: Run) -> str:
    return (
        f"{' by '.join(map(str, run.spec.map.shape))} neurons on "
        f"{counted(run.deployment.chips, 'chip')} of board '{run.deployment.board.name}', "
        f"instance {run.chip}, {'calibrated' if run.profile else 'not calibrated'}. "
        f"{counted(run.spec.training.steps, 'step')} in {run.simulated_s:g} s of chip time, with "
        f"seed {run.seed}, on the backend '{run.backend}'."
    )


def _quality(run: Run) -> list[tuple[str, str, str]]:
    measures = (
        ("quantisation error", "quantisation_error", ".3f"),
        ("topographic error", "topographic_error", ".2f"),
        ("E_MDS", "e_mds", ".4f"),
        ("different winners", "distinct_winners", ","),
    )
    return [
        (
            name,
            format(getattr(run.scores, key), form),
            f"{getattr(run.initial_scores, key):{form}} before training",
        )
        for name, key, form in measures
    ]


def _what_was_read(table: Table) -> Markup:
    return page.section("The table", page.bullets(table.describe()))


def _views(run: Run, overview: bytes, heading: str, *figures: Markup) -> list[Markup]:
    explanation = (
        "A neuron stands for the centre of mass of its learned weights, and dark ridges in the "
        "U-matrix divide clusters. Quantisation error is the "
        "mean distance from an input to what its winner stands for, with each dimension scaled "
        "into 0 to 1. Topographic error is the share of inputs whose two best neurons are not "
        "neighbours. E_MDS compares distances between inputs with those between their winners."
    )
    about = "The map over its input space, hits and labels, the U-matrix, and the learning curve"
    return [
        page.section(heading, *figures, page.picture(overview, about), page.paragraph(explanation)),
        _component_planes(run),
    ]


def _component_planes(run: Run) -> Markup:
    names = [f"input value {number + 1}" for number in range(run.spec.dimensions)]
    names = list(run.table.reading.features) if run.table else names
    planes, circular = [], run.spec.circular
    for name, values in zip(names, run.prototypes.T, strict=True):
        low, high = (0, 1) if circular else (values.min(), values.max())
        # Halved, so that no difference of two finite numbers overflows.
        shares = (values / 2 - low / 2) / (high / 2 - low / 2 or 1)
        stream, cells = io.BytesIO(), shares.reshape(-1, run.spec.map.shape[-1])
        colours = "twilight" if circular else "viridis"
        imsave(stream, cells, 0, 1, colours, "png", "upper")
        planes.append((stream.getvalue(), printable(name, 80), f"{low:.4g} to {high:.4g}"))
    scale = "on a scale that wraps" if circular else "from dark (low) to yellow (high)"
    about = f"What each neuron stands for, one dimension at a time, {scale}."
    return page.section("Component planes", page.paragraph(about), page.gallery(planes))


def _confusion(classes: tuple[str, ...], counts: Ints, about: str) -> Markup:
    names = [*(printable(name, 40) for name in classes), "no answer"]
    if len(classes) > _MOST_TABLED_CLASSES:
        mistakes = counts * (1 - np.eye(*counts.shape, dtype=np.int64))
        worst = np.argsort(-mistakes, axis=None, kind="stable")[:_MOST_LISTED_MISTAKES]
        pairs = zip(*np.unravel_index(worst, counts.shape), strict=True)
        listed = [(names[a], names[b], counts[a, b]) for a, b in pairs if mistakes[a, b]]
        body = page.table(("true class", "given class", "rows"), listed)
        return page.section("Commonest confusions", page.paragraph(about), body)
    width, rows = len(classes) + bool(counts[:, -1].any()), []
    for true, row in enumerate(counts[:, :width].tolist()):
        total = max(sum(row), 1)
        cells = (
            page.shaded(f"{count:,}", (count / total) ** 0.5, ACCENT if given == true else WARM)
            for given, count in enumerate(row)
        )
        rows.append((names[true], *cells, f"{row[true] / total:.0%}" if any(row) else "-"))
    body = page.table(("true \\ given", *names[:width], "right"), rows)
    return page.section("Confusion matrix", page.paragraph(about), body)


def _hardware(run: Run) -> list[Markup]:
    drawn = draw_placement(run.deployment, {MAP: run.spec.map.shape})
    placement = page.picture(drawn, "Where the neurons lie on the chips")
    calibration = [page.paragraph("The chips were used as fabricated, without calibration.")]
    if run.profile:
        found = run.profile.summary()
        about = "Calibration measured the chips from their spikes alone."
        if "cv_before" in found:
            about += (
                f" It takes the spread of the neurons' responses from {found['cv_before']:.1%} "
                f"before to {found['cv_after']:.1%} after."
            )
        figure = page.picture(draw_profile(run.profile), "Responses before and after calibration")
        calibration = [page.paragraph(about), figure]
    return [
        page.section("Placement on chips", placement),
        page.section("Calibration", *calibration),
    ]


def _repeat(command: str, digest: str | None = None) -> Markup:
    check = f" Its spikes and final states have the SHA-256 digest {digest}." if digest else ""
    about = f"This repeats it bit for bit, from the folder that the report was written in.{check}"
    return page.section("Command to repeat the run", page.paragraph(about), page.code(command))
