"""``somchip export``."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json
from somchip.cli.progress import progress_bar

_TRIED = {"nir": "Compiled again for an ideal board", "lava": "In Lava's fixed-point arithmetic"}


def export(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A folder from 'somchip train'.")],
    to: Annotated[str, Option(metavar="nir|lava|pyncs", help="The tool to write for.")],
    out: Annotated[
        Path | None, Option(metavar="PATH", help="A file or folder. By default, in RUN_DIR.")
    ] = None,
    setup: Annotated[
        list[Path] | None,
        Option(metavar="XML", help="Your pyNCS setuptype or setup file. Repeat it for both."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a trained map as an NIR graph, a script of stock Lava, or files for pyNCS."""
    with progress_bar() as progress:
        result = somchip.export(run, to=to, out=out, setup=setup or (), progress=progress)
    if json:
        print_json(result.summary())
        return
    if found := result.agreement:
        print(
            f"{_TRIED[to]}, on {found.inputs:,} test patterns:\n{found.same:.1%} have the chip's "
            f"winner, and {found.near:.1%} that or its neighbour.\n"
        )
    print("Not carried over:")
    for note in result.not_carried:
        print(textwrap.fill(note, 96, initial_indent="  - ", subsequent_indent="    "))
    print("\n" + "\n".join(f"Wrote {path}" for path in result.files))
