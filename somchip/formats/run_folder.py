"""Run folders: enough to repeat a run, and to use the map that it made."""

import json
from pathlib import Path

from somchip.formats.archive import Arrays, blaming, check_header, read_archive, write_archive
from somchip.formats.deployment_file import load_deployment, save_deployment
from somchip.formats.document import read_document, to_yaml
from somchip.formats.files import PathLike, open_text
from somchip.formats.folders import filling
from somchip.formats.profile_file import load_profile, save_profile
from somchip.hwmodel.errors import SomchipError
from somchip.som.run import Run
from somchip.som.scores import Scores
from somchip.som.spec import Spec

FORMAT = 1
FIGURE = "map.png"
FILES = (
    "spec.yaml",
    "board.yaml",
    "deployment.npz",
    "training.npz",
    "profile.npz",
    FIGURE,
    "run.json",
)
_ARRAYS = ("initial_states", "response", "input_spikes")


def save_run(run: Run, folder: Path, figure: bytes) -> None:
    """Write a run folder, or replace the run in one."""
    record = {
        "kind": "run",
        "format": FORMAT,
        "command": f"somchip train spec.yaml --backend {run.backend} "
        f"--chip {run.chip} --seed {run.seed} "
        + ("--profile profile.npz" if run.profile else "--no-calibrate"),
        **run.summary(),
        "curve": run.curve,
    }
    texts = {
        "spec.yaml": to_yaml(run.spec.replace(board="board.yaml")),
        "board.yaml": to_yaml(run.deployment.board),
        "run.json": json.dumps(record, indent=2) + "\n",
    }
    arrays: Arrays = {name: getattr(run, name) for name in _ARRAYS}
    with filling(folder, FILES) as scratch:
        save_deployment(run.deployment, scratch / "deployment.npz")
        write_archive(scratch / "training.npz", "training", FORMAT, {}, arrays)
        if run.profile:
            save_profile(run.profile, scratch / "profile.npz")
        (scratch / FIGURE).write_bytes(figure)
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")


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
            stored = {name: arrays[name] for name in _ARRAYS}
        scores, initial_scores = (
            Scores(
                float(record[f"e_mds{when}"]),
                float(record[f"topographic_error{when}"]),
                tuple(record[f"winners{when}"]),
            )
            for when in ("", "_initial")
        )
        plain = ("backend", "chip", "seed", "spikes", "digest", "simulated_s", "run_s")
        return Run(
            spec=spec.replace(board=str(folder.absolute() / "board.yaml")),
            deployment=load_deployment(folder),
            scores=scores,
            initial_scores=initial_scores,
            curve={int(step): float(value) for step, value in record["curve"].items()},
            profile=load_profile(folder) if record["calibrated"] else None,
            folder=folder,
            **{key: record[key] for key in plain} | stored,
        )
