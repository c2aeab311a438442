"""The program and its list of commands. Nothing heavy is imported, so ``--help`` is instant."""

from typing import Annotated

from typer import Exit, Option, Typer

import somchip
from somchip.cli import (
    commands,
    exchange_commands,
    mismatch_commands,
    reproduce_commands,
    table_commands,
)

app = Typer(
    help="Spiking self-organising maps on an emulated analogue neuromorphic chip.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"somchip {somchip.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for _command in (
    commands.train,
    table_commands.classify,
    table_commands.predict,
    commands.compile,
    commands.run,
    mismatch_commands.calibrate,
    mismatch_commands.study,
    mismatch_commands.tune,
    exchange_commands.export,
    reproduce_commands.reproduce,
    commands.show,
):
    app.command()(_command)
