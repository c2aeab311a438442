"""``somchip show``."""

from typing import Annotated

from typer import Argument

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json


def show(
    name: Annotated[str | None, Argument(metavar="NAME", help="A bundled board or spec.")] = None,
    json: options.Json = False,
) -> None:
    """Print a bundled board or spec, ready to copy and edit. With no name, list them."""
    from somchip.api.showing import descriptions

    if not json:
        print(somchip.show(name), end="")
    elif name is None:
        print_json({f"{kind}s": entries for kind, entries in descriptions().items()})
    else:
        print_json({"name": name, "text": somchip.show(name)})
