"""The command for published experiments, and ``train`` for the one that is a spec as well."""

from __future__ import annotations

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import display, options
from somchip.experiments import catalogue
from somchip.hwmodel.errors import SomchipError, counted

if TYPE_CHECKING:
    from somchip import HierarchyRun, Reproduction

_WIDTH = 100


def reproduce(
    name: Annotated[str | None, Argument(help="An experiment. With none, list them.")] = None,
    quick: Annotated[bool, Option("--quick", help="Run at a small size, in seconds.")] = False,
    parameters: Annotated[
        bool, Option("--parameters", help="Print its parameters instead of running it.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a parameter, or a key of the spec or the board. Repeatable.",
        ),
    ] = None,
    chips: Annotated[int | None, Option(metavar="N", help="How many instances.")] = None,
    steps: options.Steps = None,
    board: options.Board = None,
    backend: options.Backend = "emulator",
    chip: options.FirstChip = 0,
    seed: options.Seed = 0,
    no_calibrate: options.NoCalibrate = False,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="The table for wbcd, or a context for hierarchy.")
    ] = None,
    label: options.Label = None,
    ignore: options.Ignore = None,
    jobs: options.Jobs = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the picture and the record. By default, new in runs/."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Run a published experiment, and print our figures beside the paper's."""
    if name is None:
        _list(json)
        return
    counts = {
        key: count for key, count in (("chips", chips), ("steps", steps)) if count is not None
    }
    changes = counts | options.assignments("--set", settings)
    if parameters:
        _show_parameters(name, quick, changes, json)
        return
    with display.progress_bar() as progress:
        from somchip.experiments.driver import store
        from somchip.formats.folders import numbered_folder

        result = somchip.reproduce(
            name,
            quick=quick,
            board=board,
            backend=backend,
            chip=chip,
            seed=seed,
            calibrate=not no_calibrate,
            settings=changes,
            data=data,
            label=label,
            ignore=ignore or (),
            jobs=jobs,
            out=out,
            progress=progress,
        )
        if out is None:
            with numbered_folder(Path("runs"), f"reproduce-{name}") as folder:
                result = store(result, folder)
    if json:
        display.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_reproduction(result)


def train_hierarchy(
    spec: str, json: bool, settings: list[str] | None, keep: object, **arguments: Any
) -> None:
    """What ``train`` does with a hierarchy's spec."""
    if keep:
        raise SomchipError("a hierarchy uses every binary column. Leave out --keep.")
    arguments["settings"] = options.assignments("--set", settings)
    with display.progress_bar() as progress:
        from somchip.api.hierarchies import store
        from somchip.formats.folders import numbered_folder

        result = somchip.train_hierarchy(spec, progress=progress, **arguments)
        if result.folder is None:
            with numbered_folder(Path("runs"), result.learner.spec.name) as folder:
                result = store(result, folder, progress)
    if json:
        display.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_hierarchy(result)


def _list(json: bool) -> None:
    groups = {"On the chip": catalogue.ON_CHIP, "Off the chip": catalogue.OFF_CHIP}
    if json:
        entries = [
            {"name": name, "on_chip": name in catalogue.ON_CHIP, "about": catalogue.describe(name)}
            for names in groups.values()
            for name in names
        ]
        display.print_json({"experiments": entries})
        return
    for heading, names in groups.items():
        print(heading, *(f"  {name:<16}{catalogue.describe(name)}" for name in names), "", sep="\n")
    print("Run one with 'somchip reproduce NAME'. Add --quick for a small size.")


def _show_parameters(name: str, quick: bool, changes: dict[str, Any], json: bool) -> None:
    import inspect

    import yaml

    from somchip.experiments.driver import resolve_parameters

    record, others = resolve_parameters(name, quick, changes)
    if others:
        raise SomchipError(f"--parameters prints the experiment's own, and {min(others)} is not.")
    plain = record.model_dump(mode="json")
    if json:
        display.print_json({"name": name, "parameters": plain})
    else:
        print(textwrap.indent(inspect.getdoc(record) or "", "# "))
        for key, value in plain.items():
            print(f"{key}: {yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}")


def _number(value: float | str | None) -> str:
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _print_reproduction(found: Reproduction) -> None:
    claims = found.findings.claims
    print(f"{catalogue.describe(found.name)}\n{textwrap.fill(found.source, _WIDTH)}\n")
    display.print_table(
        [("", "published", "measured", "must be", "holds")]
        + [
            (c.name, _number(c.published), _number(c.measured), c.test, "yes" if c.holds else "NO")
            for c in claims
        ]
    )
    held = sum(claim.holds for claim in claims)
    verdict = f"Reproduced: {held} of {counted(len(claims), 'claim')}."
    if found.options["quick"]:
        verdict += " This was the quick size, whose figures are rough."
    print(f"\n{verdict}\n\nWhere we had to choose:")
    for topic, choice in found.findings.choices.items():
        print(textwrap.fill(f"  {topic}: {choice}", _WIDTH, subsequent_indent="    "))
    if found.folder:
        print(f"\nPicture: {found.folder / 'figure.png'}")


def _print_hierarchy(run: HierarchyRun) -> None:
    found = run.summary()
    print(
        f"Trained '{found['spec']}' on board '{found['board']}' "
        f"({counted(found['chips'], 'chip')}, {found['backend']}), chip {found['chip']}, "
        f"seed {found['seed']}, {'calibrated' if found['calibrated'] else 'uncalibrated'}.\n"
        f"{counted(len(found['objects']), 'object')}, {counted(found['features'], 'feature')}, "
        f"{counted(found['supersets'], 'superset')}.\n"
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
        key: ["-" if r is None else f"{r:.2f}" for r in (found[f"{key}_initial"], found[key])]
        for key in rows
    }
    display.print_table(
        [("correlation of responses", "before", "after")]
        + [(words, *cells[key]) for key, words in rows.items()]
    )
    print(
        f"\nThe objects get {counted(found['distinct'], 'different response')}.\n"
        f"{counted(found['steps'], 'step')}, {counted(found['spikes'], 'spike')} and "
        f"{found['simulated_s']:g} s of chip time took {found['run_s']:.2f} s."
    )
    if run.folder:
        print(f"Picture: {run.folder / 'map.png'}")
