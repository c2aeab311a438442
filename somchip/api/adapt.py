"""`adapt` fits a trained NIR graph to the chip, and writes a new graph.

An *instance* is one fabricated board, and a *profile* is its measured mismatch. A `Trial` is the
graph, with its samples, on one instance.
"""

import io
from contextlib import nullcontext
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from somchip.adaptation.result import Adaptation
from somchip.api.compile import network_trial
from somchip.api.evaluate import evaluate
from somchip.api.output_files import check_file
from somchip.api.respond import respond
from somchip.hwmodel.errors import SomchipError, collecting_warnings, counted, suggest, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.importers.nir.graph import NirGraph
from somchip.importers.nir.importing import ImportedGraph
from somchip.io.catalog import BoardLike, naming_a_larger_board
from somchip.io.documents import Settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike, replacing
from somchip.io.folders import reserving_file
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.pipeline.profiles import ProfileLike
from somchip.pipeline.running import plan_trial
from somchip.pipeline.task import Data
from somchip.pipeline.trial import Trial
from somchip.tasks.network.evaluate import chip_answers, match_classes, reference_accuracy
from somchip.tasks.network.graph_task import GraphTask
from somchip.tasks.network.samples import Samples
from somchip.tasks.request import Request

_METHODS = ("readout", "gradient")
#: One in so many samples is held out, to report on.
_HELD_OUT, _FEWEST_SAMPLES = 5, 20
_USUAL_STEPS, _MOST_STEPS = 1200, 1_000_000
#: Training gains more from twice the batches than from steps that are cut twice as finely.
_PARTS_OF_A_STEP = 2


def adapt(
    network: NirGraph | PathLike,
    *,
    data: Any,
    method: str = "readout",
    steps: int | None = None,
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
) -> Adaptation:
    """Fit a trained NIR graph to the chip, and return it with its accuracy before and after.

    A fifth of the samples is held out for those accuracies.

    Arguments that are not listed here are those of `evaluate`. Run the new graph with the same
    `board` and `calibrate`.

    Args:
        network: A `nir.NIRGraph`, or its file.
        method: ``readout`` replaces the last layer by a linear read-out on the host, fitted to the
            spikes of the instance `chip`; the graph then suits that instance alone. ``gradient``
            trains all weights through a model of the chip, with mismatch drawn from the board; the
            graph then suits any instance, unless a `profile` gives the mismatch. It needs torch.
        steps: For ``gradient``, how many batches to train on. By default, 1,200.
        out: The ``.nir`` file to write, if any.
    """
    _check_options(method, steps, data, out)
    check_file(out, network, data, profile)
    dialect = Dialect.of(delimiter, decimal, header)
    given = Data(data, label, ignore, keep, dialect, layout, sensor, progress=progress)
    request = Request(network, board, settings, data=given)
    trial = replace(network_trial(request, backend, chip, seed, calibrate, profile), cached=True)
    imported = imported_graph(trial)
    samples = _labelled_by_output(imported, trial)
    fitting, held_out = _split(samples, seed)
    same_instance: dict[str, Any] = {
        "board": trial.board,
        "backend": backend,
        "chip": trial.chip,
        "seed": seed,
        "calibrate": calibrate,
        "profile": trial.profile,
        "progress": progress,
    }
    with nullcontext() if out is None else reserving_file(Path(out)):
        before = _accuracy(trial, imported, held_out, progress)
        if method == "readout":
            graph = _with_fitted_readout(imported, fitting, same_instance)
        else:
            graph = _trained(trial, imported, fitting, steps or _USUAL_STEPS, progress)
        after = evaluate(graph, data=held_out, **same_instance)
        if out is not None:
            _save(graph, Path(out))
    if after.accuracy < before:
        warn(
            f"on the {counted(len(held_out), 'held-out sample')} the new graph scores "
            f"{after.accuracy:.1%}, and the first one {before:.1%}. That may be chance, and the "
            "first may have been trained on these samples. Compare the two on test samples."
        )
    in_float = reference_accuracy(imported, held_out)
    file = None if out is None else Path(out)
    return Adaptation(graph, method, len(fitting), before, in_float, after, file)


def _check_options(method: str, steps: int | None, data: Any, out: PathLike | None) -> None:
    if method not in _METHODS:
        raise SomchipError(f"there is no --method '{method}'. {suggest(str(method), _METHODS)}")
    if data is None:
        raise SomchipError("there are no samples to fit to. Give them with --data.")
    if steps is not None and (method != "gradient" or not 1 <= steps <= _MOST_STEPS):
        raise SomchipError(f"--steps is for --method gradient, and from 1 to {_MOST_STEPS:,}.")
    if out is not None and Path(out).suffix.lower() != ".nir":
        raise SomchipError(f"'{out}' must end in .nir, or other commands would not take it.")
    if method == "gradient" and find_spec("torch") is None:
        raise SomchipError(
            "--method gradient needs PyTorch. Install it with 'pip install torch', or use "
            "--method readout."
        )


def imported_graph(trial: Trial) -> ImportedGraph:
    """Return the trial's graph as imported for its board, and warn if its reading is in doubt."""
    if not isinstance(task := trial.task, GraphTask) or any(gain != 1 for gain in task.spec.gains):
        raise SomchipError(
            "only a NIR graph can be adapted, and without 'gains'. Give the .nir file itself. For "
            "a network file, 'somchip tune' searches for better weights."
        )
    with naming_a_larger_board():
        imported = task.imported
    for warning in imported.warnings:
        warn(warning)
    return imported


def _labelled_by_output(imported: ImportedGraph, trial: Trial) -> Samples:
    """Return the samples in the graph's steps, each labelled with the output that should win."""
    assert isinstance(trial.task, GraphTask)
    samples = trial.task.samples(trial.seed)
    classes, labels, _ = match_classes(imported, samples)
    numbers = tuple(map(str, range(len(classes))))
    return replace(samples, labels=labels, classes=numbers, outputs=None, stepped=True, notes=())


def _split(samples: Samples, seed: int) -> tuple[Samples, Samples]:
    """Return the samples to fit to, and those to report on. Each class is split in proportion."""
    if len(samples) < _FEWEST_SAMPLES or np.unique(samples.labels).size < 2:
        raise SomchipError(
            f"{samples.source} has {counted(len(samples), 'sample')}; adapt needs at least "
            f"{_FEWEST_SAMPLES}, of two classes or more."
        )
    shuffled = np.random.default_rng(seed).permutation(len(samples))
    by_class: Ints = shuffled[np.argsort(samples.labels[shuffled], kind="stable")]
    held_out = np.sort(by_class[_HELD_OUT - 1 :: _HELD_OUT])
    return samples.take(np.setdiff1d(by_class, held_out)), samples.take(held_out)


def _accuracy(trial: Trial, imported: ImportedGraph, samples: Samples, progress: Progress) -> float:
    """Return the accuracy of the trial's own graph on its instance."""
    plan = plan_trial(trial, progress)
    progress("Scoring the graph as it came", 0, 1)
    with plan.open(plan.untrained.frozen()) as device:
        return float(np.mean(chip_answers(device, imported, samples) == samples.labels))


def _with_fitted_readout(imported: ImportedGraph, samples: Samples, options: dict[str, Any]) -> Any:
    """Return the graph with a read-out that is fitted to its spikes on one instance."""
    from somchip.adaptation import readout  # it needs nir and scipy

    classes, heard = len(samples.classes), readout.heard_neurons(imported)
    # The read-out runs on the host, so its weights change nothing on the chip.
    unfitted = readout.with_readout(imported, np.ones((classes, heard)), np.zeros(classes))
    with collecting_warnings():  # the evaluation of the fitted graph gives the same ones
        counts = respond(unfitted, data=samples, **options).counts
    options["progress"]("Fitting the read-out", 0, 1)
    weights, bias = readout.fit_readout(readout.features(imported, counts), samples.labels, classes)
    return readout.with_readout(imported, weights, bias / samples.steps)


def _trained(
    trial: Trial, imported: ImportedGraph, samples: Samples, steps: int, progress: Progress
) -> Any:
    """Return the graph after training through the differentiable chip."""
    from somchip.adaptation.chip_layers import ChipLayers
    from somchip.adaptation.gradient import train_weights
    from somchip.adaptation.mismatch import factors_for

    model = ChipLayers(imported, trial.board, factors_for(trial, imported), _PARTS_OF_A_STEP)
    train_weights(model, samples, steps, trial.seed, progress)
    return model.to_nir()


def _save(graph: Any, path: Path) -> None:
    import nir

    nir.write(packed := io.BytesIO(), graph)  # HDF5 reports a full disk badly
    with replacing(path) as scratch:
        scratch.write_bytes(packed.getbuffer())
