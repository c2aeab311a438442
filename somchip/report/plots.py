"""Rasters, rates and traces of a run on matplotlib axes, and the figure of ``run --plot``."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.units import TICK_MS, Time
from somchip.io.files import replacing
from somchip.report.style import new_figure
from somchip.tasks.network.run import Outcome

#: More spikes than this would be a solid block, and are drawn as a density.
_MOST_MARKS = 200_000
_USUAL_TRACES, _USUAL_WINDOWS = 6, 50
_TITLES = {"voltage": "potential", "calcium": "calcium", "states": "plastic state"}


def plot_raster(
    outcome: Outcome, name: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a mark for each spike, and return the axes.

    Args:
        outcome: What `run` gave.
        name: A population or an input, or several, one above the other. By default, all
            populations.
        ax: Where to draw. By default, on pyplot's current axis.
    """
    names = [name] if isinstance(name, str) else list(name or outcome.counts)
    edges = np.cumsum([0, *(outcome.members(each).size for each in names)])
    ax = _axis(ax)
    height = ax.get_window_extent().height * 72 / ax.figure.dpi
    for each, first, last in zip(names, edges, edges[1:], strict=False):
        times, indices = outcome.trains(each)
        if times.size > _MOST_MARKS:
            bins, span = (1000, min(last - first, 500)), (first - 0.5, last - 0.5)
            extent = (0, outcome.duration_ms), span
            ax.hist2d(
                times, indices + first, bins=bins, range=extent, cmap="Greys", rasterized=True
            )
        else:
            size = float(np.clip(0.8 * height / edges[-1], 1, 12))
            ax.plot(times, indices + first, "|", markersize=size, markeredgewidth=0.8, zorder=3)
    ax.set(xlim=(0, outcome.duration_ms), ylim=(-0.5, edges[-1] - 0.5), xlabel="time (ms)")
    if len(names) > 1:
        ax.set_yticks((edges[:-1] + edges[1:] - 1) / 2, names, parse_math=False)
    else:
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        ax.set_ylabel(f"{names[0]}: {_member(outcome, names[0])}", parse_math=False)
    return ax


def plot_rates(
    outcome: Outcome,
    name: str,
    *,
    over: Literal["time", "neurons"] = "time",
    window: Time | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean rate of a population or an input, and return the axes.

    Args:
        outcome: What `run` gave.
        name: A population or an input.
        over: ``time`` for the mean of its members in each window, ``neurons`` for a bar each.
        window: By default, a fiftieth of the run.
        ax: Where to draw. By default, on pyplot's current axis.
    """
    rates = outcome.rates(name)
    if over not in ("time", "neurons"):
        raise SomchipError(f"over='{over}': choose 'time' or 'neurons'.")
    width = outcome.duration_ms / _USUAL_WINDOWS if window is None else Time(window).ms
    width = max(round(width / TICK_MS), 1) * TICK_MS
    ax = _axis(ax)
    if over == "neurons":
        ax.bar(np.arange(rates.size), rates, width=0.8 if rates.size <= 100 else 1)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        ax.set_xlabel(_member(outcome, name))
    else:
        starts = np.arange(0, outcome.duration_ms - TICK_MS / 2, width)
        edges = np.append(starts, outcome.duration_ms)
        counts = np.histogram(outcome.trains(name)[0] + TICK_MS / 2, edges)[0]
        ax.stairs(1000 * counts / np.diff(edges) / rates.size, edges, baseline=None)
        ax.set(xlim=(0, outcome.duration_ms), xlabel="time (ms)")
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"{name}: rate (Hz)", parse_math=False)
    return ax


def plot_trace(
    outcome: Outcome,
    name: str,
    variable: str = "voltage",
    *,
    neurons: int | Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a recorded variable over time, and return the axes.

    Args:
        outcome: What `run` gave, with `variable` among those to record.
        name: A population, or for ``states`` a plastic projection.
        variable: ``voltage``, ``calcium``, ``states``, or one of the currents.
        neurons: Their indices. By default, up to six from all over the population.
        ax: Where to draw. By default, on pyplot's current axis.
    """
    times, values = outcome.trace(name, variable)
    size = values.shape[1]
    spread = np.linspace(0, size - 1, min(size, _USUAL_TRACES)).round().astype(int)
    chosen = spread if neurons is None else np.atleast_1d(neurons)
    if (outside := chosen[~np.isin(chosen, np.arange(size))]).size:
        raise SomchipError(f"'{name}' has no index {outside[0]}; they run from 0 to {size - 1}.")
    ax = _axis(ax)
    for index in chosen.astype(int):
        ax.plot(times, values[:, index], linewidth=0.9, label=str(index))
    ax.set(xlim=(0, outcome.duration_ms), xlabel="time (ms)")
    ax.set_ylabel(f"{name}\n{_TITLES.get(variable, f'{variable} current')}", parse_math=False)
    if 1 < chosen.size <= _USUAL_TRACES:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0.98), "borderpad": 0}
        ax.legend(ncols=chosen.size, fontsize="small", frameon=False, handlelength=1, **place)
    return ax


def _member(outcome: Outcome, name: str) -> str:
    """Return the word for a group's members: ``neuron``, or ``line`` for an input."""
    return "neuron" if name in outcome.counts else "line"


def _axis(given: Axes | None) -> Axes:
    """Return the given axes, or else pyplot's current ones."""
    if given is not None:
        return given
    from matplotlib import pyplot  # it picks a display, which a given axis does not need

    return pyplot.gca()


_MOST_ROWS = 16


def save_run_figure(outcome: Outcome, chip: int, path: Path) -> None:
    """Write the figure of a run on an instance, in the format that the path's suffix names."""
    picture = draw_outcome(outcome, f"instance {chip} of ", path.suffix[1:].lower(), f"'{path}'")
    with replacing(path) as scratch:
        scratch.write_bytes(picture)


def draw_outcome(
    outcome: Outcome, instance: str = "", kind: str = "png", called: str = "the picture"
) -> bytes:
    """Return a figure of each group's raster, rates and traces, as the bytes of an image file.

    `kind` is its format, such as ``png``. `instance` goes into the title, and `called` names the
    picture in a warning.
    """
    deployment = outcome.deployment
    recorded = list(outcome.recording.traces) if outcome.recording else []
    rows: list[tuple[str, str | None]] = [
        (name, None) for name in deployment.inputs if outcome.rates(name).any()
    ]
    for name in deployment.populations:
        rows += [(name, each) for each in (None, *recorded) if each != "states"]
    rows += [(name, "states") for name in deployment.plastic if "states" in recorded]
    rows = [row for row in rows if row[1] is None or outcome.trace(row[0], row[1])[1].any()]
    if len(rows) > _MOST_ROWS:
        warn(f"{called} shows the first {_MOST_ROWS} of {len(rows)} rasters and traces.")
        rows = rows[:_MOST_ROWS]
    title = f"A run on {instance}{deployment.board.name} (emulated)"
    with new_figure(title, 12, 0.8 + 1.9 * len(rows)) as figure:
        grid = figure.add_gridspec(len(rows), 3, width_ratios=(3, 1.2, 1.2))
        for row, (name, variable) in enumerate(rows):
            wide = figure.add_subplot(grid[row, 0])
            if variable:
                plot_trace(outcome, name, variable, ax=wide)
                continue
            plot_raster(outcome, name, ax=wide)
            plot_rates(outcome, name, ax=figure.add_subplot(grid[row, 1]))
            plot_rates(outcome, name, over="neurons", ax=figure.add_subplot(grid[row, 2]))
        figure.savefig(stream := io.BytesIO(), format=kind)
        return stream.getvalue()
