"""``somchip tune``."""

from pathlib import Path
from typing import Annotated

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.cli.wording import TALLY_HEADINGS, tally_cells
from somchip.hwmodel.errors import SomchipError


def tune(
    spec: options.Spec,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="A key to search. Repeatable. By default, the main biases."),
    ] = None,
    generations: Annotated[int, Option(metavar="N", help="Rounds of CMA-ES.")] = 20,
    population: Annotated[int, Option(metavar="N", help="Candidates in a round.")] = 12,
    chips: Annotated[int, Option(metavar="N", help="Fresh chips for each round.")] = 4,
    test_chips: Annotated[int, Option(metavar="N", help="Further chips to report on.")] = 32,
    sweep: options.Sweep = None,
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: options.FirstChip = 1_000_000,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    shape: options.Shape = None,
    no_calibrate: options.NoCalibrate = False,
    settings: options.Set = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The new spec. By default, SPEC-tuned.yaml.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Search a spec's biases under mismatch, and write a new spec. Repeat it to resume."""
    if out is None and (out := Path(f"{Path(spec).stem}-tuned.yaml")).exists():
        raise SomchipError(f"'{out}' exists. Name it with --out to replace it.")
    with progress_bar() as progress:
        result = somchip.tune(
            spec,
            vary=vary or None,
            generations=generations,
            population=population,
            chips=chips,
            test_chips=test_chips,
            sweep=options.sweeps(sweep),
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
            out=out,
            progress=progress,
        )
    if json:
        print_json(result.summary())
    else:
        _print_tuning(result)


def _print_tuning(tuning: "somchip.Tuning") -> None:
    """The new biases, and how they did on chips that the search never saw."""
    seen, unseen = tuning.tuning_chips, tuning.test_chips
    print(f"Tuned on chips {seen[0]} to {seen[-1]}.\n")
    print_table(list(tuning.changes.items()))
    print(f"\nTested on chips {unseen[0]} to {unseen[-1]}.\n")
    print_table(
        [
            ("", *TALLY_HEADINGS),
            ("before", *tally_cells(tuning.before)),
            ("after", *tally_cells(tuning.after)),
        ]
    )
    print(f"\nWrote {tuning.file}")
