"""Recorded voltage, calcium or states as CSV: a row per sample and a column per circuit."""

import csv
import re
from pathlib import Path
from typing import TextIO

from somchip.backends.interface import Recording
from somchip.formats.events_csv import neuron_names
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import explaining
from somchip.hwmodel.units import TICKS_PER_MS

_HEADER = re.compile(rb'time_ms(\n|,"?[^\n]*?\[\d+(->\d+)?\]"?[,\n])')


def is_trace(path: Path) -> bool:
    """Return whether a file begins like one that `TraceWriter` wrote."""
    with explaining("read", path), path.open("rb") as stream:
        return _HEADER.match(stream.readline(1 << 12)) is not None


class TraceWriter:
    """Writes one recorded variable as CSV, with a row for each sample and a column for each
    circuit.
    """

    def __init__(self, stream: TextIO, deployment: Deployment, variable: str) -> None:
        if variable == "states":
            columns = [
                f"{name}[{pre}->{post}]"
                for name, synapses in deployment.plastic.items()
                for pre, post in zip(synapses.pre, synapses.post, strict=True)
            ]
        else:
            columns = [f"{name}[{index}]" for name, index in neuron_names(deployment)]
        self._variable, self._writer = variable, csv.writer(stream, lineterminator="\n")
        self._writer.writerow(["time_ms", *columns])

    def write(self, piece: Recording) -> None:
        """Append the samples of one piece."""
        for tick, values in zip(piece.sample_ticks, piece.traces[self._variable], strict=True):
            self._writer.writerow([tick / TICKS_PER_MS, *values.round(7).tolist()])
