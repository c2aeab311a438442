"""``somchip predict``."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json
from somchip.cli.progress import progress_bar


@options.shared(*options.DIALECT)
def predict(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A folder from 'somchip train table'.")],
    data: Annotated[str, Argument(metavar="FILE", help="A table with the same features.")],
    backend: Annotated[
        str | None, Option(metavar="NAME", help="What runs the map. By default, what trained it.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="CSV for the answers. By default, stdout.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Put a table's rows through a trained map, and print each one's winner and label as CSV."""
    with progress_bar() as progress:
        from somchip.api.predicting import as_rows
        from somchip.formats.delimited import write_rows

        result = somchip.predict(run, data, backend=backend, out=out, progress=progress, **given)
    if json:
        print_json(result.summary())
    elif out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # as in a file, on any system
        write_rows(sys.stdout, as_rows(result))
    else:
        print(f"Wrote {out}")
