"""The input of a run: events, event files and sources, and how long the run lasts."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, a_type, counted, suggest, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import quiet
from somchip.hwmodel.sources import Source
from somchip.hwmodel.units import TICKS_PER_MS, Time
from somchip.io.events.buffer import MAX_HOURS, MAX_TICKS
from somchip.io.events.run_input import open_input
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network, Population

#: `Events` by address or a file of them; by the name of an input, `Events` by index or a `Source`.
InputLike = Events | PathLike | Mapping[str, Any] | Sequence[Any]


def split_input(
    given: InputLike | None, deployment: Deployment
) -> tuple[Events | PathLike | None, Deployment]:
    """Return a run's events, and the deployment with the sources that are to play.

    The first part is a path if the input is one file, and None if the input has no events.

    An input that is named in a mapping no longer plays the sources that the network gave it.
    """
    parts = [] if given is None else list(_flat(given))
    if len(parts) == 1 and isinstance(parts[0], str | os.PathLike):
        return parts[0], deployment
    events: list[Events] = []
    named: dict[str, tuple[Source, ...]] = {}
    for part in parts:
        if isinstance(part, Mapping):
            for name, trains in part.items():
                sources, listed = _of_input(deployment, name, trains)
                named[name], events = (*named.get(name, ()), *sources), [*events, *listed]
        elif isinstance(part, Events | str | os.PathLike):
            events.append(part if isinstance(part, Events) else read_events(part, deployment))
        else:
            hint = "Say which input it feeds, as in {'u': source}." * isinstance(part, Source)
            raise SomchipError(
                f"the input holds {a_type(part)}. "
                f"{hint or 'Give Events, a file, a Source by the name of an input, or a list.'}"
            )
    if named:
        playing = {name: each for name, each in {**deployment.sources, **named}.items() if each}
        deployment = replace(deployment, sources=playing)
    return Events.join(events) if events else None, deployment


def read_events(
    given: Events | PathLike | None,
    deployment: Deployment,
    layout: str | None = None,
    sensor: SensorLike | None = None,
) -> Events:
    """Return all the events for a deployment's named inputs, read into memory.

    Events addressed to synapses are refused.
    """
    with open_input(given, deployment, 1, quiet, layout=layout, sensor=sensor) as opened:
        if opened.deployment is not deployment:
            origin = "the input" if isinstance(given, Events) else f"'{given}'"
            lines = deployment.lines
            raise SomchipError(
                f"{origin} addresses synapses, which would differ between instances. Use the "
                f"inputs' addresses, {lines.min(initial=0)} to {lines.max(initial=0)}, or map a "
                "sensor's to an input with --sensor."
            )
        return Events.join(opened.pieces)


def input_deployment(inputs: Mapping[str, int], board: Board) -> Deployment:
    """Return a tiny deployment whose input addresses are those of any network with these inputs."""
    unused = "_" * (1 + max(map(len, inputs), default=0))
    network = Network(inputs=dict(inputs), populations={unused: Population(size=1)})
    return compile_network(network, board).deployment


def _flat(given: Any) -> Iterator[Any]:
    """Yield the items of nested lists and tuples, or the value itself if it is neither."""
    if isinstance(given, list | tuple):
        for part in given:
            yield from _flat(part)
    else:
        yield given


def _of_input(deployment: Deployment, name: str, trains: Any) -> tuple[list[Source], list[Events]]:
    """Return the sources and the events among what was given for one named input."""
    if name not in deployment.inputs:
        raise SomchipError(f"there is no input '{name}'. {suggest(str(name), deployment.inputs)}")
    sources, events = [], []
    for train in _flat(trains):
        if isinstance(train, Events):
            events.append(deployment.events(name, train.ticks, train.addresses))
        elif isinstance(train, Source | Mapping):
            sources.append(train if isinstance(train, Source) else Source(**train))
        else:
            raise SomchipError(
                f"input '{name}' is given {a_type(train)}. Give a Source, or "
                "Events(ticks, indices)."
            )
    return sources, events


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
        """Yield each piece of the input, and keep it for `take`."""
        for piece in self._pieces:
            self._waiting.append(piece)
            yield piece

    def take(self, stop: int) -> Events:
        """Return the events before tick `stop` that have not been taken yet."""
        waiting = Events.join(self._waiting)
        self._waiting = [waiting.between(stop, 2 * MAX_TICKS)]
        return waiting.between(0, stop)
