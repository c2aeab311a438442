"""``somchip train``."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import (
    order_rows,
    print_board_choice,
    print_json,
    print_reading,
    print_table,
    setting,
)
from somchip.cli.progress import progress_bar, resumable
from somchip.hwmodel.errors import counted


@options.shared(*options.READING, "chip", *options.TRIAL, "profile")
def train(
    spec: options.Spec,
    data: options.Data = None,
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
    print(f"Trained '{result.spec.name}' {setting(summary)}.")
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
