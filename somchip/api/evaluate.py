"""`evaluate` scores a trained network on labelled samples, on one instance.

An *instance* is one fabricated board, and a *profile* is its measured mismatch. A `Trial` is the
network and its samples on that instance.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from somchip.api.compile import network_trial
from somchip.backends.instance import choose_instance, without_calibration_mark
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike, naming_a_larger_board
from somchip.io.documents import Settings, split_settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.io.folders import reserving_folder
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.mapping.network import Network, Population
from somchip.pipeline.profiles import ProfileLike, measure_profile
from somchip.pipeline.running import run_trial
from somchip.pipeline.task import Data
from somchip.pipeline.trial import Trial
from somchip.tasks.network.evaluate import reference_accuracy
from somchip.tasks.network.evaluation import Evaluation
from somchip.tasks.network.run import Outcome, profile_of
from somchip.tasks.network.task import DeploymentTask, UserNetworkTask
from somchip.tasks.request import Request


def evaluate(
    network: Network | NirGraph | Deployment | Outcome | PathLike,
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
    explain: bool = False,
) -> Evaluation:
    """Score a trained network on one instance, beside the same network in floating point.

    Each sample starts from rest, and learning is off.

    Args:
        network: A `Network`, a `nir.NIRGraph`, or the file of either. Or a `Deployment`, its file
            or the `Outcome` of a run, which is scored as it is, with the states that it holds.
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
        explain: Whether to add `losses`, the accuracy as each of the chip's flaws is added.
    """
    if data is None:
        raise SomchipError("there are no samples to score on. Give them with --data.")
    dialect = Dialect.of(delimiter, decimal, header)
    given = Data(data, label, ignore, keep, dialect, layout, sensor, progress=progress)
    request = Request(network, board, settings, data=given)
    heard: list[str] = []
    if _is_compiled(network):
        trial = _deployment_trial(request, backend, chip, seed, calibrate, profile)
        if explain:
            raise SomchipError("--explain compiles a network again and again. Give it the network.")
    else:
        trial = network_trial(request, backend, chip, seed, calibrate, profile)
    trial = replace(trial, cached=True, notes=heard)
    task = cast(UserNetworkTask[Any], trial.task)
    folder = None if out is None else Path(out)
    with reserving_folder(folder, Evaluation.FILES):
        with naming_a_larger_board():
            subject, samples = task.subject(seed), task.samples(seed)
        for warning in subject.warnings:
            warn(warning)
        result = cast(Evaluation, run_trial(trial, progress))
        if trial.board.extras.floor:
            floored = reference_accuracy(subject.with_floor_at_reset(), samples, result.labels)
            result = replace(result, floor_accuracy=floored)
        if explain:
            from somchip.tasks.network.losses import explain_losses  # it needs scipy

            result = explain_losses(result, subject, samples, progress)
        heard = list(dict.fromkeys(heard))
        notes = filter(None, (*result.notes, result.floor_note, *heard))
        result = replace(result, notes=_capitalised(notes), warnings=_capitalised(result.warnings))
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.pages import draw_evaluation

            result.save(folder, draw_evaluation(result))
    if late := [*result.warnings[len(subject.warnings) :], *heard]:
        warn(" ".join(late))
    result.bus.warn_if_overloaded(next((n for n in result.notes if "--set levels=" in n), ""))
    return replace(result, folder=folder)


def _is_compiled(given: object) -> bool:
    """Return whether the argument is a deployment, holds one, or names the file of one."""
    if isinstance(given, str | os.PathLike):
        return Path(given).suffix.lower() == ".npz"
    return isinstance(getattr(given, "deployment", given), Deployment)


def _deployment_trial(
    request: Request,
    backend: str,
    chip: int | None,
    seed: int,
    calibrate: bool,
    profile: ProfileLike | None,
) -> Trial:
    """Return the trial of a compiled network, by default on the instance it was calibrated for."""
    from somchip.api.run import as_deployment, on_board
    from somchip.exporters.rebuilt_network import rebuild_network

    given = as_deployment(request.spec, calibrate, profile)
    own, for_board = split_settings(request.settings, named=False)
    for key in (key for key in own if key.partition(".")[0] in Network.model_fields):
        raise SomchipError(f"'{key}' is for a network, and this deployment is compiled already.")
    loaded = on_board(given, request.board, for_board)
    measured = profile_of(request.spec)
    if measured is None and given.calibrated_for is not None:
        cold = given.board.without_warming()
        measured = measure_profile(cold, backend, given.calibrated_for, given.chips)
    # Only the outline is held to the board's ranges, which a measured value may just miss.
    rebuilt = rebuild_network(given, measured)
    sizes = {name: Population(size=each.size) for name, each in rebuilt.populations.items()}
    outline = rebuilt.replace(populations=sizes, projections=())
    task, board = replace(request, spec=outline, board=loaded.board, settings=own).resolve()
    spec, chip = task.spec.model_copy(update=dict(rebuilt)), choose_instance(given, chip, board)
    deployment = without_calibration_mark(loaded)
    deployed = DeploymentTask(spec, task.data, board=board, deployment=deployment)
    return Trial(deployed, board, backend, chip, seed, measured is not None, measured)


def _capitalised(sentences: Iterable[str]) -> tuple[str, ...]:
    return tuple(each[0].upper() + each[1:] for each in sentences)
