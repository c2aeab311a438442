"""``somchip study``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import RUNS
from somchip.cli.printing import print_json, print_reading
from somchip.cli.progress import progress_bar, resumable


@options.shared(*options.READING, *options.EVENTS, *options.TRIAL, *options.MANY)
def study(
    spec: options.Studied,
    chips: Annotated[int, Option(metavar="N", help="How many instances.")] = 32,
    threshold: Annotated[
        float | None,
        Option(metavar="SCORE", help="The worst that counts as working. For E_MDS, 0.00813."),
    ] = None,
    data: options.StudiedData = None,
    chip: options.FirstChip = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study's folder. By default, one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Find the share of instances on which a spec or a network works. Repeat it to resume."""
    print_reading(options.read_data(spec, data, given), aside=json)
    given.update(chips=chips, threshold=threshold, data=data, chip=chip, out=out or RUNS.joinpath)
    with resumable(), progress_bar() as progress:
        result = somchip.study(spec, progress=progress, **given)
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_study(result)


def _print_study(study: "somchip.Study") -> None:
    """Print the yield of each condition, and the files that were written."""
    print(study)
    print(f"\nWrote trials.csv, conditions.csv, study.png and report.html in {study.folder}")
