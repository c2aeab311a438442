"""Code a table's rows as samples of spikes, by rate or by latency, with a line for each feature."""

from typing import Literal

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import Rate, Time
from somchip.io.tables.table import Table
from somchip.tasks.network.samples import Samples, check_events

Coding = Literal["rate", "latency"]
ValueScaling = Literal["none", "table", "columns"]

_DRAWS_AT_ONCE = 1 << 22
_SCALINGS = {
    "none": "Values are used as they are",
    "table": "Values are divided by the table's largest",
    "columns": "Each column is scaled from its smallest value to its largest",
}


def code_table(
    table: Table,
    coding: Coding,
    scaling: ValueScaling | None,
    rate: Rate | None,
    dt: Time,
    steps: int,
    seed: int,
) -> Samples:
    """Return a table's rows as samples of spikes.

    Without a `rate`, a value of 1 fires in every step.
    """
    source, scaling = f"'{table.name}'", scaling or _likely_scaling(table.values)
    values = _scaled(table.values, scaling, source)
    if coding == "latency":
        row, line = np.nonzero(values)
        spikes = np.array([row, np.rint((1 - values[row, line]) * (steps - 1)), line], np.int32)
        how = "one spike, at once for 1, last for nearly 0, and never for 0"
    else:
        chance = 1 if rate is None else rate.hz * dt.ms / 1000
        if chance > 1 + 1e-9:
            raise SomchipError(
                f"a rate of {1000 * chance / dt.ms:g} Hz is more than a spike in every step of "
                f"{dt}. Set a lower 'rate', or a shorter 'dt'."
            )
        check_events(source, values.sum() * chance * steps)
        spikes = _at_random(values * chance, steps, seed)
        how = f"random spikes, at {1000 * chance / dt.ms:g} Hz for 1"
    note = f"{_SCALINGS[scaling]} (scaling={scaling}), and become {how} (coding={coding})."
    labels = np.zeros(len(table), np.int64) if table.labels is None else table.labels
    notes = " ".join(table.describe()), note
    return Samples(source, spikes, steps, values.shape[1], dt, labels, table.reading.classes, notes)


def _likely_scaling(values: Floats) -> ValueScaling:
    """Return the scaling that suits some values.

    Whole numbers from 0 up are most often pixels or counts, which share one scale.
    """
    if values.min() >= 0 and values.max() <= 1:
        return "none"
    return "table" if values.min() == 0 and (values == np.floor(values)).all() else "columns"


def _scaled(values: Floats, scaling: ValueScaling, source: str) -> Floats:
    """Return the values scaled to lie between 0 and 1."""
    if scaling == "columns":
        halves = values / 2  # so that no difference of two finite numbers overflows
        span = np.ptp(halves, axis=0)
        return np.asarray((halves - halves.min(axis=0)) / np.where(span, span, 1))
    if values.min() < 0 or (scaling == "none" and values.max() > 1):
        raise SomchipError(
            f"the values of {source} run from {values.min():g} to {values.max():g}, and "
            f"scaling={scaling} does not bring them between 0 and 1. Use --set scaling=columns."
        )
    return values / (values.max() or 1) if scaling == "table" else values


def _at_random(chances: Floats, steps: int, seed: int) -> np.typing.NDArray[np.int32]:
    """Draw spikes with a chance per step for each row and line.

    Return the row, the step and the line of each spike, shape (3, spikes).
    """
    random, parts = np.random.default_rng(seed), []
    stride = max(1, _DRAWS_AT_ONCE // (steps * chances.shape[1]))
    for first in range(0, len(chances), stride):
        some = chances[first : first + stride, None]
        row, step, line = np.nonzero(random.random((len(some), steps, some.shape[2])) < some)
        parts.append(np.array([row + first, step, line], np.int32))
    return np.concatenate(parts, axis=1)
