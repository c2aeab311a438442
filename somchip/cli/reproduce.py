"""The command ``reproduce``, which lists or runs the published experiments."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import out_folder, print_json, print_table, progress_bar
from somchip.experiments import registry
from somchip.hwmodel.errors import SomchipError

if TYPE_CHECKING:
    from somchip.hwmodel.records import Record

_WIDTH = 100


@options.shared(
    "label", "ignore", *options.DIALECT, "board", "backend", "seed", "no-calibrate", "set", "jobs"
)
def reproduce(
    name: Annotated[
        str | None, Argument(metavar="NAME", help="An experiment. With none, list them.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", metavar="", help="Run at a small size, in seconds.")
    ] = False,
    parameters: Annotated[
        bool, Option("--parameters", metavar="", help="Print what --set can change, and stop.")
    ] = False,
    chips: Annotated[int | None, Option(metavar="N", help="How many instances.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Training steps.")] = None,
    chip: options.FirstChip = 0,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="The table for wbcd, or a context for hierarchy.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the picture and the record. By default, new in runs/."),
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Run a published experiment, and print our figures beside the paper's."""
    if name is None:
        _list(json)
        return
    if parameters:
        from somchip.experiments.reproduce import resolve_parameters

        _print_parameters(
            name, *resolve_parameters(name, quick, chips, steps, given["settings"]), json
        )
        return
    given.update(quick=quick, chips=chips, steps=steps, chip=chip, data=data)
    with out_folder(out, f"reproduce-{name}") as folder, progress_bar() as progress:
        result = somchip.reproduce(name, out=folder, progress=progress, **given)
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_reproduction(result)


def _list(json: bool) -> None:
    """Print the name and description of every experiment."""
    groups = {"On the chip": registry.ON_CHIP, "Off the chip": registry.OFF_CHIP}
    if json:
        entries = [
            {"name": name, "on_chip": name in registry.ON_CHIP, "about": registry.describe(name)}
            for names in groups.values()
            for name in names
        ]
        print_json({"experiments": entries})
        return
    for heading, names in groups.items():
        print(heading, *(f"  {name:<16}{registry.describe(name)}" for name in names), "", sep="\n")
    print("Run one with 'somchip reproduce NAME'. Add --quick for a small size.")


def _print_parameters(
    name: str, record: "Record", others: Mapping[str, object], json: bool
) -> None:
    """Print an experiment's parameters, as YAML or JSON."""
    import inspect

    import yaml

    if others:
        raise SomchipError(f"--parameters prints the experiment's own, and {min(others)} is not.")
    plain = record.model_dump(mode="json")
    if json:
        print_json({"name": name, "parameters": plain})
    else:
        print(textwrap.indent(inspect.getdoc(record) or "", "# ", lambda line: True))
        for key, value in plain.items():
            print(f"{key}: {yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}")


def _number(value: float | str | None) -> str:
    """Format a cell of the table of claims, to three significant digits."""
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _print_reproduction(found: "somchip.Reproduction") -> None:
    """Print each claim with its verdict, and the choices that the source left open."""
    claims, board = found.findings.claims, found.findings.board
    print(f"{registry.describe(found.name)}\n{textwrap.fill(found.source, _WIDTH)}")
    if board:
        synapses = "bistable" if board.plasticity.binary else "graded"
        print(f"On the emulated board '{board.name}', which has {synapses} synapses.")
    print()
    print_table(
        [("", "published", "tolerance", "measured", "the trend needs", "verdict")]
        + [
            (c.name, *map(_number, (c.published, c.tolerance, c.measured)), c.test, c.verdict)
            for c in claims
        ]
    )
    print()
    for c in {(c.published, c.tolerance_reason): c for c in claims if c.tolerance_reason}.values():
        subject = "No tolerance" if c.tolerance is None else "Tolerance"
        print(textwrap.fill(f"{subject} for {_number(c.published)}: {c.tolerance_reason}.", _WIDTH))
    counts = Counter(claim.verdict for claim in claims)
    verdict = "Verdicts: matches {}, same trend {}, no {}.".format(
        counts["matches"], counts["same trend"], counts["no"]
    )
    if found.options["quick"]:
        verdict += " This was the quick size, whose figures are rough."
    print(f"\n{verdict}\n\nWhere we had to choose:")
    for topic, choice in found.findings.choices.items():
        print(textwrap.fill(f"  {topic}: {choice}", _WIDTH, subsequent_indent="    "))
    if found.folder:
        print(f"\nPicture: {found.folder / 'figure.png'}")
