"""All that people hand over as input: events, files, sources by name, and lists of them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from somchip.formats.event_input import open_input
from somchip.formats.files import PathLike
from somchip.formats.sensor import SensorLike
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, a_type, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import quiet
from somchip.hwmodel.sources import Source
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network, Population

#: `Events` by address or a file of them; by the name of an input, `Events` by index or a `Source`.
InputLike = Events | PathLike | Mapping[str, Any] | Sequence[Any]


def gather(
    given: InputLike | None, deployment: Deployment
) -> tuple[Events | PathLike | None, Deployment]:
    """Split a run's input into events, or their one file, and a deployment that holds the sources.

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
            events.append(part if isinstance(part, Events) else read_whole(part, deployment))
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


def read_whole(
    given: Events | PathLike | None,
    deployment: Deployment,
    layout: str | None = None,
    sensor: SensorLike | None = None,
) -> Events:
    """Read events for a deployment's named inputs into memory.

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


def listening(inputs: Mapping[str, int], board: Board) -> Deployment:
    """Return a tiny deployment whose input addresses are those of any network with these inputs."""
    unused = "_" * (1 + max(map(len, inputs), default=0))
    network = Network(inputs=dict(inputs), populations={unused: Population(size=1)})
    return compile_network(network, board).deployment


def _flat(given: Any) -> Iterator[Any]:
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
