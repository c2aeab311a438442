"""The commands for users' tables. ``train`` takes them too."""

import io
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import somchip
from somchip.cli import display, options, table_display


def classify(
    data: Annotated[str, Argument(metavar="FILE", help=options.DATA_HELP)],
    label: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The classes: a name or a number. By default, the last."),
    ] = None,
    ignore: options.Ignore = None,
    keep: options.Keep = None,
    folds: Annotated[int, Option(metavar="N", help="Parts to hold out in turn.")] = 5,
    spec: Annotated[
        str, Option(metavar="NAME|FILE", help="The map. 'somchip show table' prints this one.")
    ] = "table",
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: options.Chip = 0,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    shape: options.Shape = None,
    no_calibrate: options.NoCalibrate = False,
    profile: options.Profile = None,
    settings: options.Set = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the report. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Cross-validate a map as a classifier of a labelled table."""
    from somchip.api.classifying import store
    from somchip.api.tables import read
    from somchip.formats.folders import numbered_folder

    table = read(data, label, ignore or (), keep or (), labelled=True)
    table_display.print_reading(table, aside=json)
    with display.progress_bar() as progress:
        result = somchip.classify(
            table,
            folds=folds,
            spec=spec,
            board=board,
            backend=backend,
            chip=chip,
            seed=seed,
            steps=steps,
            shape=shape,
            calibrate=not no_calibrate,
            profile=profile,
            settings=options.assignments("--set", settings),
            out=out,
            progress=progress,
        )
        if out is None:
            with numbered_folder(Path("runs"), f"classify-{Path(data).stem}") as folder:
                result = store(result, folder, progress)
    table_display.print_board_choice(result.example, board, aside=json)
    if json:
        display.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        table_display.print_classification(result)


def predict(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A folder from 'somchip train table'.")],
    data: Annotated[str, Argument(metavar="FILE", help="A table with the same features.")],
    backend: Annotated[
        str | None, Option(metavar="NAME", help="What runs the map. By default, what trained it.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="CSV for the answers. By default, stdout.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Put a table's rows through a trained map, and print each one's winner and label as CSV."""
    with display.progress_bar() as progress:
        from somchip.api.predicting import as_rows
        from somchip.formats.delimited import write_rows

        result = somchip.predict(run, data, backend=backend, out=out, progress=progress)
    if json:
        display.print_json(result.summary())
    elif out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # as in a file, on any system
        write_rows(sys.stdout, as_rows(result))
    else:
        print(f"Wrote {out}")
