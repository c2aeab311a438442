"""``somchip twin``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import print_json


def twin(
    profile: Annotated[
        Path, Argument(metavar="PROFILE", help="A file from 'somchip calibrate', or a run folder.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The board. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a board whose instance 0 has the circuits that a profile measured."""
    from somchip.api.twinning import describe, summary

    with out_folder(out, "twin") as place:
        file = out or place / "twin.yaml"
        board = somchip.twin(profile, out=file)
    found = summary(board)
    if json:
        print_json(found | {"file": str(file)})
        return
    print(
        f"Instance 0 of board '{board.name}' is the twin of instance {found['of']['chip']} of "
        f"'{found['of']['board']}'. Its other instances have these spreads:\n\n"
        f"{describe(board)}\n\nDead circuits: {found['dead_share']:.2%}.\nWrote {file}"
    )
