"""A run's figure: weights before and after, first spikes, a raster, and the learning curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.report.style import (
    ACCENT,
    INK,
    MUTED,
    WARM,
    add_colour_bar,
    new_figure,
    thin_ticks,
    to_png,
)
from somchip.som.responses import first_spikes
from somchip.som.run import Run
from somchip.som.scores import SILENT

_RASTER_PATTERNS = 5


def draw_run(run: Run) -> bytes:
    """Return a PNG of a map's weights, first spikes, raster and learning curve."""
    title = (
        f"{run.spec.name} on {run.deployment.board.name} (emulated), instance {run.chip}, "
        f"seed {run.seed}: E_MDS {run.initial_scores.e_mds:.4f} to {run.e_mds:.4f}"
    )
    with new_figure(title, 11, 6.4, left=0.065, bottom=0.075, top=0.9, hspace=0.34) as figure:
        top = figure.add_gridspec(2, 5, right=0.925, width_ratios=(20, 3.6, 20, 8.4, 20), wspace=0)
        bottom = figure.add_gridspec(2, 2, right=0.985, width_ratios=(3, 2), wspace=0.18)
        before, after, first = (figure.add_subplot(top[0, column]) for column in (0, 2, 4))
        raster, curve = (figure.add_subplot(bottom[1, column]) for column in (0, 1))
        _weights(before, run.initial_weights, "Weights before training")
        _weights(after, run.weights, f"After {run.spec.training.steps:,} steps")
        add_colour_bar(after, "synapse state")
        _first_spikes(first, run)
        add_colour_bar(first, "ms into the cycle")
        before.set_ylabel("map neuron")
        for axes in (before, after, first):
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(integer=True))
        _raster(raster, run)
        _curve(curve, run)
        thin_ticks(figure)
        return to_png(figure)


def _weights(axes: Axes, weights: Floats, title: str) -> None:
    axes.imshow(weights, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    axes.set(title=title, xlabel="input")


def _first_spikes(axes: Axes, run: Run) -> None:
    """Draw when each neuron first fires for each test pattern, with a dot for the winner."""
    ticks = first_spikes(run.response, len(run.winners), run.spec.map.size)
    times = np.where(ticks == SILENT, np.nan, ticks / TICKS_PER_MS).T
    axes.imshow(times, cmap="viridis_r", origin="lower", aspect="auto", interpolation="nearest")
    winners = [np.nan if winner is None else winner for winner in run.winners]
    axes.plot(winners, "o", color=INK, markersize=4 if len(winners) <= 20 else 1.5)
    axes.set(title="First spikes (dot: winner)", xlabel="test pattern")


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


def _curve(axes: Axes, run: Run) -> None:
    axes.plot(*zip(*run.curve.items(), strict=True), ".-", color=WARM, clip_on=False)
    axes.set(title="Map error in training", xlabel="step", ylabel="E_MDS")
    axes.set_ylim(bottom=0)
