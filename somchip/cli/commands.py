"""The commands for one network. Each imports what it needs when it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import display, options, reproduce_commands, table_display


def train(
    spec: options.Spec,
    data: options.Data = None,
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

    columns: dict[str, Any] = {"label": label, "ignore": ignore or (), "keep": keep or ()}
    if is_hierarchy(spec):
        where = {"board": board, "backend": backend, "chip": chip, "profile": profile, "out": out}
        how = {"seed": seed, "steps": steps, "shape": shape, "calibrate": not no_calibrate}
        reproduce_commands.train_hierarchy(spec, json, settings, data=data, **columns | where | how)
        return
    if data is not None:
        columns = {"data": somchip.load_table(data, **columns)}
        table_display.print_reading(columns["data"], aside=json)
    with display.progress_bar() as progress:
        from somchip.api.training import store
        from somchip.formats.folders import numbered_folder

        result = somchip.train(
            spec,
            **columns,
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
            with numbered_folder(Path("runs"), result.spec.name) as folder:
                result = store(result, folder, progress)
    table_display.print_board_choice(result, board, aside=json)
    if json:
        display.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        display.print_run(result)


def compile(
    source: Annotated[str, Argument(metavar="FILE", help="A network, a spec or a .nir graph.")],
    board: options.Board = None,
    seed: options.Seed = 0,
    shape: options.Shape = None,
    profile: options.Profile = None,
    chip: Annotated[
        int | None, Option(metavar="N", help="The instance that the profile must be of.")
    ] = None,
    settings: options.Set = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The deployment to write.")] = None,
    json: options.Json = False,
) -> None:
    """Fit a network, a spec or an NIR graph onto a board, and say what it uses."""
    result = somchip.compile(
        source,
        board=board,
        seed=seed,
        shape=shape,
        profile=profile,
        chip=chip,
        settings=options.assignments("--set", settings),
        out=out,
    )
    if json:
        display.print_json(result.summary())
    else:
        display.print_compilation(result, out)


def run(
    deployment: Annotated[Path, Argument(help="A deployment file, or a run folder.")],
    input: Annotated[
        Path | None, Option(metavar="EVENTS", help="AEDAT, or CSV with time_ms,population,index.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="100ms", help="By default, until 100 ms after the last input.")
    ] = None,
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: Annotated[
        int | None,
        Option(metavar="N", help="The instance. By default, the one calibrated for, or 0."),
    ] = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    record: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Write voltage, calcium or states beside --out. Repeatable."),
    ] = None,
    every: Annotated[str, Option(metavar="TIME", help="Time between samples.")] = "0.1ms",
    out: Annotated[
        Path | None, Option(metavar="EVENTS", help="A .csv or .aedat for the spikes.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Send events to a deployment, and collect its spikes."""
    if record and out is None:
        raise somchip.SomchipError("--record writes its files beside --out. Give --out too.")
    with display.progress_bar() as progress:
        result = somchip.run(
            deployment,
            input=input,
            duration=duration,
            board=board,
            backend=backend,
            chip=chip,
            seed=seed,
            settings=options.assignments("--set", settings),
            record=record or (),
            every=every,
            out=out,
            keep=False,
            progress=progress,
        )
    if json:
        display.print_json(result.summary())
    else:
        display.print_outcome(result)


def show(
    name: Annotated[str | None, Argument(help="A bundled board or spec.")] = None,
    json: options.Json = False,
) -> None:
    """Print a bundled board or spec, ready to copy and edit. With no name, list them."""
    from somchip.api.showing import descriptions

    if not json:
        print(somchip.show(name), end="")
    elif name is None:
        display.print_json({f"{kind}s": entries for kind, entries in descriptions().items()})
    else:
        display.print_json({"name": name, "text": somchip.show(name)})
