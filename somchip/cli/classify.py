"""``somchip classify``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import (
    order_rows,
    print_board_choice,
    print_confusion,
    print_json,
    print_reading,
    print_table,
    setting,
)
from somchip.cli.progress import progress_bar


@options.shared(*options.READING[1:], "chip", *options.TRIAL, "profile")
def classify(
    data: Annotated[str, Argument(metavar="FILE", help=f"A table: {options.TABLES}")],
    label: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The classes: a name or a number. By default, the last."),
    ] = None,
    folds: Annotated[int, Option(metavar="N", help="Parts to hold out in turn.")] = 5,
    spec: Annotated[
        str, Option(metavar="NAME|FILE", help="The map. 'somchip show table' prints this one.")
    ] = "table",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the report. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Cross-validate a map as a classifier of a labelled table."""
    from somchip.tables.dialect import Dialect
    from somchip.tables.loading import read_table

    ignore, keep = given.pop("ignore"), given.pop("keep")
    dialect = Dialect.of(*map(given.pop, options.DIALECT))
    table = read_table(data, label, ignore, keep, labelled=True, dialect=dialect)
    print_reading(table, aside=json)
    with out_folder(out, f"classify-{Path(data).stem}") as folder, progress_bar() as progress:
        result = somchip.classify(
            table, folds=folds, spec=spec, out=folder, progress=progress, **given
        )
    print_board_choice(result.example, given["board"], aside=json)
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_classification(result)


def _print_classification(result: "somchip.Classification") -> None:
    """Print the accuracy, the order of the first fold's map, and the confusion matrix."""

    classes, counts, folds = result.table.reading.classes, result.confusion, result.fold_accuracies
    print(
        f"Trained {len(folds)} maps {setting(result.summary())}.\n\n"
        f"Accuracy: {result.accuracy:.1%} (folds: {', '.join(f'{a:.1%}' for a in folds)}). "
        f"Always naming the commonest class gives {result.baseline:.1%}.\n"
    )
    print_table([("the first fold's map", "untrained", "trained"), *order_rows(result.example)])
    print()
    print_confusion(classes, counts)
    print(result.bus.describe())
    if result.folder:
        print(f"Report: {result.folder / 'report.html'}")
