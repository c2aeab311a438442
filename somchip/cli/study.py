"""``somchip study``."""

from pathlib import Path
from typing import Annotated

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import RUNS
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.cli.wording import TALLY_HEADINGS, tally_cells
from somchip.hwmodel.errors import counted


def study(
    spec: options.Spec,
    chips: Annotated[int, Option(metavar="N", help="How many instances.")] = 32,
    sweep: options.Sweep = None,
    threshold: Annotated[
        float, Option(metavar="E_MDS", help="The highest error that counts towards the yield.")
    ] = 0.00813,
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: options.FirstChip = 0,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    shape: options.Shape = None,
    no_calibrate: options.NoCalibrate = False,
    settings: options.Set = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study's folder. By default, one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Train a map on many chips and settings, and report the yield. Repeat it to resume."""
    with progress_bar() as progress:
        result = somchip.study(
            spec,
            chips=chips,
            sweep=options.sweeps(sweep),
            threshold=threshold,
            board=board,
            backend=backend,
            chip=chip,
            seed=seed,
            steps=steps,
            shape=shape,
            calibrate=not no_calibrate,
            settings=options.assignments("--set", settings),
            jobs=jobs,
            scheduler=scheduler,
            out=out or RUNS.joinpath,
            progress=progress,
        )
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_study(result)


def _print_study(study: "somchip.Study") -> None:
    """The yield of each condition."""
    conditions = study.conditions
    chips = conditions[0]["count"]
    print(
        f"'{study.spec}' on board '{study.board}', {counted(chips, 'chip')} a row. "
        f"Yield is the share with E_MDS at most {study.threshold:g}.\n"
    )
    print_table(
        [(*study.swept, "calibrated", *TALLY_HEADINGS)]
        + [
            (
                *(row[key] for key in study.swept),
                "yes" if row["calibrated"] else "no",
                *tally_cells(row),
            )
            for row in conditions
        ]
    )
    print(f"\nWrote trials.csv, conditions.csv, study.png and report.html in {study.folder}")
