"""The figures of a trained self-organising map.

`draw_run` is for a map of evenly spaced values: the map before and after training, its error and
its spikes. `draw_overview` is for a map of a table: the map over the rows, its hits and U-matrix.

A neuron's *prototype* is the input that its weights stand for. *E_MDS* is the map error.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.io.tables.cells import printable
from somchip.report.style import (
    ACCENT,
    INK,
    MUTED,
    WARM,
    add_colour_bar,
    new_figure,
    thin_ticks,
    to_png,
    to_svg,
)
from somchip.tasks.map.readout import first_spikes, winning_classes
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import E_MDS, SILENT, neighbours, prototypes, sample_rows, u_matrix
from somchip.tasks.map.stimulus import grid_patterns

_RASTER_PATTERNS = 5


def draw_run(run: Run) -> bytes:
    """Return a PNG of a map before and after training, its learning curve, and its spikes.

    A ring or a line is shown by its weights, which form a diagonal once it is ordered. A sheet or
    a torus is shown as a mesh over its inputs.
    """
    title = (
        f"{run.spec.name} on {run.deployment.board.name} (emulated), instance {run.chip}, "
        f"seed {run.seed}: E_MDS {run.initial_scores.e_mds:.4f} to {run.e_mds:.4f}"
    )
    with new_figure(title, 11, 6.4, left=0.065, bottom=0.075, top=0.9, hspace=0.34) as figure:
        top = figure.add_gridspec(2, 5, right=0.985, width_ratios=(20, 4, 20, 12, 22), wspace=0)
        bottom = figure.add_gridspec(2, 2, right=0.985, width_ratios=(2, 3), wspace=0.3)
        before, after, curve = (figure.add_subplot(top[0, column]) for column in (0, 2, 4))
        first, raster = (figure.add_subplot(bottom[1, column]) for column in (0, 1))
        for axes, weights, heading in (
            (before, run.initial_weights, "before training"),
            (after, run.weights, f"after {run.spec.training.steps:,} steps"),
        ):
            if run.spec.dimensions == 1:
                _weights(axes, weights, f"Weights {heading}")
            else:
                _input_space(axes, run, prototypes(run.spec, weights))
                axes.set(title=f"The map {heading}", xlim=(0, 1), ylim=(0, 1))
        after.set_ylabel("")
        if run.spec.dimensions == 1:
            add_colour_bar(after, "synapse state")
        _map_error_curve(curve, run)
        _first_spikes(first, run)
        add_colour_bar(first, "ms into the cycle")
        _raster(raster, run)
        thin_ticks(figure)
        return to_png(figure)


def _weights(axes: Axes, weights: Floats, title: str) -> None:
    axes.imshow(weights, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    axes.set(title=title, xlabel="input", ylabel="map neuron")
    _whole_number_ticks(axes)


def _whole_number_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _first_spikes(axes: Axes, run: Run) -> None:
    """Draw when each neuron first fires for each test pattern, with a dot for the winner."""
    ticks = first_spikes(run.response, len(run.winners), run.spec.map.size)
    times = np.where(ticks == SILENT, np.nan, ticks / TICKS_PER_MS).T
    axes.imshow(times, cmap="viridis_r", origin="lower", aspect="auto", interpolation="nearest")
    winners = [np.nan if winner is None else winner for winner in run.winners]
    axes.plot(winners, "o", color=INK, markersize=4 if len(winners) <= 20 else 1.5)
    axes.set(title="First spikes (dot: winner)", xlabel="test pattern", ylabel="map neuron")
    _whole_number_ticks(axes)


def _raster(axes: Axes, run: Run) -> None:
    """Draw the input and map spikes of a few test patterns, one after another."""
    patterns, cycle = len(run.winners), run.spec.encoder.cycle.ticks
    shown = range(0, patterns, -(-patterns // _RASTER_PATTERNS))
    neurons, inputs = run.weights.shape
    layers = ((run.input_spikes, 0, MUTED, inputs), (run.response, 1.1, ACCENT, neurons))
    for place, pattern in enumerate(shown):
        for spikes, base, colour, size in layers:
            _, ticks, senders = spikes[spikes[:, 0] == pattern].T
            times, height = (place * cycle + ticks) / TICKS_PER_MS, base + (senders + 0.5) / size
            half = max(0.4 / size, 0.004)
            axes.vlines(times, height - half, height + half, color=colour, linewidth=1.5)
    axes.set_yticks((0.5, 1.6), ("inputs", "map neurons"), rotation=90, va="center")
    axes.set(
        title=f"Trained map: patterns {', '.join(map(str, shown))}, each from rest",
        xlabel="time (ms)",
        ylim=(-0.05, 2.15),
    )


def _map_error_curve(axes: Axes, run: Run) -> None:
    axes.plot(*zip(*run.curve.items(), strict=True), ".-", color=WARM, clip_on=False)
    axes.axhline(E_MDS.threshold, color=MUTED, linestyle="--", label="a working map")
    axes.set(title="Map error in training", ylabel="E_MDS", ylim=(0, None))
    axes.legend(loc="upper right")
    _step_axis(axes, run)


def _step_axis(axes: Axes, run: Run) -> None:
    """Make the axis of training steps logarithmic, since most of the learning comes early."""
    ticks = [0, *(10**power for power in range(1, len(str(max(run.curve)))))]
    axes.set_xscale("symlog", linthresh=10, linscale=0.5)
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.set(xlabel="step (logarithmic)", xlim=(0, max(*run.curve, 1)))


_MOST_POINTS, _MOST_NAMED_CLASSES, _MOST_NUMBERED_CELLS = 1500, 20, 256
_LEGEND_COLUMNS = 5


def draw_overview(run: Run, *, png: bool) -> tuple[bytes, bytes]:
    """Return the overview of a table's map as SVG and as PNG. Without `png`, the second is empty.

    Reports use the SVG, since a browser can show the user's names in any script.
    """
    subject = printable(run.table.name if run.table else run.spec.name, 50)
    title = (
        f"{subject} on {printable(run.deployment.board.name, 30)} (emulated), "
        f"instance {run.chip}, seed {run.seed}"
    )
    points = prototypes(run.spec, run.weights)
    margins = {"left": 0.08, "right": 0.92, "top": 0.92, "wspace": 0.36, "hspace": 0.26}
    legend_rows = -(-len(_named_classes(run)) // _LEGEND_COLUMNS)
    with new_figure(title, 10, 8.6, bottom=0.07 + 0.025 * legend_rows, **margins) as figure:
        (space, hits), (distances, curve) = figure.subplots(2, 2)
        _input_space(space, run, points)
        _hits(hits, run)
        _on_grid(distances, run, u_matrix(run.spec, points), cmap="bone_r", vmin=0)
        distances.set_title("U-matrix: mean distance to neighbours")
        add_colour_bar(distances)
        _learning_curves(curve, run)
        _legend(figure, run)
        thin_ticks(figure)
        return to_svg(figure), to_png(figure) if png else b""


def _class_colour(index: int) -> str:
    """Return the colour of a class as a hex string.

    Ten strong colours come first, then ten pale ones, then repeats.
    """
    return to_hex(colormaps["tab20"](index % 10 * 2 + index // 10 % 2))


def _hit_counts(run: Run) -> Ints:
    """Return how many test patterns each neuron wins."""
    winners = np.array([winner for winner in run.winners if winner is not None], np.int64)
    return np.bincount(winners, minlength=run.spec.map.size)


def _input_space(axes: Axes, run: Run, points: Floats) -> None:
    """Draw the inputs, and over them the neurons' prototypes, joined to their grid neighbours."""
    patterns = run.encoding.patterns if run.encoding else grid_patterns(run.spec)
    labels = run.encoding.tested.labels if run.encoding else None
    some = sample_rows(len(patterns), _MOST_POINTS)
    colours = MUTED if labels is None else [_class_colour(label) for label in labels[some]]
    ends = np.array(neighbours(run.spec.map))
    if run.spec.dimensions == 1:  # the second axis is free, so it shows the order of the neurons
        winners = np.array([np.nan if winner is None else winner for winner in run.winners])
        rows = np.column_stack([patterns, winners])
        nodes = np.column_stack([points, np.arange(len(points))])
        axes.set(xlabel=_axis_name(run, 0), ylabel="neuron")
        if run.encoding:
            rows[:, :1], nodes[:, :1] = run.encoding.tested.values, run.prototypes
    elif run.spec.dimensions == 2:
        rows, nodes = patterns, points
        axes.set(xlabel=_axis_name(run, 0), ylabel=_axis_name(run, 1))
        if run.encoding:
            rows, nodes = run.encoding.tested.values, run.prototypes
    else:
        rows, nodes = _principal_plane(axes, patterns, points)
    if run.spec.circular:  # a link across the seam would be drawn the long way round
        ends = ends[np.abs(points[ends[:, 0]] - points[ends[:, 1]]).max(axis=1) < 0.5]
        ends = ends[np.abs(nodes[ends[:, 0]] - nodes[ends[:, 1]]).max(axis=1) <= 1]
    axes.scatter(rows[some, 0], rows[some, 1], s=14, c=colours, alpha=0.65, linewidths=0)
    axes.add_collection(LineCollection(list(nodes[ends]), colors=INK, linewidths=0.6, alpha=0.45))
    axes.plot(*nodes.T, "o", color=INK, markersize=2.5)
    axes.set_title("The map (dark) over its inputs")


def _axis_name(run: Run, dimension: int) -> str:
    """Return the axis label of an input dimension, which for a table is its feature's name."""
    if run.table:
        return printable(run.table.reading.features[dimension], 50)
    return "input value" if run.spec.dimensions == 1 else f"input value {dimension + 1}"


def _principal_plane(axes: Axes, patterns: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return patterns and prototypes on the first two principal components, and label the axes."""
    centre = patterns.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(patterns.T, bias=True))
    plane, shares = directions[:, :-3:-1], np.abs(variances[:-3:-1]) / (variances.sum() or 1)
    first, second = (f"principal component {n} ({s:.0%})" for n, s in enumerate(shares, 1))
    axes.set(xlabel=first, ylabel=second)
    return (patterns - centre) @ plane, (points - centre) @ plane


def _on_grid(axes: Axes, run: Run, values: Floats | Ints, **style: Any) -> None:
    """Draw one value or colour for each neuron, on the map's grid."""
    cells = values.reshape(-1, run.spec.map.shape[-1], *values.shape[1:])
    square = max(cells.shape[:2]) <= 3 * min(cells.shape[:2])
    axes.imshow(cells, interpolation="none", aspect="equal" if square else "auto", **style)
    _whole_number_ticks(axes)
    if len(cells) == 1:
        axes.set(xlabel="neuron", yticks=(), box_aspect=0.25)
    else:
        axes.set(xlabel="map column", ylabel="map row")


def _hits(axes: Axes, run: Run) -> None:
    """Draw how many inputs each neuron wins, on the colour of its class if it has one."""
    counts = _hit_counts(run)
    if run.labelling:
        classes = winning_classes(run.labelling.neurons)
        colours = np.array([to_rgba(_class_colour(index)) for index in classes])
        colours[:, 3] = np.where(classes == SILENT, 0, np.where(counts > 0, 0.7, 0.25))
        _on_grid(axes, run, colours)
        axes.set_title("Labels, and rows won (pale: none)")
    else:
        _on_grid(axes, run, counts, cmap="Blues", vmin=0, vmax=1.8 * max(counts.max(), 1))
        axes.set_title(f"Hits: {'rows' if run.table else 'test patterns'} won")
    if counts.size <= _MOST_NUMBERED_CELLS and run.spec.map.shape[-1] <= 24:
        for neuron in np.flatnonzero(counts):
            row, column = divmod(neuron, run.spec.map.shape[-1])
            axes.text(column, row, counts[neuron], ha="center", va="center", fontsize=7)


def _learning_curves(axes: Axes, run: Run) -> None:
    curves = (
        (axes, run.quantisation_curve, ACCENT, "quantisation error"),
        (axes.twinx(), run.curve, WARM, "E_MDS"),
    )
    for side, curve, colour, name in curves:
        side.plot(list(curve), list(curve.values()), ".-", color=colour, clip_on=False)
        side.set_ylabel(name, color=colour)
        side.set_ylim(bottom=0)
    axes.set_title("Learning curve")
    _step_axis(axes, run)


def _named_classes(run: Run) -> tuple[str, ...]:
    """Return the table's class names, or ``()`` without a table or with too many to show."""
    classes = run.table.reading.classes if run.table else ()
    return classes if len(classes) <= _MOST_NAMED_CLASSES else ()


def _legend(figure: Figure, run: Run) -> None:
    if classes := _named_classes(run):
        marks = [Line2D([], [], ls="", marker="s", c=_class_colour(i)) for i in range(len(classes))]
        names = [f" {printable(name, 22)}" for name in classes]  # a leading _ would hide a name
        figure.legend(marks, names, loc="lower center", ncols=_LEGEND_COLUMNS, handletextpad=0)
