"""The figure of ``somchip run``: each group's raster and rate, and what was recorded of it."""

from pathlib import Path

from somchip.formats.files import replacing
from somchip.hwmodel.errors import warn
from somchip.networks.outcome import Outcome
from somchip.report.plots import plot_raster, plot_rates, plot_trace
from somchip.report.style import new_figure

_MOST_ROWS = 16


def save_run_figure(outcome: Outcome, chip: int, path: Path) -> None:
    """Draw each group's raster, rates and traces, and save them in the path's format."""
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
        warn(f"'{path}' shows the first {_MOST_ROWS} of {len(rows)} rasters and traces.")
        rows = rows[:_MOST_ROWS]
    title = f"A run on instance {chip} of {deployment.board.name} (emulated)"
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
        with replacing(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower())
