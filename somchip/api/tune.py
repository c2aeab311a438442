"""`tune` searches for the biases that score best under mismatch, and writes a new spec.

A *spec* is the YAML file of a map's or a network's settings, and *biases* are those that a whole
chip shares. Each candidate is scored on several *instances*, or fabricated boards.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from somchip.api.output_files import check_file
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.units import Time
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike, bundled
from somchip.io.documents import Settings, split_settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.io.tables.loading import TableLike
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.mapping.network import Network
from somchip.pipeline.task import Data, ShapeLike, SpecLike
from somchip.studies import sweeps
from somchip.studies.jobs import Condition, Job, Journal, Scorer, ScoreRow
from somchip.studies.study import choose_metric, tally, warn_of_trials
from somchip.studies.tuning import Tuning, search, search_parameters
from somchip.studies.workers import open_workers
from somchip.tasks.network.inputs import InputLike
from somchip.tasks.request import Request

#: Far from the numbers that people train and study on, so that those stay unseen.
FIRST_TUNING_CHIP = 1_000_000
MAX_POPULATION = 10_000
_UP, _DOWN = "learning.up.0", "learning.down.0"


def tune(
    spec: SpecLike | Network | NirGraph = "ring",
    *,
    vary: str | Sequence[str] | None = None,
    generations: int = 20,
    population: int = 12,
    chips: int = 4,
    test_chips: int = 32,
    spread: float = 0.2,
    sweep: sweeps.Sweep | None = None,
    data: TableLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    score: Callable[[Any], float] | None = None,
    input: InputLike | None = None,
    duration: Time | str | None = None,
    metric: str | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = FIRST_TUNING_CHIP,
    seed: int = 0,
    steps: int | None = None,
    shape: ShapeLike | None = None,
    calibrate: bool = True,
    settings: Settings | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Tuning:
    """Search for the biases with the best mean score, and test them on other chips.

    Arguments that are not listed here are those of `study`.

    Args:
        vary: Dotted keys of the spec. By default, its main biases, about twenty; of a network
            the weights of its projections, and of a graph its ``gains``.
        generations: Rounds of CMA-ES, each of `population` candidates on `chips` new instances.
        test_chips: How many further instances compare the result with the first spec.
        spread: The share by which the first candidates differ from the spec in each key.
        sweep: Conditions that every candidate is averaged over.
        out: The spec file to write, if any. A journal beside it lets an interrupted search resume.
    """
    check_file(out, spec, board, data)
    if not 0 < spread <= 1:
        raise SomchipError(f"--spread must be above 0 and at most 1; it is {spread}.")
    if generations < 1 or not 4 <= population <= MAX_POPULATION:
        raise SomchipError(
            f"tuning needs at least 1 generation, and a population from 4 to {MAX_POPULATION:,}."
        )
    dialect, scorer = (
        Dialect.of(delimiter, decimal, header),
        None if score is None else Scorer(score),
    )
    given = Data(data, label, ignore, keep, dialect, layout, sensor, input, duration, progress)
    task, target = Request(spec, board, settings, steps, shape, given).resolve()
    if out is not None:
        task.spec.check_saving(Path(out))
    judge = choose_metric(task, scorer, metric, None)
    first = Request(task.spec, board, split_settings(settings)[1], data=Data(task.data))
    tied = target.plasticity.one_lower_threshold
    vary = [vary] if isinstance(vary, str) else vary
    varied = search_parameters(task, vary)
    if vary is None:
        varied = [
            parameter
            for parameter in varied
            if parameter.key not in (*(sweep or ()), _DOWN if tied else "")
        ]
    elif both := set(vary) & set(sweep or ()):
        raise SomchipError(f"'{min(both)}' cannot be both varied and swept.")
    batch = sweeps.chip_range("--chips", chip, chips)
    seen = sweeps.chip_range("--chips times --generations", chip, len(batch) * generations)
    unseen = sweeps.chip_range("--test-chips", seen.stop, test_chips)

    def complete(changes: Settings) -> Settings:
        """Return `changes` with the lower calcium thresholds equal, if the board has one."""
        lower = changes.get(_UP, changes.get(_DOWN))
        return {**changes, _UP: lower, _DOWN: lower} if tied and lower else changes

    def conditions(changes: Settings) -> list[Condition]:
        return sweeps.conditions(
            first.setting(complete(changes)), sweep, backend, calibrate, scorer
        )

    points = len(conditions({}))
    total, done = points * (population * len(seen) + 2 * len(unseen)), 0
    sweeps.check_count(points * max(population * chips, 2 * test_chips))
    path = None if out is None else Path(out)
    journal_file = path and path.with_name(f"{path.name}.journal.jsonl")
    with open_workers(jobs, scheduler) as workers:
        if kept := len(journal := Journal(journal_file)):
            progress(f"Resuming at trial {kept:,} of {total:,}", kept, total)

        def evaluate(candidates: Sequence[Settings], on: range) -> list[list[ScoreRow] | None]:
            """Return each candidate's trials on some instances, or None for an invalid one."""
            nonlocal done
            groups: list[list[Job] | None] = []
            for candidate in candidates:
                try:
                    groups.append(sweeps.jobs(conditions(candidate), on, seed))
                except SomchipError:
                    groups.append(None)
            trials = [trial for group in groups for trial in group or ()]
            workers.finish(trials, journal, lambda count: progress("Tuning", done + count, total))
            done += len(candidates) * points * len(on)
            return [None if group is None else [journal[t] for t in group] for group in groups]

        batches = [seen[start : start + chips] for start in range(0, len(seen), chips)]
        changes, history = search(varied, judge, evaluate, batches, population, spread, seed)
        tested = [rows or [] for rows in evaluate([{}, changes], unseen)]
    before, after = (tally(rows, judge) for rows in tested)

    tuned = first.setting(complete(changes)).resolve()[0].spec
    if isinstance(board, str | Path):
        tuned = tuned.replace(
            board=board if board in bundled("board") else str(Path(board).resolve())
        )
    was, became = (judge.cost(each[f"{judge.key}_mean"]) for each in (before, after))
    if after["yield"] < before["yield"] or became >= was:
        warn("the result is no better on the test instances. Try more --generations or --chips.")
    if path and journal_file:
        tuned.save(path)
        journal_file.unlink(missing_ok=True)
    warn_of_trials(tested[1])
    return Tuning(tuned, changes, judge, seen, unseen, before, after, history, path)
