"""`Backend`: the interface that the emulator, other simulators and drivers for silicon share.

A backend runs a *deployment*, a compiled network, on an *instance*, one fabricated board with its
own mismatch. Time is counted in ticks of 0.1 ms.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from somchip.backends.instance import choose_instance
from somchip.hwmodel.deployment import Deployment, check_states
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.events import Events, positions
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s, Ints

# How many spikes one piece of a stream can hold at worst. It always holds all its samples, so one
# counts for several, and a piece of them stays in the cache.
_PIECE_SIZE, _SAMPLE_SIZE = 1 << 22, 8
# A piece ends early rather than read more input than this ahead.
_PIECE_EVENTS = 1 << 18

#: The synaptic currents, in the order of their classes. None is negative.
CURRENTS = ("inhibitory", "excitatory", "plastic")
#: What a simulator can record. All but ``states`` have a value for each neuron.
VARIABLES = ("voltage", *CURRENTS, "calcium", "states")

B = TypeVar("B", bound="Backend")


@dataclass(frozen=True, eq=False)
class Recording:
    """The spikes and traces that a backend gave during a stretch of time.

    Attributes:
        stop: The first tick that has not run yet.
        spikes: Output events, ordered by tick and then by address.
        sample_ticks: The ticks at whose end the traces were sampled.
        traces: Per recorded variable, shape (samples, circuits). ``states`` follows
            `Deployment.plastic`, end to end, and the others `Deployment.neurons`.
        queue: What the mapper's queue did, if the board has one.
    """

    stop: int
    spikes: Events
    sample_ticks: Ints
    traces: Mapping[str, Floats]
    queue: QueueCounts | None = None

    @classmethod
    def join(cls, pieces: Sequence["Recording"]) -> "Recording":
        """Return consecutive recordings as one."""
        if len(pieces) == 1:
            return pieces[0]
        counts = [piece.queue for piece in pieces if piece.queue]
        return cls(
            pieces[-1].stop,
            Events.join(piece.spikes for piece in pieces),
            np.concatenate([piece.sample_ticks for piece in pieces]),
            {name: np.concatenate([p.traces[name] for p in pieces]) for name in pieces[0].traces},
            QueueCounts.join(counts) if counts else None,
        )


@dataclass(frozen=True)
class Stops:
    """Where a stretch of time is interrupted, as readings of the clock.

    Attributes:
        record: The variables to sample.
        samples: When they are sampled.
        rests: When the neurons are put at rest, after any sample.
    """

    record: Sequence[str] = ()
    samples: range = range(0)
    rests: range = range(0)

    def between(self, start: int, stop: int) -> "Stops":
        """Return the samples and rests that belong to the ticks from `start` up to `stop`."""
        samples, rests = self.samples, self.rests
        return Stops(
            self.record,
            samples[bisect_right(samples, start) : bisect_right(samples, stop)],
            rests[bisect_left(rests, start) : bisect_left(rests, stop)],
        )


class Backend(ABC):
    """A deployment, open on one fabricated instance of its board.

    The public methods check their arguments and keep the clock. A new backend fills in the
    abstract hooks below them; docs/how-to/backends.md says how.
    """

    #: The variables that `run` can record. Only spikes leave a real chip.
    recordable: ClassVar[tuple[str, ...]] = ()
    #: Whether events wait for the mapper, as they must on a board with a queue.
    has_queue: ClassVar[bool] = False

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        check_seed("seed", seed)
        self.deployment = deployment
        self.chip = choose_instance(deployment, chip)
        self.seed = seed
        self.tick = 0
        if (board := deployment.board).mapper.queue and not self.has_queue:
            # Without a queue, a spike's events must all reach their chip within one tick.
            rate = board.mapper.event_rate
            faster = f" --set mapper.chip_event_rate={rate.hz / 1e6:g}MHz"
            raise SomchipError(
                f"board '{board.name}' has a queue of {board.mapper.queue:,} events before its "
                f"mapper, and the backend {type(self).__name__} does not model one. Use --backend "
                "emulator or lava, or compile without the queue: --set mapper.queue=null"
                f"{faster if board.mapper.chip_event_rate < rate else ''}."
            )

    def run(
        self,
        events: Events,
        ticks: int,
        *,
        record: Sequence[str] = (),
        every: int = 1,
        rest_every: int | None = None,
    ) -> Recording:
        """Run on for `ticks` ticks, and return the recording. Ticks count from the opening.

        Variables in `record` are sampled whenever the clock reaches a multiple of `every`. With
        `rest_every`, the run is a series of stretches of so many ticks, each after a `rest`.
        """
        # Filled as the pieces come, since joining them would take twice the memory.
        traces = self._new_traces(self._plan(ticks, record, every, rest_every)[1])
        pieces, done = [], 0
        for piece in self.stream(
            [events], ticks, record=record, every=every, rest_every=rest_every
        ):
            for name, trace in piece.traces.items():
                traces[name][done : done + len(trace)] = trace
            done += piece.sample_ticks.size
            pieces.append(replace(piece, traces={}))
        return replace(Recording.join(pieces), traces=traces)

    def stream(
        self,
        events: Iterable[Events],
        ticks: int,
        *,
        record: Sequence[str] = (),
        every: int = 1,
        rest_every: int | None = None,
    ) -> Iterator[Recording]:
        """Like `run`, but take the input in pieces, and yield recordings of bounded size."""
        return self._stream(events, *self._plan(ticks, record, every, rest_every))

    def configure(self, deployment: Deployment) -> None:
        """Load other biases and another mapper table. All state is kept, plastic states too."""
        check_same_neurons(self.deployment, deployment)
        self._configure(deployment)
        self.deployment = deployment

    def write_states(self, states: Int32s) -> None:
        """Set all plastic states, in the form of `Deployment.states`."""
        check_states(self.deployment, states)
        self._write_states(states)

    @abstractmethod
    def read_states(self) -> Int32s:
        """Return all plastic states, in the form of `Deployment.states`."""

    @abstractmethod
    def rest(self) -> None:
        """Put neurons, currents and calcium at rest. Plastic states and the clock stay."""

    def close(self) -> None:  # noqa: B027 - most backends hold nothing
        """Release what the backend holds."""

    def __enter__(self: B) -> B:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def _advance(self, events: Events, stop: int) -> Events:
        """Run from `self.tick` up to tick `stop` with checked events, and return the spikes."""

    @abstractmethod
    def _configure(self, deployment: Deployment) -> None:
        """Take the biases and the mapper table of a checked deployment."""

    @abstractmethod
    def _write_states(self, states: Int32s) -> None:
        """Take checked plastic states."""

    def _read_neurons(self, variable: str) -> Floats:
        """Return a variable's value for each of `Deployment.neurons`. `recordable` must name it."""
        raise NotImplementedError(f"{type(self).__name__} calls {variable} recordable")

    def _take_queue_counts(self) -> QueueCounts | None:
        """Return what the mapper's queue did since the last call. Needed if `has_queue` is set."""
        raise NotImplementedError(f"{type(self).__name__} says that it has a queue")

    def _plan(
        self, ticks: int, record: Sequence[str], every: int, rest_every: int | None
    ) -> tuple[int, Stops]:
        """Check the arguments of a run, and return its end tick and its samples and rests."""
        stop, every = self.tick + _whole("ticks", ticks, 0), _whole("every", every, 1)
        self._check_variables(record)
        samples = rests = range(0)
        if record:
            samples = range(self.tick - self.tick % every + every, stop + 1, every)
        if rest_every is not None:
            rests = range(self.tick, stop, _whole("rest_every", rest_every, 1))
        return stop, Stops(tuple(dict.fromkeys(record)), samples, rests)

    def _new_traces(self, stops: Stops) -> dict[str, Floats]:
        """Return an empty array for each recorded variable, shape (samples, circuits)."""
        count = len(stops.samples)
        return {name: np.empty((count, self._sample(name).size)) for name in stops.record}

    def _stream(self, events: Iterable[Events], stop: int, stops: Stops) -> Iterator[Recording]:
        """Run on to tick `stop`, and yield the recording in pieces of bounded size."""
        samples = sum(self._sample(name).size for name in stops.record) / stops.samples.step
        stride = max(
            1, int(_PIECE_SIZE / (1 + self.deployment.neurons.size + _SAMPLE_SIZE * samples))
        )
        source, waiting = iter(events), Events()
        while True:
            end = min(self.tick + stride, stop)
            while not len(waiting) or waiting.ticks[-1] < end:
                if len(waiting) >= _PIECE_EVENTS and waiting.ticks[-1] > self.tick:
                    end = int(waiting.ticks[-1])
                    break
                if (more := next(source, None)) is None:
                    break
                self._check_events(more, stop)
                waiting = Events.join([waiting, more])
            here = stops.between(self.tick, end)
            spikes, traces = self._run_piece(waiting.between(self.tick, end), end, here)
            counts = self._take_queue_counts() if self.deployment.board.mapper.queue else None
            ends = np.arange(here.samples.start, here.samples.stop, here.samples.step, np.int64)
            yield Recording(end, spikes, ends - 1, traces, counts)
            if end == stop:
                return
            waiting = waiting.between(end, stop)

    def _sample(self, variable: str) -> Floats:
        """Return a variable's present value for each neuron, or each named synapse's state."""
        if variable != "states":
            return self._read_neurons(variable)
        return self.read_states().ravel()[self.deployment.named_states] / WHOLE

    def _run_piece(
        self, events: Events, stop: int, stops: Stops
    ) -> tuple[Events, dict[str, Floats]]:
        """Run up to tick `stop`, pausing at each sample and rest. Return the spikes and the traces.

        A backend that can sample without pausing may override this.
        """
        spikes, traces = [], self._new_traces(stops)
        for end in sorted({*stops.samples, *stops.rests, stop}):
            spikes.append(self._run_until(events, end))
            if end in stops.samples:
                for name, trace in traces.items():
                    trace[stops.samples.index(end)] = self._sample(name)
            if end in stops.rests:
                self.rest()
        return Events.join(spikes), traces

    def _run_until(self, events: Events, stop: int) -> Events:
        """Run up to tick `stop` with the trim trains added to the events, and return the spikes."""
        if stop == self.tick:
            return Events()
        events = events.between(self.tick, stop)
        if self.deployment.trim.size:
            events = Events.join([events, self.deployment.trim_events(self.tick, stop)])
        spikes = self._advance(events, stop)
        self.tick = stop
        return spikes

    def _check_variables(self, record: Sequence[str]) -> None:
        if isinstance(record, str):
            raise SomchipError(f"record takes a list of names. Write record=['{record}'].")
        for name in record:
            if name not in self.recordable:
                raise SomchipError(
                    f"this backend cannot record '{name}'. {suggest(name, self.recordable)}"
                )

    def _check_events(self, events: Events, stop: int) -> None:
        if not len(events):
            return
        for tick in events.ticks[[0, -1]]:
            if not self.tick <= tick < stop:
                raise SomchipError(
                    f"an input event is at tick {tick}, but ticks {self.tick} to {stop - 1} are "
                    "left in this run. Ticks count on from one run to the next."
                )
        check_lines(self.deployment.lines, events)


@runtime_checkable
class Resumable(Protocol):
    """A backend whose whole state can be stored, as that of silicon cannot."""

    def capture(self) -> dict[str, NDArray[Any]]:
        """Return the clock, the neurons' state, the plastic states and the undelivered events."""

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `capture` returned on a backend with the same neurons."""


def _whole(name: str, value: object, least: int) -> int:
    """Return the value as an int, or refuse it unless it is whole and at least `least`."""
    if isinstance(value, Real) and float(value).is_integer() and float(value) >= least:
        return int(float(value))
    raise SomchipError(f"{name} must be a whole number, {least} or more; it is {value}.")


def check_same_neurons(old: Deployment, new: Deployment) -> None:
    """Refuse a deployment that cannot take the place of another while it is open."""
    if not (
        new.board == old.board
        and np.array_equal(new.owners, old.owners)
        and np.array_equal(new.neurons, old.neurons)
    ):
        raise SomchipError(
            "an open backend takes new biases and mapper rows, but the board, the "
            "multiplexer and the neurons in use must stay. Open another backend."
        )


def check_lines(lines: Ints, events: Events) -> None:
    """Refuse events whose address is not among `lines`, which must be in ascending order."""
    nearest = np.append(lines, -1)[positions(lines, events.addresses)]
    unknown = events.addresses[nearest != events.addresses]
    if unknown.size:
        raise SomchipError(f"input address {unknown[0]} is not an input of this deployment.")
