"""Run folders: enough to repeat a run, and to use the map that it made."""

import json
from pathlib import Path
from typing import Any

from somchip.formats.archive import blaming, check_header, read_archive, write_archive
from somchip.formats.deployment_file import load_deployment, save_deployment
from somchip.formats.document import read_document, to_yaml
from somchip.formats.files import PathLike, open_text
from somchip.formats.folders import REPORT, filling
from somchip.formats.profile_file import load_profile, save_profile
from somchip.formats.table_file import read_saved_table, save_table
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.traffic import Peak
from somchip.som.network import FEEDFORWARD
from somchip.som.run import Run
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.table_map import Encoding, Labelling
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
_ARRAYS = ("initial_states", "response", "input_spikes")
_CURVES = ("curve", "quantisation_curve")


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
        "kind": "run",
        "format": FORMAT,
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
        (scratch / "run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def load_run(folder: PathLike) -> Run:
    """Read a run folder."""
    folder = Path(folder)
    if not (folder / "run.json").is_file():
        raise SomchipError(f"'{folder}' is not a run folder: it has no run.json.")
    with open_text(folder / "run.json") as stream, blaming(folder, "run"):
        record = json.load(stream)
        check_header(record, "run", FORMAT)
        spec = read_document(folder / "spec.yaml").validate(Spec)
        with read_archive(folder / "training.npz", "training", FORMAT) as (_, arrays):
            stored: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
            if "verdicts" in arrays:
                stored["labelling"] = Labelling(arrays["neuron_labels"], arrays["verdicts"])
        if spec.table:
            stored["encoding"] = Encoding(read_saved_table(folder / TABLE), spec.table)
        for name in _CURVES:
            stored[name] = {int(step): float(value) for step, value in record[name].items()}
        scores, initial_scores = (
            Scores(
                float(record[f"e_mds{when}"]),
                float(record[f"topographic_error{when}"]),
                float(record[f"quantisation_error{when}"]),
                tuple(record[f"winners{when}"]),
            )
            for when in ("", "_initial")
        )
        plain = ("backend", "chip", "seed", "spikes", "digest", "simulated_s", "run_s")
        run = Run(
            spec=spec.replace(board=str(folder.absolute() / "board.yaml")),
            deployment=load_deployment(folder),
            scores=scores,
            initial_scores=initial_scores,
            profile=load_profile(folder) if record["calibrated"] else None,
            peak=Peak(record["peak_event_rate_hz"], record["peak_chip_event_rate_hz"]),
            folder=folder,
            **{key: record[key] for key in plain} | stored,
        )
        _check_parts(run)
        return run


def _check_parts(run: Run) -> None:
    """Refuse a folder whose spec or table was changed after training."""
    spec, table, labelling = run.spec, run.table, run.labelling
    synapses = run.deployment.plastic[FEEDFORWARD]
    classes = len(table.reading.classes) if table else 0
    if (
        (synapses.post.max() + 1, synapses.pre.max() + 1)
        != (spec.map.size, spec.bank * spec.dimensions)
        or (table and len(table.reading.features) != spec.dimensions)
        or (labelling.neurons.shape if labelling else (spec.map.size, 0))
        != (spec.map.size, classes)
    ):
        raise SomchipError("its spec, its table and its map do not belong together.")
