"""The program and its list of commands. Nothing heavy is imported, so ``--help`` is instant."""

from typing import Annotated

from typer import Exit, Option, Typer

import somchip
from somchip.cli.calibrate import calibrate
from somchip.cli.classify import classify
from somchip.cli.compile import compile
from somchip.cli.evaluate import evaluate
from somchip.cli.export import export
from somchip.cli.predict import predict
from somchip.cli.reproduce import reproduce
from somchip.cli.run import run
from somchip.cli.show import show
from somchip.cli.study import study
from somchip.cli.train import train
from somchip.cli.tune import tune
from somchip.cli.twin import twin

app = Typer(
    help="See what an analogue neuromorphic chip does to a spiking network, on an emulator.",
    epilog="A board is a design with one chip or several. An instance (--chip N) is one fabricated "
    "board, whose circuits are all a little off: that is mismatch. A spec is the recipe for a "
    "self-organising map. To begin, try 'somchip train ring'.",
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
        bool, Option("--version", metavar="", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for _command in (
    train,
    classify,
    predict,
    evaluate,
    compile,
    run,
    calibrate,
    twin,
    study,
    tune,
    export,
    reproduce,
    show,
):
    app.command()(_command)
