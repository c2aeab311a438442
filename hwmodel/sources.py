"""Spike trains that the host generates for an input: Poisson, regular, and bursts."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from somchip.hwmodel import draws, portable
from somchip.hwmodel.errors import BadKeyError, check_memory, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints, OneOrMoreNumbers, Record, as_list
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Rate, Time

#: Poisson trains are drawn afresh in each window, so that any stretch can be made on its own.
WINDOW_TICKS = 1000
#: The memory that making and sorting one event takes.
_BYTES_PER_EVENT = 80


class Source(Record):
    """A spike train on each line of an input, from `start` until `stop`.

    Attributes:
        kind: ``poisson`` fires at random, and ``regular`` at even intervals from `start` on.
            ``burst`` fires `spikes` times, `gap` apart, whenever ``regular`` would fire once.
        rate: One for all lines, or one for each. A burst counts once.
        scale: A factor on the rate, for all lines or for each.
    """

    kind: Literal["poisson", "regular", "burst"]
    rate: Annotated[tuple[Rate, ...], Field(min_length=1), BeforeValidator(as_list)]
    scale: OneOrMoreNumbers = 1.0
    start: Time = Time("0 ms")
    stop: Time | None = None
    spikes: int = Field(default=3, ge=1, le=1000)
    gap: Time = Time("1 ms")

    @model_validator(mode="after")
    def _check(self) -> "Source":
        for key in ("spikes", "gap") if self.kind != "burst" else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise BadKeyError(f"only a burst has this, not a {self.kind} source.", (key,))
        if np.min(self.scale) < 0:
            raise BadKeyError("a factor on a rate cannot be negative.", ("scale",))
        if self.stop and self.stop <= self.start:
            raise BadKeyError(f"it stops at {self.stop}, but starts at {self.start}.", ("stop",))
        fastest = self.rates(max(len(self.rate), np.size(self.scale))).max()
        if fastest * self._repeats > TICKS_PER_S:
            raise BadKeyError(
                f"a line would fire at {fastest * self._repeats:g} Hz; the limit is "
                f"{TICKS_PER_S:,} Hz, once a tick. Use more lines, or a larger weight.",
                ("rate",),
            )
        if fastest * (length := (self._repeats - 1) * self.gap.ms) >= 1000:
            raise BadKeyError(
                f"a burst lasts {length:g} ms, but one starts every {1000 / fastest:g} ms. "
                "Use fewer spikes, a shorter gap or a lower rate.",
                ("rate",),
            )
        return self

    @property
    def _repeats(self) -> int:
        return self.spikes if self.kind == "burst" else 1

    def rates(self, lines: int) -> Floats:
        """Return the rate in Hz of each line of an input that has `lines` lines."""
        for key, size in (("rate", len(self.rate)), ("scale", np.size(self.scale))):
            if size not in (1, lines):
                raise BadKeyError(
                    f"there are {size:,} values for {lines:,} lines. Give one, or one for each.",
                    (key,),
                )
        return np.asarray(np.ones(lines) * [rate.hz for rate in self.rate] * self.scale)

    def check_fits(self, lines: int, total_hz: float, ticks: int = 1) -> None:
        """Refuse a source whose events over so many ticks would not fit in memory."""
        ticks = max(ticks, WINDOW_TICKS * (self.kind == "poisson"))  # it is drawn in whole windows
        events = total_hz * self._repeats * ticks / TICKS_PER_S
        what = f"{events:,.0f} events of a source on {lines:,} lines"
        check_memory(what, events * _BYTES_PER_EVENT, "Use fewer lines, or a lower rate.")

    def events(self, lines: Ints, key: draws.Keys, start: int, stop: int) -> Events:
        """Return this source's events on the addresses `lines`, from tick `start` up to `stop`."""
        first = round(self.start.ms * TICKS_PER_MS)
        start = max(start, first)
        stop = min(stop, round(self.stop.ms * TICKS_PER_MS)) if self.stop else stop
        rates = self.rates(lines.size) / TICKS_PER_S
        lines, rates = lines[rates > 0], rates[rates > 0]
        if start >= stop or not lines.size:
            return Events()
        self.check_fits(lines.size, rates.sum() * TICKS_PER_S, stop - start)
        if self.kind == "poisson":
            windows = range(start // WINDOW_TICKS, -(-stop // WINDOW_TICKS))
            parts = [part for number in windows for part in _poisson(rates, lines, key, number)]
        else:
            delays = first + np.arange(self._repeats) * self.gap.ms * TICKS_PER_MS
            parts = [_regular(rates, lines, delay, start, stop) for delay in delays]
        return Events(*map(np.concatenate, zip(*parts, strict=True))).between(start, stop)


def _poisson(
    rates: Floats, lines: Ints, key: draws.Keys, window: int
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the ticks and addresses of Poisson events in one window. Rates are per tick.

    Exponential gaps are drawn in batches, until every line has passed the end of the window.
    """
    times, drawn = np.zeros(lines.size), 0
    while lines.size:
        count = math.ceil(1.2 * WINDOW_TICKS * rates.mean()) + 2
        keys = draws.fold(key, window, lines[:, None], drawn + np.arange(count))
        gaps = -portable.log(1 - draws.uniform(keys)) / rates[:, None]
        all_times = np.column_stack([times, gaps]).cumsum(axis=1)[:, 1:]
        inside = all_times < WINDOW_TICKS
        yield window * WINDOW_TICKS + all_times[inside].astype(np.int64), lines[inside.nonzero()[0]]
        going = inside[:, -1]
        times, rates, lines, drawn = all_times[going, -1], rates[going], lines[going], drawn + count


def _regular(rates: Floats, lines: Ints, delay: float, start: int, stop: int) -> tuple[Ints, Ints]:
    """Return the ticks and addresses of regular trains that begin at tick `delay`."""
    first = np.maximum(np.floor((start - 1 - delay) * rates), 0).astype(np.int64)
    counts = np.maximum(np.ceil((stop - delay) * rates).astype(np.int64) - first, 0)
    line = np.repeat(np.arange(lines.size), counts)
    beat = np.arange(line.size) + (first - counts.cumsum() + counts)[line]
    return np.floor(delay + beat / rates[line] + 0.5).astype(np.int64), lines[line]


Sources = dict[str, Annotated[tuple[Source, ...], BeforeValidator(as_list)]]


def check_sources(sources: Sources, sizes: dict[str, int]) -> None:
    """Refuse a source that does not suit the input that it is named after."""
    for name, trains in sources.items():
        if name not in sizes:
            raise BadKeyError(
                f"there is no input '{name}'. {suggest(name, sizes)}", ("sources", name)
            )
        for source in trains:
            try:
                source.rates(sizes[name])
            except BadKeyError as error:
                raise BadKeyError(
                    f"input '{name}': {error}", ("sources", name, *error.path)
                ) from None
