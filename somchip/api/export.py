"""`export` writes a map or a network for another tool, and `to_lava` builds it in Lava.

Exports are made from a *deployment*, the compiled network, and from any *profile*, the measured
mismatch of its board.
"""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

from somchip.api.compile import deploy, network_trial
from somchip.api.maps import as_run, files_of
from somchip.exporters import pyncs
from somchip.exporters.agreement import Agreement
from somchip.exporters.exportable import ExportableMap, ExportableNetwork
from somchip.exporters.lava import fixed_parts, float_parts, map_script
from somchip.exporters.lava.script import script_text
from somchip.exporters.pyncs_setup import read_setup
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, a_type, suggest
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.units import Time
from somchip.io.catalog import BoardLike, needs_compiling
from somchip.io.device_files import load_deployment
from somchip.io.documents import Settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike, check_distinct, replacing
from somchip.io.folders import check_no_link
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.pipeline.profiles import ProfileLike, as_profile
from somchip.pipeline.task import Data
from somchip.tasks.hierarchy.task import HierarchyRun
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.run import Run
from somchip.tasks.network.inputs import InputLike, as_ticks, read_events, split_input
from somchip.tasks.network.run import profile_of
from somchip.tasks.network.task import UserNetworkTask
from somchip.tasks.request import Request

#: What each tool's file is called: for a map, and after the name of a network's own file.
_USUAL_NAMES = {
    "nir": ("map.nir", "_export.nir"),
    "lava": ("lava_map.py", "_lava.py"),
    "lava-float": ("lava_float_map.py", "_lava_float.py"),
    "pyncs": ("pyncs", "_pyncs"),
}


@dataclass(frozen=True)
class Export(Displayed):
    """What was written for another tool.

    Attributes:
        agreement: A map's winners beside the chip's, on the test patterns, or a network's spike
            counts, on inputs that it was not fitted to. None for pyNCS, which gets the deployment
            itself.
        not_carried: What the files cannot hold, and what takes its place.
        samples: With `data`, how many samples the export was scored on. It was fitted to none.
        accuracy: The share of those that the export classifies correctly.
        chip_accuracy: The same for the chip.
    """

    headline = ("to", "agreement.near", "accuracy", "files")

    to: str
    files: tuple[Path, ...]
    agreement: Agreement | None
    not_carried: tuple[str, ...]
    samples: int | None = None
    accuracy: float | None = None
    chip_accuracy: float | None = None

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip export --json`` prints."""
        return asdict(self) | {"files": list(map(str, self.files))}


def export(
    run: Any,
    *,
    to: str,
    out: PathLike | None = None,
    setup: PathLike | Sequence[PathLike] = (),
    input: InputLike | None = None,
    duration: Time | str | None = None,
    data: Any = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    board: BoardLike | None = None,
    seed: int = 0,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    self_inhibition: bool = True,
    progress: Progress = quiet,
) -> Export:
    """Write a trained map or any network, frozen, for another tool.

    Args:
        run: A `Run` or its folder; a `Network`, a `Deployment`, an NIR graph, or the file of one;
            a `Compilation` or an `Outcome`.
        to: ``nir`` for a graph; ``lava-float`` for a script of Lava's floating-point processes,
            which follows the chip most closely; ``lava`` for fixed-point ones; or ``pyncs``.
        out: The file to write, or a folder to put it in; for pyNCS, a folder. By default, a place
            in the run folder, or beside the network's file.
        setup: For pyNCS, your setuptype file, your setup file, or both. By default, the addresses
            are for its documented set-up.
        input: For a network, input such as it will get, in any form that `run` takes. The export
            is fitted to half of it and tried on the other half. By default, the network's own
            sources, or else Poisson trains.
        duration: How long each piece of that input is. By default, at most 250 ms.
        data: In place of `input`, labelled samples, read as in `evaluate` with the next eight
            arguments. The export is fitted to half of them, and scored on the other half.
        board: What a network is compiled for. By default, the smallest bundled one that fits.
        seed: Decides a network's random connections, its sources and the mapper's draws.
        profile: A `Profile` or its file, to export a network as it runs on that instance. By
            default, that of an `Outcome`, or else it is exported without mismatch.
        settings: Dotted keys of a network or its board.
        self_inhibition: Whether a network's neurons inhibit themselves, in place of the refractory
            time. Without that a feed-forward network stays so, as snnTorch needs, but agrees less.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    if to not in _USUAL_NAMES:
        raise SomchipError(f"cannot export to '{to}'. {suggest(to, _USUAL_NAMES)}")
    files = [setup] if isinstance(setup, str | os.PathLike) else list(setup or ())
    if files and to != "pyncs":
        raise SomchipError(f"--setup is for --to pyncs, and not for {to}. Drop it.")
    dialect = Dialect.of(delimiter, decimal, header)
    samples = Data(data, label, ignore, keep, dialect, layout, sensor, progress=progress)
    subject = _exportable(run, input, duration, samples, board, seed, profile, settings, progress)
    if not self_inhibition:
        if to not in ("nir", "lava") or isinstance(subject, ExportableMap):
            raise SomchipError(
                "--no-self-inhibition is for a network that goes to NIR or Lava in fixed point. "
                "Drop it."
            )
        subject = replace(subject, self_inhibition=False)
    path = _destination(subject, run, to, out)
    inputs = input if isinstance(input, list | tuple) else [input]
    check_distinct(path, run, board, profile, data, sensor, *inputs)
    progress("Exporting", 0, 1)
    if to == "pyncs":
        notes = pyncs.write_pyncs(subject, path, read_setup(files) if files else None)
        return Export(to, tuple(path / name for name in pyncs.FILES), None, tuple(notes))
    with replacing(path) as scratch:
        if to == "nir":
            from somchip.exporters.nir_graph import write_graph

            content, agreement, accuracies = subject.nir()
            notes = write_graph(content, scratch)
        else:
            floating_point = to == "lava-float"
            content, agreement, accuracies = (
                subject.lava_float() if floating_point else subject.lava()
            )
            scratch.write_text(
                script_text(content, floating_point=floating_point), encoding="utf-8"
            )
            notes = content["not_carried"]
    return Export(to, (path,), agreement, tuple(notes), *(accuracies or ()))


def to_lava(
    run: Any,
    *,
    floating_point: bool = False,
    input: InputLike | None = None,
    duration: Time | str | None = None,
    data: Any = None,
    board: BoardLike | None = None,
    seed: int = 0,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
) -> Any:
    """Return a trained map or any network as connected, stock Lava processes.

    They are those of ``export(to="lava")``, or with `floating_point` of ``to="lava-float"``. The
    other arguments are those of `export`, which also says how well they agree with the chip.

    The result has ``inputs``, the list of ports to connect each input's spikes to, ``populations``,
    the process whose ``s_out`` gives each one's spikes, and ``dense``, the connections into each. A
    fixed-point map has instead ``feedforward``, a Dense that takes the input spikes, ``neurons``,
    an LIF, and ``lateral``, the Dense processes from that LIF back to itself.
    """
    from somchip.backends.lava.importing import import_lava

    import_lava()
    subject = _exportable(run, input, duration, Data(data), board, seed, profile, settings, quiet)
    connect = float_parts.connect if floating_point else fixed_parts.connect
    if floating_point and isinstance(subject, ExportableNetwork):  # this needs no trial run
        return connect(subject.deployment.inputs, subject.float_layers()[0])
    numbers = (subject.lava_float() if floating_point else subject.lava()).content
    if isinstance(subject, ExportableMap):
        return map_script.as_map(connect([INPUT], {MAP: numbers}))
    return connect(numbers["inputs"], numbers["populations"])


def _exportable(
    given: Any,
    input: InputLike | None,
    duration: Time | str | None,
    data: Data,
    board: BoardLike | None,
    seed: int,
    profile: ProfileLike | None,
    settings: Settings | None,
    progress: Progress,
) -> ExportableMap | ExportableNetwork:
    """Return the map or the network that the user's arguments name, ready to export."""
    named = isinstance(given, str | os.PathLike)
    if isinstance(given, Run | HierarchyRun) or (named and _is_folder(Path(given))):
        options = {"input": input, "duration": duration, "profile": profile, "seed": seed or None}
        _refuse_network_options(
            "a trained map",
            options | {"data": data.source, "board": board, "set": settings or None},
        )
        return ExportableMap(as_run(given), progress)

    check_seed("seed", seed)
    if data.source is not None and (input is not None or duration is not None):
        raise SomchipError(
            "--data takes the place of --input and --duration. Give one or the other. For the "
            "length of a sample, use --set duration=."
        )
    task = None
    ticks = None if duration is None else as_ticks("--duration", duration)
    if needs_compiling(given):
        request, calibrated = Request(given, board, settings, data=data), profile is not None
        trial = network_trial(request, "emulator", None, seed, calibrated, profile)
        deployment, measured = deploy(trial, progress)
        task = cast(UserNetworkTask[Any], trial.task)
    else:
        deployment = load_deployment(given) if named else getattr(given, "deployment", given)
        if not isinstance(deployment, Deployment):
            raise SomchipError(
                f"cannot export {a_type(given)}. Give a trained map, a network, a graph, "
                "a compilation or a deployment, or the file of one."
            )
        _refuse_network_options(
            "a deployment", {"data": data.source, "board": board, "set": settings or None}
        )
        measured = as_profile(profile, deployment.board, deployment.calibrated_for)
        measured = measured or profile_of(given)
    listed, deployment = split_input(input, deployment)
    events = None if listed is None else read_events(listed, deployment)
    return ExportableNetwork(deployment, measured, events, ticks, seed, progress, task=task)


def _is_folder(path: Path) -> bool:
    """Return whether a path is a folder, or is missing and has no suffix."""
    path = path.expanduser()
    return path.is_dir() or not (path.suffix or path.exists())


def _refuse_network_options(what: str, options: dict[str, Any]) -> None:
    """Raise `SomchipError` if any of these options was given for `what`, which is not a network."""
    for name, value in options.items():
        if value is not None:
            raise SomchipError(f"--{name} is for a network, and this is {what}. Drop --{name}.")


def _destination(
    subject: ExportableMap | ExportableNetwork, given: Any, to: str, out: PathLike | None
) -> Path:
    """Return the path to write, from `out` or else from where the source is stored."""
    usual, ending = _USUAL_NAMES[to]
    if isinstance(subject, ExportableMap):
        home, what, own = subject.run.folder, "run", files_of(subject.run)
    else:
        file = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
        home, what, own = file and file.parent, "network", []
        usual = (file.stem if file else "network") + ending
    if out is None:
        if home is None:
            raise SomchipError(f"this {what} has no folder to export into. Give 'out'.")
        check_no_link(home / usual)
        return home / usual
    path = Path(out)
    if to != "pyncs" and (path.is_dir() or not (path.suffix or path.exists())):
        path /= usual
        check_no_link(path)
    check_distinct(path, *own)
    if to.startswith("lava") and path.stem in ("lava", "numpy"):
        raise SomchipError(
            f"a script called '{path.name}' would hide {path.stem} itself. Rename it."
        )
    return path
