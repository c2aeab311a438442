"""``somchip classify``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.cli.tables import print_board_choice, print_reading
from somchip.cli.wording import setting

_MOST_TABLED_CLASSES = 12


def classify(
    data: Annotated[str, Argument(metavar="FILE", help=f"A table: {options.TABLES}")],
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
    from somchip.tables.loading import read_table

    table = read_table(data, label, ignore or (), keep or (), labelled=True)
    print_reading(table, aside=json)
    with out_folder(out, f"classify-{Path(data).stem}") as folder, progress_bar() as progress:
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
            out=folder,
            progress=progress,
        )
    print_board_choice(result.example, board, aside=json)
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_classification(result)


def _print_classification(result: "somchip.Classification") -> None:
    """The accuracy, and which classes were taken for which."""
    from somchip.tables.cells import printable

    classes, counts, folds = result.table.reading.classes, result.confusion, result.fold_accuracies
    print(
        f"Trained {len(folds)} maps {setting(result.summary())}.\n\n"
        f"Accuracy: {result.accuracy:.1%} (folds: {', '.join(f'{a:.1%}' for a in folds)}). "
        f"Always naming the commonest class gives {result.baseline:.1%}.\n"
    )
    if len(classes) <= _MOST_TABLED_CLASSES:
        names = [printable(name, 20) for name in classes]
        names += ["no answer"] * bool(counts[:, -1].any())
        rows = zip(names, counts[:, : len(names)], strict=False)
        print_table([("true \\ given", *names), *((name, *row) for name, row in rows)])
        print()
    if result.folder:
        print(f"Report: {result.folder / 'report.html'}")
