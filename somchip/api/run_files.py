"""The files that a run streams its spikes and traces to."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from somchip.backends.interface import VARIABLES, Recording
from somchip.formats.aedat import AedatWriter
from somchip.formats.events_csv import EventWriter
from somchip.formats.files import replacing
from somchip.formats.folders import check_no_link
from somchip.formats.traces_csv import TraceWriter, is_trace
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.traffic import Bus


class RunFiles:
    """The files of one run: spikes in `out`, as AEDAT or CSV, and each trace in a CSV beside it."""

    def __init__(self, out: Path, record: Sequence[str], board: Board) -> None:
        suffix = out.suffix.lower()
        self._as_aedat = suffix.startswith(".aedat")
        if self._as_aedat and suffix not in (".aedat", ".aedat2"):
            raise SomchipError(f"'{out}': somchip writes AEDAT 2.0 only. Use .aedat, or .csv.")
        self._spikes = out
        self._traces = {name: self._trace_path(name) for name in record}
        self._picture, self._drawn = out.parent / f"{out.stem}.waits.png", b""
        self.paths = (out, *self._traces.values(), *[self._picture] * bool(board.mapper.queue))
        for path in self.paths[1:]:
            check_no_link(path)

    @contextmanager
    def writing(self, deployment: Deployment) -> Iterator[list[Callable[[Recording], None]]]:
        """Yield a writer for each file. On success, the files replace an earlier run's."""
        for path in self._traces.values():
            if os.path.isfile(path) and not is_trace(path):  # noqa: PTH113 - this never raises
                raise SomchipError(
                    f"'{path}' would be overwritten, and is no trace that somchip wrote. Move it, "
                    "or choose another --out."
                )
        with ExitStack() as placing:
            scratch = {path: placing.enter_context(replacing(path)) for path in self.paths}
            with ExitStack() as streams:

                def open_stream(path: Path, mode: str, **text: Any) -> Any:
                    return streams.enter_context(scratch[path].open(mode, **text))

                open_text = partial(open_stream, mode="w", encoding="utf-8", newline="")
                spikes = (
                    AedatWriter(open_stream(self._spikes, "wb"))
                    if self._as_aedat
                    else EventWriter(open_text(self._spikes), deployment)
                )
                traces = [TraceWriter(open_text(p), deployment, n) for n, p in self._traces.items()]
                yield [lambda piece: spikes.write(piece.spikes), *(each.write for each in traces)]
            if self._picture in scratch:
                scratch[self._picture].write_bytes(self._drawn)
            else:
                self._remove_if_ours(self._picture)
            # One time on all of a run's files tells the next run that they belong together, and
            # that nobody has edited them, without a list in the user's folder.
            now = time.time_ns()
            for path in scratch.values():
                with suppress(OSError):  # some shares refuse; old traces are then only reported
                    os.utime(path, ns=(now, now))
            self._remove_old_traces()

    def draw(self, bus: Bus) -> None:
        """Draw the waits for the mapper, if there is a queue. Call it before `writing` ends."""
        if bus.waits:
            from somchip.report.wait_figure import draw_waits  # matplotlib is slow to load

            self._drawn = draw_waits(bus, bus.waits)

    def _trace_path(self, variable: str) -> Path:
        return self._spikes.parent / f"{self._spikes.stem}.{variable}.csv"

    def _remove_old_traces(self) -> None:
        """Remove the traces of an earlier run that this run did not record again."""
        # A trace under any other name is one that the user chose to keep.
        for path in (self._trace_path(name) for name in VARIABLES if name not in self._traces):
            # A file that cannot be read or removed must not cost the run that has just ended.
            with suppress(OSError, SomchipError):
                if path.is_file() and is_trace(path) and not self._remove_if_ours(path):
                    warn(
                        f"'{path}' is not from this run. It was kept, since it may have been "
                        f"edited or belong to other spikes than those in '{self._spikes}'."
                    )

    def _remove_if_ours(self, trace: Path) -> bool:
        """Remove a file if it has the time stamp of the old spike file.

        Return whether it was removed.
        """
        with suppress(OSError):
            if trace.lstat().st_mtime_ns == self._spikes.stat().st_mtime_ns:
                trace.unlink()
                return True
        return False
