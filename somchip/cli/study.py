"""``somchip study``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import RUNS
from somchip.cli.printing import print_json, print_reading, print_table
from somchip.cli.progress import progress_bar, resumable
from somchip.hwmodel.errors import counted


@options.shared(*options.READING, *options.TRIAL, *options.MANY)
def study(
    spec: options.Spec,
    chips: Annotated[int, Option(metavar="N", help="How many instances.")] = 32,
    threshold: Annotated[
        float | None,
        Option(metavar="SCORE", help="The worst that counts as working. For E_MDS, 0.00813."),
    ] = None,
    data: options.Data = None,
    chip: options.FirstChip = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study's folder. By default, one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Train a spec on many chips and settings, and report the yield. Repeat it to resume."""
    print_reading(options.read_data(spec, data, given), aside=json)
    given.update(chips=chips, threshold=threshold, data=data, chip=chip, out=out or RUNS.joinpath)
    with resumable(), progress_bar() as progress:
        result = somchip.study(spec, progress=progress, **given)
    if json:
        print_json(result.summary() | {"folder": str(result.folder)})
    else:
        _print_study(result)


def _print_study(study: "somchip.Study") -> None:
    """The yield of each condition."""
    chips = counted(study.conditions[0]["count"], "chip")
    print(
        f"'{study.spec}' on board '{study.board}', {chips} a row. "
        f"Yield is the share with {study.metric.criterion}.\n"
    )
    print_table(study.table())
    print(f"\nWrote trials.csv, conditions.csv, study.png and report.html in {study.folder}")
