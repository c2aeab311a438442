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
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError


class RunFiles:
    """Spikes go to `out`, as AEDAT or CSV by its suffix. Each trace goes to a CSV beside it."""

    def __init__(self, out: Path, record: Sequence[str]) -> None:
        suffix = out.suffix.lower()
        self._as_aedat = suffix.startswith(".aedat")
        if self._as_aedat and suffix not in (".aedat", ".aedat2"):
            raise SomchipError(f"'{out}': somchip writes AEDAT 2.0 only. Use .aedat, or .csv.")
        self._spikes = out
        self._traces = {name: out.parent / f"{out.stem}.{name}.csv" for name in record}
        for path in self._traces.values():
            check_no_link(path)
        self.paths = (out, *self._traces.values())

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
