"""Study folders: the plan, a journal to resume from, and the results as data and as a report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from somchip.formats.delimited import save_rows
from somchip.formats.files import PathLike, replacing
from somchip.formats.folders import REPORT
from somchip.formats.stored import Stored, blaming, read_record, write_record
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.pipeline.task import Metric
from somchip.studies.study import Study

FORMAT = 1
JOURNAL, FIGURE = "journal.jsonl", "study.png"
FILES = (JOURNAL, "trials.csv", "conditions.csv", FIGURE, REPORT, "study.json", "plan.json")


class _Record(Stored):
    """The keys of ``study.json`` that are read again."""

    spec: str
    board: str
    swept: tuple[str, ...]
    trials: tuple[dict[str, Any], ...] = Field(min_length=1)
    threshold: float
    #: What the first release judged every study by, and so did not store.
    metric: Metric = Metric(key="e_mds", title="E_MDS", threshold=0, failure=0.25)


def begin_study(folder: Path, conditions: Sequence[dict[str, Any]]) -> None:
    """Write a study's conditions to its folder's plan, or check that the plan there agrees."""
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


def save_study(study: Study, folder: Path, drawn: Mapping[str, bytes]) -> None:
    """Write a study's tables, its summary, and the files in `drawn`, by name.

    Each file is written whole, and all can be made again from the journal.
    """
    _write_csv(folder / "trials.csv", study.trials)
    _write_csv(folder / "conditions.csv", study.conditions)
    for name, content in drawn.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
    write_record(folder / "study.json", "study", FORMAT, study.summary())


def load_study(folder: PathLike) -> Study:
    """Return the finished `Study` that a folder holds."""
    path = Path(folder) / "study.json"
    with explaining("read", folder):
        finished = path.is_file()
    if not finished:
        raise SomchipError(f"'{folder}' holds no finished study. Repeat its command to finish it.")
    with blaming(path, "study"):
        record = _Record.model_validate(read_record(path, "study", FORMAT))
        trials = tuple(trial | {"bus": trial.get("bus")} for trial in record.trials)
        metric = record.metric.replace(threshold=record.threshold)
        study = Study(record.spec, record.board, record.swept, trials, metric, Path(folder))
        study.summary()  # reads every trial, so that damage shows here and not later
        return study


def _write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write rows of scores as CSV. The keys inside ``bus`` become the last columns."""
    flat = [
        {key: value for key, value in row.items() if key != "bus"}
        | {f"bus_{key}": value for key, value in (row["bus"] or {}).items()}
        for row in rows
    ]
    names = dict.fromkeys(name for row in flat for name in row)
    save_rows(path, [names, *(map(row.get, names) for row in flat)])
