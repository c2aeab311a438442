"""Options that mean the same in every command."""

from typing import Annotated

from typer import Option

from somchip.hwmodel.errors import SomchipError

Board = Annotated[
    str | None, Option("--board", metavar="NAME|FILE", help="A bundled board, or a board file.")
]
Backend = Annotated[str, Option("--backend", metavar="NAME", help="What runs the deployment.")]
Chip = Annotated[
    int, Option("--chip", metavar="N", help="The fabricated instance, which fixes the mismatch.")
]
Seed = Annotated[
    int, Option("--seed", metavar="N", help="Decides stimulus order, first weights and noise.")
]
Steps = Annotated[int | None, Option("--steps", metavar="N", min=0, help="Training steps.")]
Shape = Annotated[
    str | None,
    Option("--shape", metavar="10x10", help="The map's grid. Radius and weights scale with it."),
]
NoCalibrate = Annotated[bool, Option("--no-calibrate", help="Use the chip as fabricated.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the spec or the board. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    """``KEY=VALUE`` arguments as a mapping."""
    pairs = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise SomchipError(f"{option} {text}: write KEY=VALUE, such as mismatch.scale=2.")
        pairs[key.strip()] = value
    return pairs
