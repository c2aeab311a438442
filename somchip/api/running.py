"""``somchip run``."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from somchip.backends.interface import Recording
from somchip.backends.registry import open_backend
from somchip.exchange.event_input import open_input
from somchip.formats.aedat import AedatWriter
from somchip.formats.catalog import BoardLike, Settings, load_board
from somchip.formats.deployment_file import load_deployment
from somchip.formats.events_csv import EventWriter
from somchip.formats.files import PathLike, check_distinct, replacing
from somchip.formats.spool import MAX_HOURS, MAX_TICKS
from somchip.formats.traces_csv import TraceWriter
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.traffic import Peak, Traffic
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Time

#: The most values that one run records: 8 GB in memory, or about as much as CSV.
MAX_SAMPLES = 10**9

_TAIL = Time("100 ms")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a deployment did.

    Attributes:
        deployment: The deployment with the plastic states that it ended with.
        spikes: How many spikes each population sent.
        digest: SHA-256 of those spikes and the final states.
        peak: The event rates in the busiest tick.
        recording: The spikes and traces, if they were kept.
        files: The files that they were streamed to.
    """

    deployment: Deployment
    spikes: dict[str, int]
    digest: str
    simulated_s: float
    peak: Peak
    recording: Recording | None
    files: tuple[Path, ...]

    def summary(self) -> dict[str, Any]:
        """What ``somchip run --json`` prints."""
        return {
            "chips": self.deployment.chips,
            "spikes": sum(self.spikes.values()),
            "spikes_by_population": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            **self.peak.summary(self.deployment),
            "files": list(map(str, self.files)),
        }


def run(
    deployment: Deployment | PathLike,
    *,
    input: Events | PathLike | None = None,
    duration: Time | str | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int | None = None,
    seed: int = 0,
    settings: Settings | None = None,
    record: Sequence[str] = (),
    every: Time | str = "0.1 ms",
    out: PathLike | None = None,
    keep: bool | None = None,
    progress: Progress = quiet,
) -> Outcome:
    """Send events to a deployment, and collect its spikes.

    Args:
        deployment: A `Deployment`, its file, or a run folder.
        input: `Events`, or a CSV or AEDAT 2.0 file of them.
        duration: How long to run, up to 24 hours. By default, until 100 ms after the last input.
        board: Another board with the same addresses as the deployment's own.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch. By default, the one that the
            deployment was calibrated for, or 0.
        seed: Decides noise and the mapper's draws.
        settings: Dotted keys of the board.
        record: Any of ``voltage``, ``calcium`` and ``states``.
        every: The time between recorded samples.
        out: A CSV or ``.aedat`` file to stream the spikes to; traces go beside it.
        keep: Whether to keep the recording in memory. By default, only if there is no `out`.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    for path in (out, *_trace_files(out, record).values()):
        check_distinct(path, input, deployment, board)
    as_aedat = out is not None and _wants_aedat(Path(out))
    asked = None if duration is None else _ticks("--duration", duration)
    interval = _ticks("--every", every)
    loaded = _on_board(deployment, board, settings)
    chip = (loaded.calibrated_for or 0) if chip is None else chip
    if loaded.calibrated_for not in (None, chip):
        warn(f"the deployment was calibrated for chip {loaded.calibrated_for}, not chip {chip}.")
    with ExitStack() as stack:
        progress("Reading the input", 0, 1)
        events, last, hearing = stack.enter_context(open_input(input, loaded, asked, progress))
        ticks = asked or _ticks_after(last)
        _check_samples(loaded, record, ticks // interval)
        device = stack.enter_context(open_backend(hearing, backend, chip=chip, seed=seed))
        sent, traffic = _Sent(_before(ticks, events)), Traffic(hearing)
        pieces = device.stream(sent, ticks, record=record, every=interval)
        kept: list[Recording] = []
        files, sinks = ((), []) if out is None else _writers(stack, out, as_aedat, loaded, record)
        if keep or (keep is None and out is None):
            sinks.append(kept.append)
        digest, counts = hashlib.sha256(), np.zeros(loaded.neurons.size, np.int64)
        for piece in pieces:
            digest.update(piece.spikes.to_bytes())
            senders = np.searchsorted(loaded.neurons, piece.spikes.addresses)
            counts += np.bincount(senders, minlength=counts.size)
            traffic.add(sent.take(piece.stop), piece.spikes, piece.stop)
            for sink in sinks:
                sink(piece)
            progress("Running", piece.stop, ticks)
        states = device.read_states()
    digest.update(states.astype("<i4").tobytes())
    _report_overload(traffic.peak, loaded)
    return Outcome(
        deployment=replace(loaded, states=states),
        spikes={
            name: int(counts[np.searchsorted(loaded.neurons, members)].sum())
            for name, members in loaded.populations.items()
        },
        digest=digest.hexdigest(),
        simulated_s=ticks / TICKS_PER_S,
        peak=traffic.peak,
        recording=Recording.join(kept) if kept else None,
        files=files,
    )


def _on_board(
    deployment: Deployment | PathLike, board: BoardLike | None, settings: Settings | None
) -> Deployment:
    loaded = deployment if isinstance(deployment, Deployment) else load_deployment(deployment)
    if board is None and not settings:
        return loaded
    old, new = loaded.board, load_board(board or loaded.board, settings)
    wiring = [
        (each.layout, each.mapper.channels, each.mapper.shift, each.mapper.probability_bits)
        for each in (old, new)
    ]
    if wiring[0] != wiring[1]:
        raise SomchipError(
            f"the deployment was compiled for board '{old.name}', whose layout or addresses "
            f"differ from those of '{new.name}'. Compile it again for that board."
        )
    return replace(loaded, board=new)


def _ticks(option: str, time: Time | str) -> int:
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


def _ticks_after(last_input: int) -> int:
    if last_input < 0:
        raise SomchipError("with no input events, a duration is needed. Try --duration 100ms.")
    if last_input >= MAX_TICKS:
        raise SomchipError(
            f"an input event is at tick {last_input:,}; the longest run, {MAX_HOURS} hours, has "
            f"{MAX_TICKS:,}. Count from the start of the run."
        )
    return last_input + _TAIL.ticks


def _check_samples(deployment: Deployment, record: Sequence[str], samples: int) -> None:
    circuits = (
        deployment.named_states if name == "states" else deployment.neurons for name in record
    )
    if (values := samples * sum(each.size for each in circuits)) > MAX_SAMPLES:
        raise SomchipError(
            f"this run would record {values:,} values; the limit is {MAX_SAMPLES:,}. "
            "Give a longer --every, or a shorter --duration."
        )


def _wants_aedat(out: Path) -> bool:
    suffix = out.suffix.lower()
    if suffix.startswith(".aedat") and suffix not in (".aedat", ".aedat2"):
        raise SomchipError(f"'{out}': somchip writes AEDAT 2.0 only. Use .aedat, or .csv.")
    return suffix.startswith(".aedat")


def _before(stop: int, pieces: Iterable[Events]) -> Iterator[Events]:
    """The events before tick `stop`. Later ones are counted and reported."""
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


class _Sent:
    """Passes input on to a backend, which reads ahead, and keeps it until its time has come."""

    def __init__(self, pieces: Iterable[Events]) -> None:
        self._pieces, self._waiting = pieces, [Events()]

    def __iter__(self) -> Iterator[Events]:
        for piece in self._pieces:
            self._waiting.append(piece)
            yield piece

    def take(self, stop: int) -> Events:
        """The events before tick `stop` that have not been taken yet."""
        waiting = Events.join(self._waiting)
        self._waiting = [waiting.between(stop, 2 * MAX_TICKS)]
        return waiting.between(0, stop)


def _report_overload(peak: Peak, deployment: Deployment) -> None:
    board = deployment.board
    for passage, rate, limit in (
        ("the mapper", peak.mapper_hz, board.mapper.event_rate.hz),
        ("one chip", peak.chip_hz, board.mapper.chip_event_rate.hz),
    ):
        if rate > limit:
            warn(
                f"events reached {rate / 1e6:.4g} MHz in one tick; {passage} on board "
                f"'{board.name}' passes {limit / 1e6:.4g} MHz. A real one would deliver them late. "
                "Compile with fewer levels."
            )
            return


def _trace_files(out: PathLike | None, record: Sequence[str]) -> dict[str, Path]:
    if out is None:
        return {}
    return {name: Path(out).parent / f"{Path(out).stem}.{name}.csv" for name in record}


def _writers(
    stack: ExitStack, out: PathLike, as_aedat: bool, deployment: Deployment, record: Sequence[str]
) -> tuple[tuple[Path, ...], list[Callable[[Recording], None]]]:
    def open_output(path: Path) -> TextIO:
        scratch = stack.enter_context(replacing(path))
        return stack.enter_context(scratch.open("w", encoding="utf-8", newline=""))

    spikes: AedatWriter | EventWriter
    if as_aedat:
        spikes = AedatWriter(
            stack.enter_context(stack.enter_context(replacing(Path(out))).open("wb"))
        )
    else:
        spikes = EventWriter(open_output(Path(out)), deployment)
    traces = _trace_files(out, record)
    return (Path(out), *traces.values()), [
        lambda piece: spikes.write(piece.spikes),
        *(TraceWriter(open_output(path), deployment, name).write for name, path in traces.items()),
    ]
