"""The commands that run many trials, ``study`` and ``tune``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.output import RUNS, print_json, print_reading, print_table, progress_bar, resumable
from somchip.hwmodel.errors import SomchipError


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


@options.shared(*options.READING, *options.EVENTS, *options.TRIAL, *options.MANY)
def tune(
    spec: options.Studied,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="A key to search. Repeatable. By default, the main biases."),
    ] = None,
    generations: Annotated[int, Option(metavar="N", help="Rounds of the search.")] = 20,
    population: Annotated[int, Option(metavar="N", help="Candidates in a round.")] = 12,
    chips: Annotated[int, Option(metavar="N", help="Fresh instances for each round.")] = 4,
    test_chips: Annotated[int, Option(metavar="N", help="Further instances to test on.")] = 32,
    spread: Annotated[
        float, Option(metavar="SHARE", help="How far the first candidates are from the spec.")
    ] = 0.2,
    data: options.StudiedData = None,
    chip: options.FirstChip = 1_000_000,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The new spec. By default, SPEC-tuned.yaml.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Search the biases of a spec or a network, and write a new file. Repeat it to resume."""
    if out is None and (out := Path(f"{Path(spec).stem}-tuned.yaml")).exists():
        raise SomchipError(f"'{out}' exists. Name it with --out to replace it.")
    print_reading(options.read_data(spec, data, given), aside=json)
    given.update(vary=vary or None, generations=generations, population=population, chips=chips)
    given.update(test_chips=test_chips, spread=spread, data=data, chip=chip, out=out)
    with resumable(), progress_bar() as progress:
        result = somchip.tune(spec, progress=progress, **given)
    if json:
        print_json(result.summary())
    else:
        _print_tuning(result)


def _print_tuning(tuning: "somchip.Tuning") -> None:
    """Print the new biases, and their scores on instances that the search never saw."""
    from somchip.studies.study import tally_table

    seen, unseen = tuning.tuning_chips, tuning.test_chips
    print(f"Tuned on instances {seen[0]} to {seen[-1]}.\n")
    print_table(list(tuning.changes.items()))
    print(f"\nTested on instances {unseen[0]} to {unseen[-1]}.\n")
    rows = tally_table(tuning.metric, [tuning.before, tuning.after])
    print_table([(when, *row) for when, row in zip(("", "before", "after"), rows, strict=True)])
    print(f"\nWrote {tuning.file}")
