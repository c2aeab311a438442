"""A trained hierarchy's folder: enough to repeat the run, and to run what it made."""

from pathlib import Path

from somchip.formats.archive import Arrays, write_archive
from somchip.formats.deployment_file import save_deployment
from somchip.formats.document import to_yaml
from somchip.formats.folders import filling
from somchip.formats.profile_file import save_profile
from somchip.formats.stored import write_record
from somchip.hierarchy.cxt import to_cxt
from somchip.hierarchy.run import HierarchyRun

FORMAT = 1
FIGURE = "map.png"
FILES = (
    "spec.yaml",
    "board.yaml",
    "context.cxt",
    "deployment.npz",
    "responses.npz",
    "profile.npz",
    FIGURE,
    "hierarchy.json",
)


def save_hierarchy(run: HierarchyRun, folder: Path, figure: bytes) -> None:
    """Write the folder, or replace the run in one."""
    learner = run.learner
    record = {
        "command": f"somchip train spec.yaml --data context.cxt --backend {learner.backend} "
        f"--chip {learner.chip} --seed {learner.seed} "
        + ("--profile profile.npz" if learner.profile else "--no-calibrate"),
        **run.summary(),
    }
    texts = {
        "spec.yaml": to_yaml(learner.spec.replace(board="board.yaml")),
        "board.yaml": to_yaml(learner.board),
        "context.cxt": to_cxt(learner.context),
    }
    arrays: Arrays = {"patterns": learner.context.patterns, "firing": run.responses.firing}
    with filling(folder, FILES) as scratch:
        save_deployment(run.lesson.deployment, scratch / "deployment.npz")
        write_archive(scratch / "responses.npz", "responses", FORMAT, {}, arrays)
        if learner.profile:
            save_profile(learner.profile, scratch / "profile.npz")
        (scratch / FIGURE).write_bytes(figure)
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        write_record(scratch / "hierarchy.json", "hierarchy", FORMAT, record)
