"""Run folders: enough to repeat a run, and to use the map that it made."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from somchip.formats.archive import read_archive, typed, write_archive
from somchip.formats.deployment_file import load_deployment, save_deployment
from somchip.formats.document import read_document, to_yaml
from somchip.formats.files import PathLike
from somchip.formats.folders import REPORT, filling
from somchip.formats.profile_file import load_profile, save_profile
from somchip.formats.stored import Stored, blaming, read_record, write_record
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.limits import check_states
from somchip.hwmodel.traffic import Peak
from somchip.som.network import FEEDFORWARD, MAP, host_input
from somchip.som.run import Run
from somchip.som.scores import SILENT, Scores
from somchip.som.spec import Spec
from somchip.som.stimulus import grid_patterns
from somchip.som.table_map import Encoding, Labelling
from somchip.tables.files import read_saved_table, save_table
from somchip.tables.table import Table

FORMAT = 1
FIGURE, TABLE = "map.png", "table.npz"
FILES = (
    "spec.yaml",
    "board.yaml",
    "deployment.npz",
    "training.npz",
    "profile.npz",
    TABLE,
    FIGURE,
    REPORT,
    "run.json",
)
_ARRAYS = {"initial_states": np.int32, "response": np.int64, "input_spikes": np.int64}
_CURVES = ("curve", "quantisation_curve")
_PLAIN = ("backend", "chip", "seed", "spikes", "digest", "simulated_s", "run_s")


class _Record(Stored):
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

    def scores(self, suffix: str) -> Scores:
        keys = ("e_mds", "topographic_error", "quantisation_error", "winners")
        return Scores(*(getattr(self, key + suffix) for key in keys))


def command(run: Run, start: str | None = None) -> str:
    """The command that repeats a run from inside its folder, or another with the same options."""
    start = start or f"train spec.yaml{f' --data {TABLE}' if run.table else ''}"
    instance = f"--backend {run.backend} --chip {run.chip} --seed {run.seed}"
    calibration = "--profile profile.npz" if run.profile else "--no-calibrate"
    return f"somchip {start} {instance} {calibration}"


def save_setup(run: Run, table: Table | None, folder: Path) -> None:
    """Write the files that `command` names."""
    texts = {
        "spec.yaml": to_yaml(run.spec.replace(board="board.yaml")),
        "board.yaml": to_yaml(run.deployment.board),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    if run.profile:
        save_profile(run.profile, folder / "profile.npz")
    if table:
        save_table(table, folder / TABLE)


def save_run(run: Run, folder: Path, figure: bytes, report: str) -> None:
    """Write a run folder, or replace the run in one."""
    record = {
        "command": command(run),
        **run.summary(),
        **{name: getattr(run, name) for name in _CURVES},
    }
    arrays = {name: getattr(run, name) for name in _ARRAYS}
    if run.labelling:
        arrays |= {"neuron_labels": run.labelling.neurons, "verdicts": run.labelling.verdicts}
    with filling(folder, FILES) as scratch:
        save_setup(run, run.table, scratch)
        save_deployment(run.deployment, scratch / "deployment.npz")
        write_archive(scratch / "training.npz", "training", FORMAT, {}, arrays)
        (scratch / FIGURE).write_bytes(figure)
        (scratch / REPORT).write_text(report, encoding="utf-8")
        write_record(scratch / "run.json", "run", FORMAT, record)


def load_run(folder: PathLike) -> Run:
    """Read a run folder."""
    folder = Path(folder)
    with explaining("read", folder):
        if not (folder / "run.json").is_file():
            raise SomchipError(f"'{folder}' is not a run folder: it has no run.json.")
    with blaming(folder, "run"):
        record = _Record.model_validate(read_record(folder / "run.json", "run", FORMAT))
        spec = read_document(folder / "spec.yaml").validate(Spec)
        run = Run(
            spec=spec.replace(board=str(folder.absolute() / "board.yaml")),
            deployment=load_deployment(folder),
            scores=record.scores(""),
            initial_scores=record.scores("_initial"),
            profile=load_profile(folder) if record.calibrated else None,
            peak=Peak(record.peak_event_rate_hz, record.peak_chip_event_rate_hz),
            encoding=Encoding(read_saved_table(folder / TABLE), spec.table) if spec.table else None,
            folder=folder,
            **{key: getattr(record, key) for key in (*_PLAIN, *_CURVES)},
            **_read_training(folder / "training.npz"),
        )
        if not _fits_together(run):
            raise SomchipError("its spec, its table and its map do not belong together.")
        check_states(run.deployment, run.initial_states)
        if not _has_sound_results(run):
            raise SomchipError("its winners, spikes or labels are not those of its map.")
        return run


def _read_training(path: Path) -> dict[str, Any]:
    with read_archive(path, "training", FORMAT) as (_, arrays):
        stored: dict[str, Any] = {name: typed(arrays, name, kind) for name, kind in _ARRAYS.items()}
        if "verdicts" in arrays:
            shares = typed(arrays, "neuron_labels", np.float64)
            stored["labelling"] = Labelling(shares, typed(arrays, "verdicts", np.int64))
        return stored


def _fits_together(run: Run) -> bool:
    """False if the spec or the table was changed after training."""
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
    """Whether all that counts into the patterns, the neurons or the classes stays inside them."""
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
