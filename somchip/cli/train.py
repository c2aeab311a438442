"""``somchip train``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.cli.tables import print_board_choice, print_reading
from somchip.cli.wording import effort, peak_rate, setting
from somchip.hwmodel.errors import counted


def train(
    spec: options.Spec,
    data: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help=f"For table: {options.TABLES} For hierarchy: a .cxt file or a binary table.",
        ),
    ] = None,
    label: options.Label = None,
    ignore: options.Ignore = None,
    keep: options.Keep = None,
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
        Path | None, Option(metavar="DIR", help="The run folder. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Calibrate a chip, compile a map for it, train it, score it and draw it."""
    from somchip.formats.catalog import is_hierarchy

    inputs: dict[str, Any] = {
        "data": data,
        "label": label,
        "ignore": ignore or (),
        "keep": keep or (),
    }
    if data is not None and not is_hierarchy(spec):
        inputs = {"data": somchip.load_table(**inputs)}
        print_reading(inputs["data"], aside=json)
    with out_folder(out, Path(spec).stem) as folder, progress_bar() as progress:
        result = somchip.train(
            spec,
            **inputs,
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
    if isinstance(result, somchip.Run):
        print_board_choice(result, board, aside=json)
    if json:
        print_json(result.summary() | {"folder": str(folder)})
    elif isinstance(result, somchip.Run):
        _print_map(result, folder)
    else:
        _print_hierarchy(result.summary(), folder)


def _print_map(run: "somchip.Run", folder: Path) -> None:
    summary, both = run.summary(), (run.initial_scores, run.scores)
    print(f"Trained '{run.spec.name}' {setting(summary)}.\n")
    print_table(
        [
            ("", "before", "after"),
            ("E_MDS (0 is perfect)", *(f"{scores.e_mds:.5f}" for scores in both)),
            ("topographic error", *(f"{scores.topographic_error:.2f}" for scores in both)),
            ("quantisation error", *(f"{scores.quantisation_error:.3f}" for scores in both)),
            ("different winners", *(f"{s.distinct_winners} of {len(s.winners)}" for s in both)),
        ]
    )
    print()
    if len(run.spec.map.shape) == 1 and not run.table:
        print("Winners:", *("-" if winner is None else winner for winner in run.winners))
    print(effort(summary), peak_rate(summary), sep="\n")
    print(f"Picture: {folder / 'map.png'}\nReport: {folder / 'report.html'}")


def _print_hierarchy(summary: Mapping[str, Any], folder: Path) -> None:
    print(
        f"Trained '{summary['spec']}' {setting(summary)}.\n"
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
    print(effort(summary), peak_rate(summary), f"Picture: {folder / 'map.png'}", sep="\n")
