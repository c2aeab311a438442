"""How long a run lasts, and which of its input falls inside it."""

from collections.abc import Iterable, Iterator

import numpy as np

from somchip.formats.spool import MAX_HOURS, MAX_TICKS
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.units import TICKS_PER_MS, Time

_TAIL = Time("100 ms")


def as_ticks(option: str, time: Time | str) -> int:
    """Return an option's time in ticks. A time that no run can last is refused."""
    try:
        ticks = Time(time).ticks
    except SomchipError as error:
        raise SomchipError(f"{option}: {error}") from None
    if not 0 < ticks <= MAX_TICKS:
        raise SomchipError(
            f"{option}: {time} is outside 0.1 ms to {MAX_HOURS} hours, the longest run. "
            "Give a time between them."
        )
    return ticks


def default_duration(last_input: int, deployment: Deployment) -> int:
    """Return the ticks of a run whose duration is not given: until 100 ms after its last input.

    `last_input` is the tick of the last event apart from sources, or -1.
    """
    for name, sources in deployment.sources.items():
        for source in sources:
            if source.stop is not None:
                last_input = max(last_input, round(source.stop.ms * TICKS_PER_MS))
            elif last_input < 0:
                raise SomchipError(
                    f"the source on input '{name}' never stops, so a duration is needed. "
                    "Try --duration 1s."
                )
    if last_input < 0:
        raise SomchipError("with no input events, a duration is needed. Try --duration 100ms.")
    if last_input >= MAX_TICKS:
        raise SomchipError(
            f"an input event is at tick {last_input:,}; the longest run, {MAX_HOURS} hours, has "
            f"{MAX_TICKS:,}. Count from the start of the run."
        )
    return last_input + _TAIL.ticks


def check_stretched(ticks: int, stretch: int) -> None:
    """Refuse a run that is too long once its time is stretched."""
    if ticks * stretch > MAX_TICKS:
        raise SomchipError(
            f"stretched {stretch:,} times, this run takes {ticks * stretch / MAX_TICKS:.3g} times "
            f"the limit of {MAX_HOURS} hours. Give a shorter --duration."
        )


def events_before(stop: int, pieces: Iterable[Events]) -> Iterator[Events]:
    """Yield the events before tick `stop`. Later ones are counted, and reported in a warning."""
    late = 0
    for piece in pieces:
        if len(piece) and piece.ticks[-1] >= stop:
            late += int(np.sum(piece.ticks >= stop))
            piece = piece.between(min(0, piece.ticks[0]), stop)
        yield piece
    if late:
        warn(
            f"left out {counted(late, 'input event')} at or after the end of the run, "
            f"{stop / TICKS_PER_MS} ms. Give a longer --duration to send all."
        )


class Feed:
    """Passes input to a backend, which reads ahead, and keeps a copy until the run gets there."""

    def __init__(self, pieces: Iterable[Events]) -> None:
        self._pieces, self._waiting = pieces, [Events()]

    def __iter__(self) -> Iterator[Events]:
        for piece in self._pieces:
            self._waiting.append(piece)
            yield piece

    def take(self, stop: int) -> Events:
        """Return the events before tick `stop` that have not been taken yet."""
        waiting = Events.join(self._waiting)
        self._waiting = [waiting.between(stop, 2 * MAX_TICKS)]
        return waiting.between(0, stop)
