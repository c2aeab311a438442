"""The figures of an evaluation and of a study.

An evaluation's compares each layer's spikes on the chip and in floating point. A study's shows
yield and score along the first swept key.

A study runs a *trial* on each of many fabricated boards. Its *yield* is the share that work.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from somchip.pipeline.task import Metric
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png
from somchip.studies.study import Study
from somchip.tasks.network.evaluation import Evaluation, interval_of

_MOST_LAYERS, _MOST_NEURONS = 8, 40


def draw_layers(result: Evaluation) -> bytes:
    """Return a PNG with a raster, spike counts and running error for the last eight layers."""
    layers, samples = result.layers[-_MOST_LAYERS:], result.labels.size
    board = result.deployment.board.name
    title = (
        f"{result.spec.name} on instance {result.chip} of {board} (emulated): "
        f"{result.accuracy:.1%}, and {result.reference_accuracy:.1%} in floating point"
    )
    with new_figure(title, 12, 0.8 + 2.6 * len(layers)) as figure:
        grid = figure.subplots(len(layers), 3, squeeze=False, width_ratios=(2, 1, 1))
        for layer, (raster, counts, drift) in zip(layers, grid, strict=True):
            shown, times = min(layer.counts.size, _MOST_NEURONS), np.arange(layer.errors.size + 1)
            looks = (WARM, 0.2, "chip"), (ACCENT, -0.2, "floating point")
            for (step, neuron), (colour, shift, label) in zip(layer.example, looks, strict=True):
                place = step[neuron < shown] * layer.step_ms, neuron[neuron < shown] + shift
                raster.plot(
                    *place, "|", color=colour, markersize=min(50 / shown, 8) + 1, label=label
                )
            some = f", first {shown} neurons" * (shown < layer.counts.size)
            raster.set(title=f"Layer '{layer.name}': the first sample{some}", ylabel="neuron")
            raster.set(xlim=(0, times[-1] * layer.step_ms), ylim=(-0.5, shown - 0.5))
            raster.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)

            counts.axline((0, 0), slope=1, color=MUTED, linewidth=1, linestyle="--")
            counts.plot(layer.reference_counts / samples, layer.counts / samples, ".", color=WARM)
            counts.set(
                title="Each neuron's spikes a sample", xlabel="floating point", ylabel="chip"
            )

            drift.plot(times[1:] * layer.step_ms, 100 * layer.error_shares, color=WARM)
            drift.set(title="Running counts are off by", ylabel="% of all spikes")
            drift.set_ylim(0, max(drift.get_ylim()[1], 1))
            for axes in (raster, drift):
                axes.set_xlabel("time in the sample (ms)")
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(),
            loc="outside lower left",
            ncols=2,
            markerscale=2,
        )
        return to_png(figure)


def draw_accuracy_over_time(result: Evaluation) -> bytes:
    """Return a PNG of the accuracy against time in the sample, beside each sample's bus events."""
    times, on_chip, in_float = result.accuracy_over_time
    title = f"{result.spec.name} on instance {result.chip} of {result.deployment.board.name}"
    with new_figure(f"{title} (emulated)", 11, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        for shares, colour, label in (on_chip, WARM, "chip"), (in_float, ACCENT, "floating point"):
            low, high = np.transpose([interval_of(each, result.labels.size) for each in shares])
            left.fill_between(times, 100 * low, 100 * high, color=colour, alpha=0.15, linewidth=0)
            left.plot(times, 100 * shares, color=colour, label=label)
        left.axhline(100 * result.baseline, color=MUTED, linestyle="--", label="commonest class")
        left.set(title="Accuracy so far, with its 95% interval", ylabel="%", ylim=(0, 102))
        left.set(xlabel="time since the sample began (ms)", xlim=(0, times[-1]))
        left.legend()
        right.hist(result.sample_events, bins=20, color=WARM)
        right.set(title="Bus events of each sample", xlabel="events", ylabel="samples")
        right.yaxis.get_major_locator().set_params(integer=True)
        return to_png(figure)


_MOST_NAMED_SERIES = 12


def draw_yield(study: Study) -> bytes:
    """Return a PNG of each condition's yield, beside the score of every trial."""
    axis, *others = study.swept or ("",)

    def series_of(row: dict[str, Any]) -> str:
        """Return the legend's name for a row: its calibration, and the other swept keys."""
        parts = (f"{key}={row[key]}" for key in others)
        return ", ".join(("calibrated" if row["calibrated"] else "uncalibrated", *parts))

    conditions, metric = study.conditions, study.metric
    places = list(dict.fromkeys(row.get(axis, study.board) for row in conditions))
    names = list(dict.fromkeys(map(series_of, conditions)))
    ordered = all(place.lstrip("-.")[:1].isdigit() for place in places)
    width = 0.6 / len(names)

    title = f"{study.spec} on {study.board} (emulated): {conditions[0]['count']} instances a point"
    with new_figure(title, 11, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        for number, name in enumerate(names):
            colour: Any = {"calibrated": ACCENT, "uncalibrated": WARM}.get(name)
            colour = colour or colormaps["tab10"](number % 10)
            shift = (number - (len(names) - 1) / 2) * width
            rows = [row for row in conditions if series_of(row) == name]
            share, low, high = (
                100 * np.array([row[key] for row in rows])
                for key in ("yield", "yield_low", "yield_high")
            )
            x = np.arange(len(places)) + shift / 3
            bars = np.abs([share - low, high - share])
            left.errorbar(x, share, bars, fmt="o-" if ordered else "o", color=colour, label=name)

            trials = [t for t in study.trials if series_of(t) == name and t[metric.key] is not None]
            x = np.array([places.index(trial.get(axis, study.board)) for trial in trials]) + shift
            x += 0.8 * width * (np.arange(x.size) * 0.618 % 1 - 0.5)
            scores = [trial[metric.key] for trial in trials]
            right.plot(x, scores, ".", color=colour, markersize=4, alpha=0.5, clip_on=False)

        left.set(title="Yield, with its 95% interval", ylim=(-3, 103))
        left.set_ylabel(f"instances with {metric.criterion} (%)")
        right.axhline(study.threshold, color=MUTED, linestyle="--", linewidth=1)
        right.set(title="Every trial (dashed: the threshold)", ylabel=metric.title)
        if not metric.higher_is_better:
            _error_axis(right, metric)
        slanted = {"rotation": 25, "ha": "right"} if len("".join(places)) > 40 else {}
        for axes in (left, right):
            axes.set_xticks(range(len(places)), places, **slanted)
            axes.set(xlabel=axis, xlim=(-0.5, len(places) - 0.5))
        if len(names) <= _MOST_NAMED_SERIES:
            figure.legend(loc="outside lower center", ncols=min(len(names), 3))
        return to_png(figure)


def _error_axis(axes: Axes, metric: Metric) -> None:
    """Start an axis of errors at 0. Make it logarithmic if failures are far above the threshold."""
    if 0 < metric.threshold < metric.failure / 20:
        steps = np.outer(10.0 ** np.arange(-9, 9), (1, 2, 5)).ravel()
        ticks = [0, *steps[(steps > metric.threshold / 5) & (steps <= metric.failure)]]
        axes.set_yscale("symlog", linthresh=ticks[1], linscale=0.4)
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    axes.set_ylim(bottom=0)
