"""The folder of a cross-validation: its results, and what is needed to repeat it."""

from pathlib import Path

from somchip.formats import run_folder
from somchip.formats.delimited import save_rows
from somchip.formats.folders import REPORT, filling
from somchip.formats.stored import write_record
from somchip.som.classification import Classification
from somchip.som.table_map import class_names

FORMAT = 1
_ROWS, _RECORD = "predictions.csv", "classification.json"
FILES = ("spec.yaml", "board.yaml", "profile.npz", run_folder.TABLE, _ROWS, REPORT, _RECORD)


def command(result: Classification) -> str:
    """The command that repeats a cross-validation, from inside its folder."""
    folds = len(result.fold_accuracies)
    start = f"classify {run_folder.TABLE} --spec spec.yaml --folds {folds}"
    return run_folder.command(result.example, start)


def save_classification(result: Classification, folder: Path, report: str) -> None:
    """Write the folder, or replace the cross-validation in one."""
    table = result.table
    record = {"command": command(result), **result.summary()}
    columns = {
        "line": table.lines.tolist(),
        "fold": (result.folds + 1).tolist(),
        "label": class_names(table, result.labels),
        "predicted": result.predictions,
    }
    with filling(folder, FILES) as scratch:
        run_folder.save_setup(result.example, table, scratch)
        save_rows(scratch / _ROWS, [columns, *zip(*columns.values(), strict=True)])
        (scratch / REPORT).write_text(report, encoding="utf-8")
        write_record(scratch / _RECORD, "classification", FORMAT, record)
