"""Sending events to an open backend, and reading what comes back in the network's own terms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from somchip.backends.interface import CURRENTS, Backend, Recording
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.digest import Digest
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.sources import WINDOW_TICKS
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S
from somchip.networks.outcome import Outcome
from somchip.networks.timing import Feed, check_stretched, events_before

#: Sources are asked for about so many events at a time.
_SOURCE_EVENTS = 1 << 16


def play(
    device: Backend,
    pieces: Iterable[Events],
    ticks: int,
    *,
    record: Sequence[str] = (),
    every: int = 1,
    keep: bool = True,
    sinks: Sequence[Callable[[Recording], None]] = (),
    progress: Progress = quiet,
) -> Outcome:
    """Run a fresh backend on some events and its deployment's sources, and return the outcome.

    `ticks` and the events are in the network's time, before any stretch. Each piece of the
    recording is passed to `sinks`, and kept in memory if `keep` is set.
    """
    deployment, stretch = device.deployment, device.deployment.stretch
    check_stretched(ticks, stretch)
    given = _with_sources(events_before(ticks, pieces), deployment, device.seed, ticks)
    feed = Feed(Events(piece.ticks * stretch, piece.addresses) for piece in given)
    digest, traffic = Digest(), Traffic(deployment)
    counts, kept, inputs = np.zeros(deployment.neurons.size, np.int64), [], []
    for piece in device.stream(feed, ticks * stretch, record=record, every=every * stretch):
        digest.add(piece.spikes.to_bytes())
        senders = np.searchsorted(deployment.neurons, piece.spikes.addresses)
        counts += np.bincount(senders, minlength=counts.size)
        traffic.add(sent := feed.take(piece.stop), piece.spikes, piece.stop, piece.queue)
        piece = _in_own_terms(piece, deployment)
        for sink in sinks:
            sink(piece)
        if keep:
            kept.append(piece)
            inputs.append(Events(sent.ticks // stretch, sent.addresses))
        progress("Running", piece.stop, ticks)
    states = device.read_states()
    return Outcome(
        deployment=replace(deployment, states=states),
        counts={
            name: counts[np.searchsorted(deployment.neurons, members)]
            for name, members in deployment.populations.items()
        },
        digest=digest.close(states),
        simulated_s=ticks * stretch / TICKS_PER_S,
        duration_ms=ticks / TICKS_PER_MS,
        bus=traffic.bus,
        recording=Recording.join(kept) if keep else None,
        sent=Events.join(inputs) if keep else None,
    )


def _with_sources(
    pieces: Iterable[Events], deployment: Deployment, seed: int, stop: int
) -> Iterator[Events]:
    """Yield the input in pieces, merged with the events of the deployment's sources up to tick
    `stop`.
    """
    rate = sum(
        source.rates(deployment.inputs[name].size).sum() / TICKS_PER_S
        for name, sources in deployment.sources.items()
        for source in sources
    )
    if not rate:
        yield from pieces
        return
    stride = WINDOW_TICKS * int(np.clip(_SOURCE_EVENTS / rate / WINDOW_TICKS, 1, 1000))
    given, waiting = iter(pieces), Events()
    for start in range(0, stop, stride):
        end = min(start + stride, stop)
        while (not len(waiting) or waiting.ticks[-1] < end) and (
            more := next(given, None)
        ) is not None:
            waiting = Events.join([waiting, more])
        due = waiting.between(int(waiting.ticks.min(initial=start)), end)
        yield Events.join([due, deployment.source_events(seed, start, end)])
        waiting = waiting.between(end, stop)


def _in_own_terms(piece: Recording, deployment: Deployment) -> Recording:
    """Return a recording in the network's time and units, without the stretch and the rescaling."""
    if deployment.units:
        units, scaled = deployment.neuron_units(), ("voltage", *CURRENTS)
        traces = {name: t * units if name in scaled else t for name, t in piece.traces.items()}
        piece = replace(piece, traces=traces)
    if (stretch := deployment.stretch) == 1:
        return piece
    return replace(
        piece,
        stop=piece.stop // stretch,
        spikes=Events(piece.spikes.ticks // stretch, piece.spikes.addresses),
        sample_ticks=piece.sample_ticks // stretch,
    )
