"""A study's figure: yield and score along the first swept key, a series for each of the rest."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from somchip.pipeline.task import Metric
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png
from somchip.studies.study import Study

_MOST_NAMED_SERIES = 12


def draw_yield(study: Study) -> bytes:
    """Return a PNG of each condition's yield, beside the score of every trial."""
    axis, *others = study.swept or ("",)

    def series_of(row: dict[str, Any]) -> str:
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
