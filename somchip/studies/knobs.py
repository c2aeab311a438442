"""The numbers of a spec as the coordinates of a search."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.records import Record
from somchip.hwmodel.units import Rate, Time
from somchip.pipeline.task import Task


@dataclass(frozen=True)
class Knob:
    """A number of the spec that tuning varies. It is scaled, so its sign and rough size are kept."""

    key: str
    start: float
    unit: str

    def at(self, position: float) -> str:
        """Return the setting ``start * exp(position)`` as text, to three digits and with its unit."""
        return f"{float(f'{self.start * math.exp(position):.3g}')!r} {self.unit}".strip()


def knobs(task: Task[Any], keys: Sequence[str] | None) -> list[Knob]:
    """Return the parameters to search: those for `keys`, or else the task's own that are not zero."""
    known = {knob.key: knob for knob in _numbers(task.spec, "")}
    if keys is None:
        keys = [key for key in task.varied() or known if key in known and known[key].start]
    for key in keys:
        if key not in known:
            raise SomchipError(f"--vary {key}: the spec has no such number. {suggest(key, known)}")
        if not known[key].start:
            raise SomchipError(f"--vary {key}: it is 0, and tuning scales. Start it with --set.")
    if not keys:
        raise SomchipError("there is nothing to vary. Name a key, such as learning.a.")
    return [known[key] for key in dict.fromkeys(keys)]


def _numbers(value: Any, key: str) -> Iterator[Knob]:
    """Yield a parameter for every time, rate and float in a record, under its dotted key."""
    if isinstance(value, Time):
        yield Knob(key, value.ms, "ms")
    elif isinstance(value, Rate):
        yield Knob(key, value.hz, "/s")
    elif isinstance(value, float):
        yield Knob(key, value, "")
    elif isinstance(value, Record | tuple | dict):
        for name, inner in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from _numbers(inner, f"{key}.{name}".lstrip("."))
