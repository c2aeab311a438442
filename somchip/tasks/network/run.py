"""Run a deployment once on an open backend, and the `Outcome` that records the run.

Times and potentials are given back in the network's own units, whatever the compiler did.

A *deployment* is a compiled network, and a *backend* is the emulator, simulator or chip that runs
it. Its *stretch* is how many times slower than the network the chip runs. The *digest* is a hash of
the spikes and final plastic states.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from somchip.backends.interface import CURRENTS, VARIABLES, Backend, Recording
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.events import Digest, Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.sources import WINDOW_TICKS
from somchip.hwmodel.traffic import Bus, Traffic
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S
from somchip.tasks.network.inputs import Feed, check_stretched, events_before

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Outcome(Displayed):
    """What a deployment did, in the time and the units of the network that it was made from.

    Attributes:
        deployment: The deployment with the plastic states that it ended with.
        counts: For each population, how many spikes each of its neurons sent.
        digest: SHA-256 of the chip's spikes and the final states.
        simulated_s: The chip's time, which is longer than `duration_ms` if time was stretched.
        bus: What it asked of the event bus.
        recording: The spikes and traces, if they were kept, and `sent` the input.
        files: The files that were written.
        profile: The calibration that the network was compiled with, if the run knows it.
    """

    headline = ("simulated_s", "bus.events")

    deployment: Deployment
    counts: dict[str, Ints]
    digest: str
    simulated_s: float
    duration_ms: float
    bus: Bus
    recording: Recording | None
    sent: Events | None
    files: tuple[Path, ...] = ()
    profile: Profile | None = None

    @property
    def spikes(self) -> dict[str, int]:
        """How many spikes each population sent."""
        return {name: int(each.sum()) for name, each in self.counts.items()}

    def rates(self, name: str) -> Floats:
        """Return the mean rate of each member of a population or an input, in Hz."""
        size = self.members(name).size
        counts = self.counts.get(name)
        counts = np.bincount(self.trains(name)[1], minlength=size) if counts is None else counts
        return np.asarray(counts * (1000 / self.duration_ms))

    def trains(self, name: str) -> tuple[Floats, Ints]:
        """Return the time in ms and the index of each spike of a population or an input."""
        members, spikes = self.members(name), self._kept().spikes
        events = spikes if name in self.counts else self.sent or Events()
        ticks, indices = events.among(members)
        return ticks / TICKS_PER_MS, indices

    def trace(self, name: str, variable: str = "voltage") -> tuple[Floats, Floats]:
        """Return the times in ms, and a population's recorded values, shape (times, neurons).

        For the variable ``states``, `name` is a plastic projection, and columns are its synapses.
        """
        recording, plastic = self._kept(), self.deployment.plastic
        if variable not in VARIABLES:
            raise SomchipError(
                f"no trace is called '{variable}'. Choose from: {', '.join(VARIABLES)}."
            )
        if variable not in recording.traces:
            raise SomchipError(f"'{variable}' was not recorded. Run with record='{variable}'.")
        if variable == "states":
            _check_name(name, plastic, "plastic projection")
            owners = np.repeat(list(plastic), [each.address.size for each in plastic.values()])
            columns = np.flatnonzero(owners == name)
        else:
            _check_name(name, self.counts, "population")
            columns = np.searchsorted(self.deployment.neurons, self.members(name))
        return recording.sample_ticks / TICKS_PER_MS, recording.traces[variable][:, columns]

    def states(self, name: str) -> Floats:
        """Return the final states of a plastic projection, from 0 to 1, shape (sources, targets).

        A connection of several synapses gives their mean, and a pair that has none gives 0. A
        projection's ``state`` takes this matrix.
        """
        deployment = self.deployment
        _check_name(name, deployment.plastic, "plastic projection")
        synapses, board, table = deployment.plastic[name], deployment.board, deployment.mapper
        if not synapses.address.size:
            raise SomchipError(f"the plastic projection '{name}' has no connections.")
        first = synapses.address[:1]
        owner = deployment.owners[addresses.synapse_position(board, first)[0]]
        ends = table.source[table.target == first][0], addresses.neuron_address(board, owner)[0]
        groups = [*deployment.inputs.values(), *deployment.populations.values()]
        sums, counts = np.zeros((2, *(next(g.size for g in groups if end in g) for end in ends)))
        states = deployment.states.flat[addresses.state_index(board, synapses.address)]
        np.add.at(sums, (synapses.pre, synapses.post), states / WHOLE)
        np.add.at(counts, (synapses.pre, synapses.post), 1)
        return np.asarray(sums / np.maximum(counts, 1))

    def members(self, name: str) -> Ints:
        """Return the addresses of a population or an input."""
        named = {**self.deployment.populations, **self.deployment.inputs}
        _check_name(name, named, "population or input")
        return named[name]

    def to_frame(self) -> "DataFrame":
        """Return a row for each spike, in order of time: ``time_ms``, ``population``, ``index``."""
        import pandas as pd  # it is slow to load

        times, indices = zip(*map(self.trains, self.counts), strict=True)
        codes = np.repeat(np.arange(len(times)), [each.size for each in times])
        columns = {
            "time_ms": np.concatenate(times),
            "population": pd.Categorical.from_codes(codes, list(self.counts)),
            "index": np.concatenate(indices),
        }
        return pd.DataFrame(columns).sort_values("time_ms", kind="stable", ignore_index=True)

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip run --json`` prints."""
        return {
            "chips": self.deployment.chips,
            "spikes": sum(self.spikes.values()),
            "spikes_by_population": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            "stretch": self.deployment.stretch,
            **self.bus.summary(),
            "files": list(map(str, self.files)),
        }

    def _kept(self) -> Recording:
        """Return the recording, or raise `SomchipError` if it was not kept in memory."""
        if self.recording is None:
            raise SomchipError("the spikes went to a file, and were not kept. Add in_memory=True.")
        return self.recording


def profile_of(result: object) -> Profile | None:
    """Return the profile that an `Outcome` or a task's result was compiled with, if any."""
    return getattr(result, "profile", None)


def _check_name(name: str, known: Any, kind: str) -> None:
    if not isinstance(name, str) or name not in known:
        raise SomchipError(f"there is no {kind} '{name}'. {suggest(str(name), known)}")


#: Sources are asked for about so many events at a time.
_SOURCE_EVENTS = 1 << 16


def run_deployment(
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
        piece = _in_network_units(piece, deployment)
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


def _in_network_units(piece: Recording, deployment: Deployment) -> Recording:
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
