"""The figure of a hierarchy: the response to each pattern, the weights, and correlations.

A *hierarchy* is a self-organising map that has learned objects with binary features. A *superset*
is a set of features that two objects share, and its *members* are the objects that have them all.
The *context* lists the objects, their features and the supersets.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from somchip.hwmodel.records import Floats
from somchip.report.style import INK, new_figure, to_png
from somchip.tasks.hierarchy.context import Context
from somchip.tasks.hierarchy.scores import HierarchyResponses, correlations, predicted_firing
from somchip.tasks.hierarchy.task import HierarchyRun

_MOST_TILES, _MOST_LABELS, _LONGEST_NAME = 12, 32, 14


def draw_hierarchy(run: HierarchyRun) -> bytes:
    """Return a PNG of a hierarchy's responses, learned weights and correlations."""
    context = run.context
    title = (
        f"{run.spec.name} on {run.deployment.board.name} (emulated), instance {run.chip}, "
        f"seed {run.seed}: {run.scores.distinct} different responses to "
        f"{len(context.objects):,} objects"
    )
    with new_figure(title, 11, 7.4) as figure:
        halves = figure.add_gridspec(2, 1, height_ratios=(3, 4))
        top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        draw_responses(top, context, run.responses, run.spec.map.shape)
        weights, matches = bottom.subplots(1, 2)
        image = weights.imshow(
            run.weights, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest"
        )
        bottom.colorbar(image, ax=weights, label="synapse state")
        weights.set(title="Learned weights", xlabel="feature", ylabel="map neuron")
        if len(context.features) <= _MOST_LABELS:
            weights.set_xticks(range(len(context.features)), _short(context.features), rotation=90)
        draw_matches(matches, context, run.responses)
        return to_png(figure)


def draw_responses(
    figure: SubFigure, context: Context, responses: HierarchyResponses, shape: tuple[int, ...]
) -> None:
    """Draw the map's responses to supersets, above those to objects. Of many, draw a selection."""
    names, supersets = _pattern_names(context), len(context.supersets)
    groups = {"supersets": range(supersets), "objects": range(supersets, len(names))}
    shown = {kind: each[:: -(-len(each) // _MOST_TILES)] for kind, each in groups.items() if each}
    tiles = figure.subplots(len(shown), max(map(len, shown.values())), squeeze=False)
    for row, (kind, patterns) in zip(tiles, shown.items(), strict=True):
        row[0].set_ylabel(kind)
        for axes, pattern in zip(row, patterns, strict=False):
            draw_tile(axes, responses.firing[pattern], shape)
            axes.set_title(names[pattern], fontsize=8, loc="center")
        for axes in row[len(patterns) :]:
            axes.set_axis_off()


def draw_tile(axes: Axes, firing: Floats, shape: tuple[int, ...]) -> None:
    """Draw one response on the map's grid, darker where a neuron fires in more trials."""
    axes.imshow(firing.reshape(shape), cmap="Blues", vmin=0, vmax=1)
    axes.set(xticks=(), yticks=())
    axes.spines[:].set_visible(True)


def draw_matches(axes: Axes, context: Context, responses: HierarchyResponses) -> None:
    """Draw each response's correlation with each sum over members (the thesis's figure 6.5)."""
    matches = correlations(responses.firing, predicted_firing(context, responses))
    image = axes.imshow(matches, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.figure.colorbar(image, ax=axes, label="correlation")
    axes.set(title="Responses against sums of members", xlabel="sum for", ylabel="response to")
    for rule in (axes.axhline, axes.axvline):
        rule(len(context.supersets) - 0.5, color=INK, linewidth=0.6)
    if len(names := _pattern_names(context)) <= _MOST_LABELS:
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
        axes.set_yticks(range(len(names)), names, fontsize=7)


def _pattern_names(context: Context) -> list[str]:
    """Return a short label for each superset and object. A superset is named by its members."""
    names, supersets = np.array(context.objects), []
    for has in context.members:
        joined = ("+".join(name[:length] for name in names[has]) for length in (None, 3, 2))
        short = next((name for name in joined if len(name) <= _LONGEST_NAME), None)
        supersets.append("all" if has.all() else short or f"{has.sum():,} objects")
    return _short([*supersets, *context.objects])


def _short(names: Sequence[str]) -> list[str]:
    """Return the names, with those over `_LONGEST_NAME` characters cut short by an ellipsis."""
    return [
        name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in names
    ]
