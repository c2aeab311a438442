"""The Typer application with its list of commands, and the small command ``show``.

Nothing heavy is imported here, so that ``--help`` answers at once.
"""

from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer
from typer.core import TyperCommand, TyperGroup

import somchip
from somchip.cli import options
from somchip.cli.adapt import adapt
from somchip.cli.calibration import calibrate, twin
from somchip.cli.export import export
from somchip.cli.maps import classify, predict, train
from somchip.cli.networks import compile, evaluate, run
from somchip.cli.output import print_json
from somchip.cli.reproduce import reproduce
from somchip.cli.studies import study, tune


def show(
    name: Annotated[str | None, Argument(metavar="NAME", help="A bundled board or spec.")] = None,
    json: options.Json = False,
) -> None:
    """Print a bundled board or spec, ready to copy and edit. With no name, list them."""
    from somchip.api.show import descriptions

    if not json:
        print(somchip.show(name), end="")
    elif name is None:
        print_json({f"{kind}s": entries for kind, entries in descriptions().items()})
    else:
        print_json({"name": name, "text": somchip.show(name)})


class _PlainHelpFlag:
    """Shows ``--help`` as a plain flag. Some versions of Typer would print ``<bool>`` beside it."""

    def get_help_option(self, ctx: Any) -> Any:
        if option := super().get_help_option(ctx):  # type: ignore[misc]
            option.metavar = ""
        return option


class _Command(_PlainHelpFlag, TyperCommand):
    pass


class _Group(_PlainHelpFlag, TyperGroup):
    pass


app = Typer(
    cls=_Group,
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
    adapt,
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
    app.command(cls=_Command)(_command)
