"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from somchip.hwmodel.errors import SomchipError

# Flags have an empty metavar, or the help would show them as taking a value.
Spec = Annotated[
    str,
    Argument(
        metavar="SPEC", help="A YAML file, or a name such as ring. 'somchip show' lists them."
    ),
]
Board = Annotated[
    str | None,
    Option("--board", metavar="NAME|FILE", help="A board file, or a name from 'somchip show'."),
]
Backend = Annotated[
    str,
    Option("--backend", metavar="NAME", help="emulator, lava, brian2, or one that is plugged in."),
]
Chip = Annotated[
    int, Option("--chip", metavar="N", help="The fabricated instance, which fixes the mismatch.")
]
Seed = Annotated[
    int, Option("--seed", metavar="N", help="Decides stimulus order, first weights and noise.")
]
Steps = Annotated[
    int | None,
    Option("--steps", metavar="N", min=0, help="Patterns to show. By default, the spec's number."),
]
Shape = Annotated[
    str | None,
    Option("--shape", metavar="10x10", help="The map's grid. Radius and weights scale with it."),
]
NoCalibrate = Annotated[
    bool, Option("--no-calibrate", metavar="", help="Use the chip as fabricated.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the spec or the board. Repeatable."),
]
Profile = Annotated[
    Path | None, Option("--profile", metavar="FILE", help="A profile from 'somchip calibrate'.")
]
FirstChip = Annotated[int, Option("--chip", metavar="N", help="The first instance.")]
Sweep = Annotated[
    list[str] | None,
    Option(
        "--sweep",
        metavar="KEY=A,B,C",
        help="Values for a key of the spec or the board, or calibrate=true,false. Repeatable.",
    ),
]
Jobs = Annotated[
    int | None, Option("--jobs", metavar="N", help="Local processes. By default, one per core.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
TABLES = "delimited text, .xlsx, ARFF or .npy; or iris, wine, breast_cancer or digits."
Label = Annotated[
    str | None, Option("--label", metavar="COLUMN", help="The classes: a name, or a number from 1.")
]
Ignore = Annotated[
    list[str] | None, Option("--ignore", metavar="COLUMN", help="Leave out a column. Repeatable.")
]
Keep = Annotated[
    list[str] | None,
    Option("--keep", metavar="COLUMN", help="Use a column that looks like an id. Repeatable."),
]
Json = Annotated[bool, Option("--json", metavar="", help="Print one JSON object and nothing else.")]


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    """``KEY=VALUE`` arguments as a mapping."""
    pairs = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise SomchipError(f"{option} {text}: write KEY=VALUE, such as mismatch.scale=2.")
        if key.strip() in pairs:
            raise SomchipError(f"{option} {key.strip()} is given twice. Keep one.")
        pairs[key.strip()] = value
    return pairs


def sweeps(given: list[str] | None) -> dict[str, list[str]]:
    """``KEY=A,B,C`` arguments as lists. Commas inside brackets or braces do not divide values."""
    found = {}
    for key, text in assignments("--sweep", given).items():
        values, depth = [""], 0
        for character in text:
            depth += (character in "[{") - (character in "]}")
            if character == "," and depth == 0:
                values.append("")
            else:
                values[-1] += character
        found[key] = [value.strip() for value in values]
    return found
