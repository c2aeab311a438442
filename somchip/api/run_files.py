"""The files that a run streams its spikes and traces to."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from somchip.backends.interface import Recording
from somchip.formats.aedat import AedatWriter
from somchip.formats.events_csv import EventWriter
from somchip.formats.files import replacing
from somchip.formats.folders import check_no_link
from somchip.formats.traces_csv import TraceWriter
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.traffic import Bus


class RunFiles:
    """Spikes go to `out`, as AEDAT or CSV by its suffix. Each trace goes to a CSV beside it.

    On a board with a queue, so does a picture of the waits.
    """

    def __init__(self, out: Path, record: Sequence[str], board: Board) -> None:
        suffix = out.suffix.lower()
        self._as_aedat = suffix.startswith(".aedat")
        if self._as_aedat and suffix not in (".aedat", ".aedat2"):
            raise SomchipError(f"'{out}': somchip writes AEDAT 2.0 only. Use .aedat, or .csv.")
        self._spikes = out
        self._traces = {name: out.parent / f"{out.stem}.{name}.csv" for name in record}
        self._picture = out.parent / f"{out.stem}.waits.png"
        self.paths = (out, *self._traces.values(), *[self._picture] * bool(board.mapper.queue))
        for path in self.paths[1:]:
            check_no_link(path)

    def open(self, stack: ExitStack, deployment: Deployment) -> list[Callable[[Recording], None]]:
        """A writer for each file. The files take their places when `stack` closes unharmed."""

        def open_stream(path: Path, mode: str, **text: Any) -> Any:
            return stack.enter_context(stack.enter_context(replacing(path)).open(mode, **text))

        open_text = partial(open_stream, mode="w", encoding="utf-8", newline="")
        spikes = (
            AedatWriter(open_stream(self._spikes, "wb"))
            if self._as_aedat
            else EventWriter(open_text(self._spikes), deployment)
        )
        traces = [TraceWriter(open_text(p), deployment, name) for name, p in self._traces.items()]
        return [lambda piece: spikes.write(piece.spikes), *(trace.write for trace in traces)]

    def draw(self, stack: ExitStack, bus: Bus) -> None:
        """Add the picture, if there are waits to draw."""
        if bus.waits:
            from somchip.report.wait_figure import draw_waits  # matplotlib is slow to load

            stack.enter_context(replacing(self._picture)).write_bytes(draw_waits(bus, bus.waits))
