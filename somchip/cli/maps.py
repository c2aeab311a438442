"""The commands for self-organising maps, ``train``, ``classify`` and ``predict``."""

import io
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import (
    describe_trial,
    order_rows,
    out_folder,
    print_board_choice,
    print_confusion,
    print_json,
    print_reading,
    print_table,
    progress_bar,
    resumable,
)
from somchip.hwmodel.errors import counted


@options.shared(*options.READING, "chip", *options.TRIAL, "profile")
def train(
    spec: options.SpecArgument,
    data: options.DataOption = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Train a self-organising map on one instance, then score it and draw it."""
    found = options.read_data(spec, data, given)
    print_reading(found, aside=json)
    given = {name: value for name, value in given.items() if name not in options.READING}
    saving = (
        resumable(" from the last checkpoint") if given["backend"] == "emulator" else nullcontext()
    )
    with saving, out_folder(out, Path(spec).stem) as folder, progress_bar() as progress:
        result = somchip.train(spec, data=found, out=folder, progress=progress, **given)
    if isinstance(result, somchip.Run):
        print_board_choice(result, given["board"], aside=json)
    if json:
        print_json(result.summary() | {"folder": str(folder)})
        return
    summary = result.summary()
    print(f"Trained '{result.spec.name}' {describe_trial(summary)}.")
    if isinstance(result, somchip.Run):
        _print_map(result)
    elif isinstance(result, somchip.HierarchyRun):
        _print_hierarchy(summary)
    else:
        print_table(list(result.metrics.items()))
    print(
        f"{counted(result.steps, 'step')}, {counted(result.spikes, 'spike')} and "
        f"{result.simulated_s:g} s of chip time took {result.run_s:.2f} s.\n{result.bus.describe()}"
    )
    for title, name in (("Picture", "map.png"), ("Report", "report.html")):
        if name in result.FILES:
            print(f"{title}: {folder / name}")


def _print_map(run: "somchip.Run") -> None:
    """Print a map's scores before and after training."""
    both = run.initial_scores, run.scores
    print()
    print_table(
        [
            ("", "before", "after"),
            *order_rows(run),
            ("E_MDS (0 is perfect)", *(f"{scores.e_mds:.5f}" for scores in both)),
            ("topographic error", *(f"{scores.topographic_error:.2f}" for scores in both)),
            ("quantisation error", *(f"{scores.quantisation_error:.3f}" for scores in both)),
            ("different winners", *(f"{s.distinct_winners} of {len(s.winners)}" for s in both)),
        ]
    )
    print()
    if len(run.spec.map.shape) == 1 and not run.table:
        print("Winners:", *("-" if winner is None else winner for winner in run.winners))


def _print_hierarchy(summary: Mapping[str, Any]) -> None:
    """Print the correlations between a hierarchy's responses, before and after training."""
    print(
        f"{counted(len(summary['objects']), 'object')}, {counted(summary['features'], 'feature')}, "
        f"{counted(summary['supersets'], 'superset')}.\n"
    )
    rows = {
        "superset": "a lowest superset with its members' sum",
        "other_supersets": "  with the sums for other supersets",
        "higher_supersets": "a higher superset with its members' sum",
        "siblings": "an object with its siblings",
        "cousins": "  with its cousins",
        "far": "  with far objects",
        "contrast": "contrast: the first less the last",
    }
    cells = {
        key: ["-" if r is None else f"{r:.2f}" for r in (summary[f"{key}_initial"], summary[key])]
        for key in rows
    }
    print_table(
        [("correlation of responses", "before", "after")]
        + [(words, *cells[key]) for key, words in rows.items()]
    )
    print(f"\nThe objects get {counted(summary['distinct'], 'different response')}.")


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
    from somchip.io.tables.loading import read_table
    from somchip.io.tables.sheet import Dialect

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
        f"Trained {len(folds)} maps {describe_trial(result.summary())}.\n\n"
        f"Accuracy: {result.accuracy:.1%} (folds: {', '.join(f'{a:.1%}' for a in folds)}). "
        f"Always naming the commonest class gives {result.baseline:.1%}.\n"
    )
    print_table([("the first fold's map", "untrained", "trained"), *order_rows(result.example)])
    print()
    print_confusion(classes, counts)
    print(result.bus.describe())
    if result.folder:
        print(f"Report: {result.folder / 'report.html'}")


@options.shared(*options.DIALECT)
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
    **given: Any,
) -> None:
    """Put a table's rows through a trained map, and print each one's winner and label as CSV."""
    with progress_bar() as progress:
        from somchip.api.maps import as_rows
        from somchip.io.delimited import write_rows

        result = somchip.predict(run, data, backend=backend, out=out, progress=progress, **given)
    if json:
        print_json(result.summary())
    elif out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # as in a file, on any system
        write_rows(sys.stdout, as_rows(result))
    else:
        print(f"Wrote {out}")
