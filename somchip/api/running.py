"""``somchip run``."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from somchip.api.outputs import check_file
from somchip.api.run_files import RunFiles
from somchip.backends.instance import choose_instance, unmarked
from somchip.backends.interface import CURRENTS
from somchip.backends.registry import open_backend
from somchip.formats.catalog import BoardLike, is_description, load_board
from somchip.formats.deployment_file import load_deployment
from somchip.formats.event_input import open_input
from somchip.formats.files import PathLike, check_distinct
from somchip.formats.folders import claiming_file
from somchip.formats.sensor import SensorLike
from somchip.formats.settings import Settings
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, a_type
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.units import Time
from somchip.networks.outcome import Outcome, profile_of
from somchip.networks.playing import play
from somchip.networks.stimulus import InputLike, gather
from somchip.networks.timing import as_ticks, default_duration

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
    if is_description(deployment):
        from somchip.api.compiling import deploy, own_trial  # a deployment needs no pipeline
        from somchip.tasks import Request

        request = Request(deployment, board, settings)
        trial = own_trial(request, backend, chip, seed, calibrate, profile)
        given, measured = deploy(trial, progress)
        loaded = given
    else:
        given, measured = _as_deployment(deployment, calibrate, profile), profile_of(deployment)
        loaded = _on_board(given, board, settings)
    files = None if out is None else RunFiles(Path(out), record, loaded.board)
    paths = files.paths if files else ()
    for path in paths:
        check_distinct(path, *sources, profile)
    chip = choose_instance(given, chip, loaded.board)
    keep = bool(in_memory or (in_memory is None and out is None))
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(claiming_file(Path(out)))
        progress("Reading the input", 0, 1)
        listed, playing = gather(input, loaded)
        events, last, hearing = stack.enter_context(
            open_input(listed, playing, asked, progress, layout=layout, sensor=sensor)
        )
        ticks = asked or default_duration(last, playing)
        _check_samples(loaded, record, ticks // interval)
        device = stack.enter_context(open_backend(unmarked(hearing), backend, chip=chip, seed=seed))
        outcome = play(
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
        from somchip.report.run_figure import save_run_figure  # matplotlib is slow to load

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


def _as_deployment(given: Any, calibrate: bool, profile: object) -> Deployment:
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


def _on_board(loaded: Deployment, board: BoardLike | None, settings: Settings | None) -> Deployment:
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
