"""Study folders: the plan, a journal to resume from, and the results as data and as a report."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from somchip.formats.archive import blaming, check_header
from somchip.formats.delimited import save_rows
from somchip.formats.files import PathLike, open_text, replacing
from somchip.formats.folders import REPORT, check_folder
from somchip.hwmodel.errors import SomchipError
from somchip.studies.study import Study

FORMAT = 1
JOURNAL, FIGURE = "journal.jsonl", "study.png"
_FILES = (JOURNAL, "trials.csv", "conditions.csv", FIGURE, REPORT, "study.json", "plan.json")


def begin_study(folder: Path, conditions: Sequence[dict[str, Any]]) -> None:
    """Make a study's folder, or check that the one there is for the same conditions."""
    check_folder(folder, _FILES)
    plan = folder / "plan.json"
    if plan.exists():
        with blaming(plan, "plan"):
            stored = {condition["key"] for condition in _read_json(plan, "plan")["conditions"]}
        if not stored <= {condition["key"] for condition in conditions}:
            raise SomchipError(
                f"'{folder}' holds a study with other settings. Repeat its command to resume it, "
                "or choose another --out."
            )
    _write_json(plan, "plan", {"conditions": list(conditions)})


def save_study(study: Study, folder: Path, figure: bytes, report: str) -> None:
    """Write the results. Each file is whole, and all can be made again from the journal."""
    _write_csv(folder / "trials.csv", study.trials)
    _write_csv(folder / "conditions.csv", study.conditions)
    with replacing(folder / FIGURE) as scratch:
        scratch.write_bytes(figure)
    with replacing(folder / REPORT) as scratch:
        scratch.write_text(report, encoding="utf-8")
    _write_json(folder / "study.json", "study", study.summary())


def load_study(folder: PathLike) -> Study:
    """Read a finished study."""
    path = Path(folder) / "study.json"
    if not path.is_file():
        raise SomchipError(f"'{folder}' holds no finished study. Repeat its command to finish it.")
    with blaming(path, "study"):
        record = _read_json(path, "study")
        swept, trials = tuple(record["swept"]), tuple(record["trials"])
        return Study(
            record["spec"], record["board"], swept, trials, record["threshold"], Path(folder)
        )


def _read_json(path: Path, kind: str) -> Any:
    with open_text(path) as stream:
        record = json.load(stream)
    check_header(record, kind, FORMAT)
    return record


def _write_json(path: Path, kind: str, record: dict[str, Any]) -> None:
    text = json.dumps({"kind": kind, "format": FORMAT, **record}, indent=1) + "\n"
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    save_rows(path, [rows[0], *(row.values() for row in rows)])
