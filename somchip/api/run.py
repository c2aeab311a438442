"""`run` sends events to a deployment or a network, and collects its spikes.

`RunFiles` streams the spikes and traces to files while the run goes on.

A *deployment* is a network that is compiled already. It runs on an *instance*, one fabricated
board, whose measured mismatch is its *profile*.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from somchip.api.output_files import check_file
from somchip.backends.instance import choose_instance, without_calibration_mark
from somchip.backends.interface import CURRENTS, VARIABLES, Recording
from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, a_type, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.traffic import Bus
from somchip.hwmodel.units import Time
from somchip.io.catalog import BoardLike, load_board, needs_compiling
from somchip.io.device_files import load_deployment
from somchip.io.documents import Settings
from somchip.io.events.aedat import AedatWriter
from somchip.io.events.csv_files import EventWriter, TraceWriter, is_trace
from somchip.io.events.run_input import open_input
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike, check_distinct, replacing
from somchip.io.folders import check_no_link, reserving_file
from somchip.tasks.network.inputs import InputLike, as_ticks, default_duration, split_input
from somchip.tasks.network.run import Outcome, profile_of, run_deployment


class RunFiles:
    """The files of one run: spikes in `out`, as AEDAT or CSV, and each trace in a CSV beside it."""

    def __init__(self, out: Path, record: Sequence[str], board: Board) -> None:
        suffix = out.suffix.lower()
        self._as_aedat = suffix.startswith(".aedat")
        if self._as_aedat and suffix not in (".aedat", ".aedat2"):
            raise SomchipError(f"'{out}': somchip writes AEDAT 2.0 only. Use .aedat, or .csv.")
        self._spikes = out
        self._traces = {name: self._trace_path(name) for name in record}
        self._picture, self._drawn = out.parent / f"{out.stem}.waits.png", b""
        self.paths = (out, *self._traces.values(), *[self._picture] * bool(board.mapper.queue))
        for path in self.paths[1:]:
            check_no_link(path)

    @contextmanager
    def writing(self, deployment: Deployment) -> Iterator[list[Callable[[Recording], None]]]:
        """Yield a writer for each file. On success, the files replace an earlier run's."""
        for path in self._traces.values():
            if os.path.isfile(path) and not is_trace(path):  # noqa: PTH113 - this never raises
                raise SomchipError(
                    f"'{path}' would be overwritten, and is no trace that somchip wrote. Move it, "
                    "or choose another --out."
                )
        with ExitStack() as placing:
            scratch = {path: placing.enter_context(replacing(path)) for path in self.paths}
            with ExitStack() as streams:

                def open_stream(path: Path, mode: str, **text: Any) -> Any:
                    return streams.enter_context(scratch[path].open(mode, **text))

                open_text = partial(open_stream, mode="w", encoding="utf-8", newline="")
                spikes = (
                    AedatWriter(open_stream(self._spikes, "wb"))
                    if self._as_aedat
                    else EventWriter(open_text(self._spikes), deployment)
                )
                traces = [TraceWriter(open_text(p), deployment, n) for n, p in self._traces.items()]
                yield [lambda piece: spikes.write(piece.spikes), *(each.write for each in traces)]
            if self._picture in scratch:
                scratch[self._picture].write_bytes(self._drawn)
            else:
                self._remove_if_ours(self._picture)
            # One time on all of a run's files tells the next run that they belong together, and
            # that nobody has edited them, without a list in the user's folder.
            now = time.time_ns()
            for path in scratch.values():
                with suppress(OSError):  # some shares refuse; old traces are then only reported
                    os.utime(path, ns=(now, now))
            self._remove_old_traces()

    def draw(self, bus: Bus) -> None:
        """Draw the waits for the mapper, if there is a queue. Call it before `writing` ends."""
        if bus.waits:
            from somchip.report.hardware_figures import draw_waits  # matplotlib is slow to load

            self._drawn = draw_waits(bus, bus.waits)

    def _trace_path(self, variable: str) -> Path:
        return self._spikes.parent / f"{self._spikes.stem}.{variable}.csv"

    def _remove_old_traces(self) -> None:
        """Remove the traces of an earlier run that this run did not record again."""
        # A trace under any other name is one that the user chose to keep.
        for path in (self._trace_path(name) for name in VARIABLES if name not in self._traces):
            # A file that cannot be read or removed must not cost the run that has just ended.
            with suppress(OSError, SomchipError):
                if path.is_file() and is_trace(path) and not self._remove_if_ours(path):
                    warn(
                        f"'{path}' is not from this run. It was kept, since it may have been "
                        f"edited or belong to other spikes than those in '{self._spikes}'."
                    )

    def _remove_if_ours(self, trace: Path) -> bool:
        """Remove a file if it has the time stamp of the old spike file.

        Return whether it was removed.
        """
        with suppress(OSError):
            if trace.lstat().st_mtime_ns == self._spikes.stat().st_mtime_ns:
                trace.unlink()
                return True
        return False


#: The most values that one run records: 8 GB in memory, or about as much as CSV.
MAX_SAMPLES = 10**9


def run(
    deployment: Any,
    *,
    input: InputLike | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    duration: Time | str | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int | None = None,
    seed: int = 0,
    calibrate: bool = True,
    profile: Profile | PathLike | None = None,
    settings: Settings | None = None,
    record: str | Sequence[str] = (),
    every: Time | str = "0.1 ms",
    out: PathLike | None = None,
    plot: PathLike | None = None,
    in_memory: bool | None = None,
    progress: Progress = quiet,
) -> Outcome:
    """Send events to a deployment or a network, and collect its spikes.

    Times and potentials are those of the network, whatever was stretched or rescaled for the chip.

    Args:
        deployment: A `Deployment`, its file, a `Compilation` or a run folder. Or a `Network`, an
            NIR graph or the file of one, which is first compiled for the instance.
        input: `Events`, or a CSV or AEDAT file of them; a mapping from the name of an input to a
            `Source` or to `Events` by index, which replace its own sources; or a list of these.
        layout: For a file without a header, the width of its addresses and the unit of its time
            stamps, such as ``16bit,0.2us``.
        sensor: A sensor file, or its keys: how a cochlea's or a camera's addresses are cropped
            and pooled onto an input.
        duration: How long to run, up to 24 hours. By default, until 100 ms after the last input.
        board: For a deployment, another board with the same addresses as its own. For a network,
            by default the smallest bundled one that fits.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch. By default, the one that the
            deployment was calibrated for, or 0.
        seed: Decides sources, noise and the mapper's draws, and a network's random connections.
        calibrate: Whether a network is fitted to the instance. `profile` is one to use for that.
        settings: Dotted keys of the board, or of a network.
        record: Any of ``voltage``, ``calcium``, ``states``, and the currents ``excitatory``,
            ``inhibitory`` and ``plastic``, which ``currents`` stands for.
        every: The time between recorded samples.
        out: A CSV or ``.aedat`` file to stream the spikes to; traces go beside it, and on a
            board with a queue a picture of the waits.
        plot: A ``.png``, ``.svg`` or ``.pdf`` file to draw rasters, rates and traces in.
        in_memory: Whether to keep the recording. By default, only if there is no `out`.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    record = _variables([record] if isinstance(record, str) else record or ())
    sources = (*(input if isinstance(input, list | tuple) else [input]), sensor, deployment, board)
    _check_plot(plot, out, *sources)
    asked = None if duration is None else as_ticks("--duration", duration)
    interval = as_ticks("--every", every)
    if needs_compiling(deployment):
        from somchip.api.compile import (
            deploy,
            network_trial,  # a deployment needs no pipeline
        )
        from somchip.tasks.request import Request

        request = Request(deployment, board, settings)
        trial = network_trial(request, backend, chip, seed, calibrate, profile)
        given, measured = deploy(trial, progress)
        loaded = given
    else:
        given, measured = as_deployment(deployment, calibrate, profile), profile_of(deployment)
        loaded = on_board(given, board, settings)
    files = None if out is None else RunFiles(Path(out), record, loaded.board)
    paths = files.paths if files else ()
    for path in paths:
        check_distinct(path, *sources, profile)
    chip = choose_instance(given, chip, loaded.board)
    keep = bool(in_memory or (in_memory is None and out is None))
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(reserving_file(Path(out)))
        progress("Reading the input", 0, 1)
        listed, playing = split_input(input, loaded)
        events, last, hearing = stack.enter_context(
            open_input(listed, playing, asked, progress, layout=layout, sensor=sensor)
        )
        ticks = asked or default_duration(last, playing)
        _check_samples(loaded, record, ticks // interval)
        device = stack.enter_context(
            open_backend(without_calibration_mark(hearing), backend, chip=chip, seed=seed)
        )
        outcome = run_deployment(
            device,
            events,
            ticks,
            record=record,
            every=interval,
            keep=keep or plot is not None,
            sinks=stack.enter_context(files.writing(loaded)) if files else (),
            progress=progress,
        )
        if files:
            files.draw(outcome.bus)
    final = replace(loaded, states=outcome.deployment.states)
    outcome = replace(outcome, deployment=final, profile=measured, files=paths)
    if plot is not None:
        progress("Drawing", 0, 1)
        from somchip.report.plots import save_run_figure  # matplotlib is slow to load

        save_run_figure(outcome, chip, Path(plot))
        outcome = replace(outcome, files=(*paths, Path(plot)))
    outcome.bus.warn_if_overloaded()
    return outcome if keep else replace(outcome, recording=None, sent=None)


def _variables(record: Sequence[str]) -> list[str]:
    """Return the variables to record, with ``currents`` expanded and without repeats."""
    named = (CURRENTS if name == "currents" else (name,) for name in record)
    return list(dict.fromkeys(name for names in named for name in names))


def _check_plot(plot: PathLike | None, out: PathLike | None, *sources: object) -> None:
    check_file(plot, *sources)
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SomchipError(f"--plot {plot}: name a .png, .svg or .pdf file.")
    if plot is not None and out is not None and Path(plot).resolve() == Path(out).resolve():
        raise SomchipError(f"--plot and --out are both '{plot}'. Give each its own file.")


def as_deployment(given: Any, calibrate: bool, profile: object) -> Deployment:
    """Return the deployment that `given` holds or names, and refuse options that need a network."""
    found = getattr(given, "deployment", given)
    if isinstance(found, str | os.PathLike):
        found = load_deployment(found)
    if not isinstance(found, Deployment):
        raise SomchipError(
            f"cannot run {a_type(given)}. Give a network, a graph, a compilation or a "
            "deployment, or the file of one."
        )
    if profile is not None or (not calibrate and found.calibrated_for is not None):
        raise SomchipError(
            f"{'--no-calibrate' if profile is None else '--profile'} is for a network, and this "
            "deployment is compiled already. Leave it out, or run the network's file."
        )
    return found


def on_board(loaded: Deployment, board: BoardLike | None, settings: Settings | None) -> Deployment:
    """Return the deployment on another board or with changed board keys, if the addresses match."""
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


def _check_samples(deployment: Deployment, record: Sequence[str], samples: int) -> None:
    """Raise `SomchipError` if a run would record no sample, or more than `MAX_SAMPLES` values."""
    if record and not samples:
        raise SomchipError(
            "the run would end before its first sample. Give a shorter --every, or a longer "
            "--duration."
        )
    circuits = (
        deployment.named_states if name == "states" else deployment.neurons for name in record
    )
    if (values := samples * sum(each.size for each in circuits)) > MAX_SAMPLES:
        raise SomchipError(
            f"this run would record {values:,} values; the limit is {MAX_SAMPLES:,}. "
            "Give a longer --every, or a shorter --duration."
        )
