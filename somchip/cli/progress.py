"""How long work shows where it is, on stderr."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from somchip.hwmodel.progress import Progress

_LOG_INTERVAL_S = 10


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback. It draws a bar on a terminal, and otherwise prints lines."""
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _Log()
        return
    from rich import progress as bars

    columns = (bars.SpinnerColumn(), *bars.Progress.get_default_columns())
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        row = bar.add_task("Loading", total=None)

        def show(task: str, done: int, total: int) -> None:
            if task.startswith("Resuming"):  # the bar would move on before it could be read
                console.print(f"{task}.", highlight=False)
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


class _Log:
    """A progress callback that prints a line for each new task, and one every ten seconds."""

    def __init__(self) -> None:
        self._task, self._due = "", 0.0

    def __call__(self, task: str, done: int, total: int) -> None:
        if task != self._task or time.monotonic() > self._due:
            share = f" {done / total:.0%}" if task == self._task and total else ""
            print(f"{task}...{share}", file=sys.stderr, flush=True)
            self._task, self._due = task, time.monotonic() + _LOG_INTERVAL_S
