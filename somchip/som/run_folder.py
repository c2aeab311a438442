"""Opening the folder that a `Run` saved, and checking that its files belong together."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from somchip.formats.archive import read_archive, typed
from somchip.formats.deployment_file import load_deployment
from somchip.formats.document import read_document
from somchip.formats.files import PathLike
from somchip.formats.profile_file import load_profile
from somchip.formats.stored import Stored, blaming, read_record
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.limits import check_states
from somchip.hwmodel.queueing import Waits
from somchip.hwmodel.records import Share
from somchip.hwmodel.traffic import Bus
from somchip.pipeline.result import FORMAT
from somchip.som.network import FEEDFORWARD, MAP, host_input
from somchip.som.run import ARRAYS, TABLE, TRAINING, Run
from somchip.som.scores import SILENT, Scores
from somchip.som.spec import Spec
from somchip.som.stimulus import grid_patterns
from somchip.som.table_map import Encoding, Labelling
from somchip.tables.files import read_saved_table

_SAME = ("backend", "chip", "seed", "spikes", "digest", "simulated_s", "run_s")


class _Counts(Stored):
    """The bus's counts in ``run.json``. Format 1 has none."""

    events: NonNegativeInt | None = None
    dropped: NonNegativeInt = 0
    longest_wait_ms: NonNegativeInt | NonNegativeFloat = 0


class _Record(Stored):
    """The keys of ``run.json`` that are read again."""

    backend: str
    chip: NonNegativeInt
    seed: NonNegativeInt
    calibrated: bool
    e_mds: NonNegativeFloat
    e_mds_initial: NonNegativeFloat
    topographic_error: NonNegativeFloat
    topographic_error_initial: NonNegativeFloat
    quantisation_error: NonNegativeFloat
    quantisation_error_initial: NonNegativeFloat
    winners: tuple[NonNegativeInt | None, ...]
    winners_initial: tuple[NonNegativeInt | None, ...]
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    spikes: NonNegativeInt
    digest: str
    simulated_s: NonNegativeFloat
    run_s: NonNegativeFloat
    peak_event_rate_hz: NonNegativeInt | NonNegativeFloat
    peak_chip_event_rate_hz: NonNegativeInt | NonNegativeFloat
    peak_mapper_load: NonNegativeFloat = 0
    bus: _Counts = _Counts()
    waits: Waits | None = None
    accuracy: Share | None = None
    accuracy_initial: Share | None = None

    def scores(self, suffix: str) -> Scores:
        keys = ("e_mds", "topographic_error", "quantisation_error", "winners")
        return Scores(*(getattr(self, key + suffix) for key in keys))


def load_run(folder: PathLike) -> Run:
    """Return the `Run` that a folder holds, after checking that its files belong together."""
    folder = Path(folder)
    with explaining("read", folder):
        if not (folder / "run.json").is_file():
            raise SomchipError(f"'{folder}' is not a run folder: it has no run.json.")
    with blaming(folder, "run"):
        record = _Record.model_validate(read_record(folder / "run.json", "run", FORMAT))
        spec = read_document(folder / "spec.yaml").validate(Spec)
        deployment = load_deployment(folder)
        peaks = record.peak_event_rate_hz, record.peak_chip_event_rate_hz
        run = Run(
            spec=spec.replace(board=str(folder.absolute() / "board.yaml")),
            steps=spec.training.steps,
            deployment=deployment,
            scores=record.scores(""),
            initial_scores=record.scores("_initial"),
            profile=load_profile(folder) if record.calibrated else None,
            bus=Bus(
                deployment.board,
                *peaks,
                **dict(record.bus),
                mapper_load=record.peak_mapper_load,
                waits=record.waits,
            ),
            metrics=record.model_dump(include={"accuracy", "accuracy_initial"}, exclude_none=True),
            encoding=Encoding(read_saved_table(folder / TABLE), spec.table) if spec.table else None,
            folder=folder,
            **{key: getattr(record, key) for key in (*_SAME, "curve", "quantisation_curve")},
            **_read_training(folder / TRAINING),
        )
        if not _fits_together(run):
            raise SomchipError("its spec, its table and its map do not belong together.")
        check_states(run.deployment, run.initial_states)
        if not _has_sound_results(run):
            raise SomchipError("its winners, spikes or labels are not those of its map.")
        return run


def _read_training(path: Path) -> dict[str, Any]:
    """Return the fields of a `Run` that ``training.npz`` holds."""
    with read_archive(path, "training", FORMAT) as (_, arrays):
        stored: dict[str, Any] = {name: typed(arrays, name, kind) for name, kind in ARRAYS.items()}
        if "verdicts" in arrays:
            shares = typed(arrays, "neuron_labels", np.float64)
            stored["labelling"] = Labelling(shares, typed(arrays, "verdicts", np.int64))
        return stored


def _fits_together(run: Run) -> bool:
    """Return whether the spec and the table still match the trained deployment."""
    spec, table, labelling, deployment = run.spec, run.table, run.labelling, run.deployment
    synapses = deployment.plastic[FEEDFORWARD]
    classes = len(table.reading.classes) if table else 0
    labelled = labelling.neurons.shape if labelling else (spec.map.size, 0)
    return bool(
        host_input(spec) in deployment.inputs
        and deployment.populations[MAP].size == synapses.post.max() + 1 == spec.map.size
        and synapses.pre.max() + 1 == spec.bank * spec.dimensions
        and (not table or len(table.reading.features) == spec.dimensions)
        and labelled == (spec.map.size, classes)
    )


def _has_sound_results(run: Run) -> bool:
    """Return whether every stored index of a pattern, a neuron or a class is in range."""
    spec, labelling = run.spec, run.labelling
    patterns = len(run.encoding.tested if run.encoding else grid_patterns(spec))
    for scores in (run.scores, run.initial_scores):
        last = max(filter(None, scores.winners), default=0)
        if len(scores.winners) != patterns or last >= spec.map.size:
            return False
    layers = (run.response, spec.map.size), (run.input_spikes, spec.bank * spec.dimensions)
    for spikes, neurons in layers:
        ends = patterns, spec.encoder.cycle.ticks, neurons
        if spikes.shape[1:] != (len(ends),) or ((spikes < 0) | (spikes >= ends)).any():
            return False
    if labelling is None:
        return True
    shares, verdicts = labelling.neurons, labelling.verdicts
    known = (verdicts >= SILENT) & (verdicts < shares.shape[1])
    return bool(
        known.shape == (patterns,) and known.all() and np.all(np.isfinite(shares) & (shares >= 0))
    )
