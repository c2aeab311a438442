"""`evaluate` scores a trained network on labelled samples, on one instance."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from somchip.api.compile import network_trial
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike
from somchip.io.documents import Settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.io.folders import reserving_folder
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.mapping.network import Network
from somchip.pipeline.profiles import ProfileLike
from somchip.pipeline.running import run_trial
from somchip.pipeline.task import Data
from somchip.tasks.network.evaluation import Evaluation
from somchip.tasks.request import Request


def evaluate(
    network: Network | NirGraph | PathLike,
    *,
    data: Any,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int | None = None,
    seed: int = 0,
    calibrate: bool = True,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Evaluation:
    """Score a trained network on one instance, beside the same network in floating point.

    Each sample starts from rest, and learning is off.

    Args:
        network: A `Network`, a `nir.NIRGraph`, or the file of either.
        data: The samples: an ``.npz`` or a mapping with ``spikes`` of the shape (samples, steps,
            inputs) and ``labels``; a table, read as in `load_table` by the next six arguments and
            labelled by its last column unless told; or a folder with a folder of event files for
            each class, read as in `run` by `layout` and `sensor`.
        board: A bundled name, a YAML file or a `Board`. By default, the profile's, or the
            smallest bundled one that fits.
        backend: What runs the deployment.
        chip: The fabricated instance. By default, the profile's, or 0.
        seed: Decides a table's random spikes, sources, random connections and noise.
        calibrate: Whether to calibrate. `profile` is a `Profile` or its file, to use for that.
        settings: Dotted keys of the network, the graph or the board, and those of the scoring:
            ``dt``, ``duration``, ``coding``, ``scaling``, ``rate``, ``tail``, ``output`` and
            ``readout``.
        out: The folder for the report, if any.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    if data is None:
        raise SomchipError("there are no samples to score on. Give them with --data.")
    dialect = Dialect.of(delimiter, decimal, header)
    given = Data(data, label, ignore, keep, dialect, layout, sensor, progress=progress)
    request = Request(network, board, settings, data=given)
    losses: list[str] = []
    trial = replace(
        network_trial(request, backend, chip, seed, calibrate, profile), cached=True, notes=losses
    )
    folder = None if out is None else Path(out)
    with reserving_folder(folder, Evaluation.FILES):
        result = cast(Evaluation, run_trial(trial, progress))
        losses = list(dict.fromkeys(losses))
        notes = (*result.notes, *losses)
        result = replace(result, notes=tuple(note[0].upper() + note[1:] for note in notes))
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.pages import draw_evaluation

            result.save(folder, draw_evaluation(result))
    if losses:
        warn(" ".join(losses))
    result.bus.warn_if_overloaded(next((n for n in result.notes if "--set levels=" in n), ""))
    return replace(result, folder=folder)
