"""The commands about mismatch: measuring it, studying it, and tuning against it."""

from pathlib import Path
from typing import Annotated

from typer import Option

import somchip
from somchip.cli import display, options


def calibrate(
    spec: Annotated[
        str, Option(metavar="NAME|FILE", help="Whose biases the result is tested under.")
    ] = "ring",
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: options.Chip = 0,
    settings: options.Set = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The profile. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Measure one instance from its spikes, and write its profile."""
    with display.progress_bar() as progress:
        from somchip.api.calibrating import store
        from somchip.formats.files import figure_path
        from somchip.formats.folders import numbered_folder

        result = somchip.calibrate(
            spec,
            board=board,
            backend=backend,
            chip=chip,
            settings=options.assignments("--set", settings),
            out=out,
            progress=progress,
        )
        if out is None:
            with numbered_folder(Path("runs"), f"profile-{result.board.name}") as folder:
                out = folder / "profile.npz"
                store(result, out, progress)
    if json:
        display.print_json(result.summary() | {"file": str(out)})
    else:
        display.print_profile(result, (out, figure_path(out)))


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
    with display.progress_bar() as progress:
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
            out=out or Path("runs").joinpath,
            progress=progress,
        )
    if json:
        display.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        display.print_study(result)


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
        raise somchip.SomchipError(f"'{out}' exists. Name it with --out to replace it.")
    with display.progress_bar() as progress:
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
        display.print_json(result.summary())
    else:
        display.print_tuning(result)
