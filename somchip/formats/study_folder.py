"""Study folders: the plan, a journal to resume from, and the results as data and as a report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, NonNegativeFloat

from somchip.formats.delimited import save_rows
from somchip.formats.files import PathLike, replacing
from somchip.formats.folders import REPORT, check_folder
from somchip.formats.stored import Stored, blaming, read_record, write_record
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.studies.study import Study

FORMAT = 1
JOURNAL, FIGURE = "journal.jsonl", "study.png"
_FILES = (JOURNAL, "trials.csv", "conditions.csv", FIGURE, REPORT, "study.json", "plan.json")


class _Record(Stored):
    spec: str
    board: str
    swept: tuple[str, ...]
    trials: tuple[dict[str, Any], ...] = Field(min_length=1)
    threshold: NonNegativeFloat


def begin_study(folder: Path, conditions: Sequence[dict[str, Any]]) -> None:
    """Make a study's folder, or check that the one there is for the same conditions."""
    check_folder(folder, _FILES)
    plan = folder / "plan.json"
    if plan.exists():
        with blaming(plan, "plan"):
            stored = {each["key"] for each in read_record(plan, "plan", FORMAT)["conditions"]}
        if not stored <= {condition["key"] for condition in conditions}:
            raise SomchipError(
                f"'{folder}' holds a study with other settings. Repeat its command to resume it, "
                "or choose another --out."
            )
    write_record(plan, "plan", FORMAT, {"conditions": list(conditions)})


def save_study(study: Study, folder: Path, figure: bytes, report: str) -> None:
    """Write the results. Each file is whole, and all can be made again from the journal."""
    _write_csv(folder / "trials.csv", study.trials)
    _write_csv(folder / "conditions.csv", study.conditions)
    with replacing(folder / FIGURE) as scratch:
        scratch.write_bytes(figure)
    with replacing(folder / REPORT) as scratch:
        scratch.write_text(report, encoding="utf-8")
    write_record(folder / "study.json", "study", FORMAT, study.summary())


def load_study(folder: PathLike) -> Study:
    """Read a finished study."""
    path = Path(folder) / "study.json"
    with explaining("read", folder):
        finished = path.is_file()
    if not finished:
        raise SomchipError(f"'{folder}' holds no finished study. Repeat its command to finish it.")
    with blaming(path, "study"):
        record = _Record.model_validate(read_record(path, "study", FORMAT))
        study = Study(**dict(record), folder=Path(folder))
        study.summary()  # reads every trial, so that damage shows here and not later
        return study


def _write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    save_rows(path, [rows[0], *(row.values() for row in rows)])
