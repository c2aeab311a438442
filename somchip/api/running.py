"""``somchip run``."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from somchip.api.outcome import Outcome
from somchip.api.run_files import RunFiles
from somchip.api.run_timing import Feed, as_ticks, default_duration, events_before
from somchip.backends.instance import choose_instance, unmarked
from somchip.backends.interface import Recording
from somchip.backends.registry import open_backend
from somchip.formats.catalog import BoardLike, load_board
from somchip.formats.deployment_file import load_deployment
from somchip.formats.event_input import open_input
from somchip.formats.files import PathLike, check_distinct
from somchip.formats.folders import claiming_file
from somchip.formats.sensor import SensorLike
from somchip.formats.settings import Settings
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.digest import Digest
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_S, Time

#: The most values that one run records: 8 GB in memory, or about as much as CSV.
MAX_SAMPLES = 10**9


def run(
    deployment: Deployment | PathLike,
    *,
    input: Events | PathLike | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    duration: Time | str | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int | None = None,
    seed: int = 0,
    settings: Settings | None = None,
    record: str | Sequence[str] = (),
    every: Time | str = "0.1 ms",
    out: PathLike | None = None,
    in_memory: bool | None = None,
    progress: Progress = quiet,
) -> Outcome:
    """Send events to a deployment, and collect its spikes.

    Args:
        deployment: A `Deployment`, its file, or a run folder.
        input: `Events`, or a CSV or AEDAT file of them.
        layout: For a file without a header, the width of its addresses and the unit of its time
            stamps, such as ``16bit,0.2us``.
        sensor: A sensor file, or its keys: how a cochlea's or a camera's addresses are cropped
            and pooled onto an input.
        duration: How long to run, up to 24 hours. By default, until 100 ms after the last input.
        board: Another board with the same addresses as the deployment's own.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch. By default, the one that the
            deployment was calibrated for, or 0.
        seed: Decides noise and the mapper's draws.
        settings: Dotted keys of the board.
        record: Any of ``voltage``, ``calcium`` and ``states``.
        every: The time between recorded samples.
        out: A CSV or ``.aedat`` file to stream the spikes to; traces go beside it, and on a
            board with a queue a picture of the waits.
        in_memory: Whether to keep the recording. By default, only if there is no `out`.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    record = [record] if isinstance(record, str) else record
    given = deployment if isinstance(deployment, Deployment) else load_deployment(deployment)
    loaded = _on_board(given, board, settings)
    files = None if out is None else RunFiles(Path(out), record, loaded.board)
    paths = files.paths if files else ()
    for path in paths:
        check_distinct(path, input, sensor, deployment, board)
    asked = None if duration is None else as_ticks("--duration", duration)
    interval = as_ticks("--every", every)
    chip = choose_instance(given, chip, loaded.board)
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(claiming_file(Path(out)))
        progress("Reading the input", 0, 1)
        events, last, hearing = stack.enter_context(
            open_input(input, loaded, asked, progress, layout=layout, sensor=sensor)
        )
        ticks = asked or default_duration(last)
        _check_samples(loaded, record, ticks // interval)
        device = stack.enter_context(open_backend(unmarked(hearing), backend, chip=chip, seed=seed))
        sent, traffic = Feed(events_before(ticks, events)), Traffic(hearing)
        pieces = device.stream(sent, ticks, record=record, every=interval)
        kept: list[Recording] = []
        sinks = stack.enter_context(files.writing(loaded)) if files else []
        if in_memory or (in_memory is None and out is None):
            sinks.append(kept.append)
        digest, counts = Digest(), np.zeros(loaded.neurons.size, np.int64)
        for piece in pieces:
            digest.add(piece.spikes.to_bytes())
            senders = np.searchsorted(loaded.neurons, piece.spikes.addresses)
            counts += np.bincount(senders, minlength=counts.size)
            traffic.add(sent.take(piece.stop), piece.spikes, piece.stop, piece.queue)
            for sink in sinks:
                sink(piece)
            progress("Running", piece.stop, ticks)
        states = device.read_states()
        if files:
            files.draw(traffic.bus)
    traffic.bus.warn_if_overloaded()
    return Outcome(
        deployment=replace(loaded, states=states),
        spikes={
            name: int(counts[np.searchsorted(loaded.neurons, members)].sum())
            for name, members in loaded.populations.items()
        },
        digest=digest.close(states),
        simulated_s=ticks / TICKS_PER_S,
        bus=traffic.bus,
        recording=Recording.join(kept) if kept else None,
        files=paths,
    )


def _on_board(loaded: Deployment, board: BoardLike | None, settings: Settings | None) -> Deployment:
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
