"""What the commands share for output: the default folder, progress bars, tables and JSON.

Progress goes to stderr. So does the text of a function that is called with ``aside=True``, which
keeps stdout free for the one object of ``--json``.
"""

import json
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import somchip
from somchip.hwmodel.errors import aligned, counted
from somchip.hwmodel.progress import Progress
from somchip.io.folders import numbered_folder

RUNS = Path("runs")


@contextmanager
def out_folder(out: Path | None, name: str) -> Iterator[Path]:
    """Yield `out`, or else a new numbered folder in ``runs``, made before the work starts."""
    if out is not None:
        yield out
        return
    existed = RUNS.exists()
    try:
        with numbered_folder(RUNS, name) as folder:
            yield folder
    finally:
        if not existed:
            with suppress(OSError):  # it is kept if anything is in it
                RUNS.rmdir()


_LOG_INTERVAL_S = 10


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback. It draws a bar on a terminal, and otherwise prints lines."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _ProgressLog()
        return
    from rich import progress as bars

    columns = (bars.SpinnerColumn(), *bars.Progress.get_default_columns())
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        row = bar.add_task("Loading", total=None)

        def show(task: str, done: int, total: int) -> None:
            if task.startswith("Resuming"):  # the bar would move on before it could be read
                console.print(f"{task}.", highlight=False)
            if task != bar.tasks[0].description:  # or the last task's speed would set the estimate
                bar.reset(row, completed=done)
            bar.update(row, description=task, completed=done, total=total)

        yield show


@contextmanager
def resumable(how: str = "") -> Iterator[None]:
    """Say, after Ctrl-C or SIGTERM, that the work so far is not lost."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        print(f"Interrupted; repeat the command to resume{how}.", file=sys.stderr)
        raise


class _ProgressLog:
    """A progress callback that prints a line for each new task, and then one every ten seconds.

    Those later lines give the share that is done and an estimate of the time left.
    """

    def __init__(self) -> None:
        self._task, self._due, self._began, self._done_at_start = "", 0.0, 0.0, 0

    def __call__(self, task: str, done: int, total: int) -> None:
        now, state = time.monotonic(), ""
        if task != self._task:
            self._task, self._began, self._done_at_start = task, now, done
        elif now <= self._due:
            return
        elif total:
            state = f" {done / total:.0%}"
            if (gained := done - self._done_at_start) > 0:
                state += (
                    f", about {_rough_time((now - self._began) * (total - done) / gained)} left"
                )
        print(f"{task}...{state}", file=sys.stderr, flush=True)
        self._due = now + _LOG_INTERVAL_S


def _rough_time(seconds: float) -> str:
    """Return a time as a whole number of the largest unit of which it has at least two."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


_MOST_TABLED_CLASSES = 12


def print_json(summary: Mapping[str, Any]) -> None:
    """Print the one JSON object that stdout holds under ``--json``."""
    print(json.dumps(summary))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows as aligned columns of plain text."""
    if rows:
        print(aligned(rows))


def print_confusion(classes: Sequence[str], counts: Any) -> None:
    """Print a confusion matrix, unless it is too wide. The last column counts missing answers."""
    from somchip.io.tables.cells import printable

    if len(classes) <= _MOST_TABLED_CLASSES:
        names = [printable(name, 20) for name in classes]
        rows = zip(names, counts[:, : len(names) + bool(counts[:, -1].any())], strict=True)
        heading = ("true \\ given", *names, *["no answer"] * bool(counts[:, -1].any()))
        print_table([heading, *((name, *row) for name, row in rows)])
        print()


def print_reading(found: object, *, aside: bool) -> None:
    """Print which rows, features and label were read, if `found` is a table."""
    if isinstance(found, somchip.Table):
        print(*found.describe(), "", sep="\n", file=sys.stderr if aside else sys.stdout, flush=True)


def print_board_choice(run: "somchip.Run", named: str | None, *, aside: bool) -> None:
    """Print which board was chosen for a table, if neither an option nor the spec named one."""
    from somchip.io.catalog import DEFAULT_BOARD

    if run.table and named is None and run.spec.board == DEFAULT_BOARD:
        took = f"took '{run.deployment.board.name}', the smallest bundled board that fits."
        print("With no --board,", took, file=sys.stderr if aside else sys.stdout)


def order_rows(run: "somchip.Run") -> list[tuple[str, str, str]]:
    """Return table rows with a table map's measures of order, before and after training."""
    names = "trustworthiness (1 is perfect)", "rank correlation of distances"
    rows = zip(names, run.initial_order or (), run.order or (), strict=False)
    return [(name, f"{before:.3f}", f"{after:.3f}") for name, before, after in rows]


def describe_trial(summary: Mapping[str, Any]) -> str:
    """Return a phrase that names a trial's board, backend, instance, seed and calibration."""
    return (
        f"on board '{summary['board']}' ({counted(summary['chips'], 'chip')}, "
        f"{summary['backend']}), instance {summary['chip']}, seed {summary['seed']}, "
        f"{'calibrated' if summary['calibrated'] else 'uncalibrated'}"
    )
