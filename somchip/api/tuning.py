"""``somchip tune``."""

from collections.abc import Sequence
from pathlib import Path

from somchip.api import sweeps
from somchip.api.options import ShapeLike, resolve_spec
from somchip.api.outputs import check_file
from somchip.formats.catalog import BoardLike, Settings, SpecLike, bundled
from somchip.formats.document import to_yaml
from somchip.formats.files import PathLike, replacing
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.spec import Spec
from somchip.studies.journal import Journal
from somchip.studies.knobs import knobs
from somchip.studies.study import THESIS_E_MDS, tally
from somchip.studies.trial import Condition, Trial, TrialResult
from somchip.studies.tuning import Tuning, search
from somchip.studies.workers import open_workers

#: Far from the numbers that people train and study on, so that those stay unseen.
FIRST_TUNING_CHIP = 1_000_000
_UP, _DOWN = "learning.up.0", "learning.down.0"


def tune(
    spec: SpecLike = "ring",
    *,
    vary: str | Sequence[str] | None = None,
    generations: int = 20,
    population: int = 12,
    chips: int = 4,
    test_chips: int = 32,
    sweep: sweeps.Sweep | None = None,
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
    """Search for the biases with the lowest mean E_MDS, and test them on other chips.

    Arguments that are not listed here are those of `study`.

    Args:
        vary: Dotted keys of the spec. By default, its main biases, about twenty.
        generations: Rounds of CMA-ES, each of `population` candidates on `chips` fresh chips.
        test_chips: How many further chips compare the result with the first spec.
        sweep: Conditions that every candidate is averaged over.
        out: The spec file to write, if any. A journal beside it lets an interrupted search resume.
    """
    check_file(out, spec, board)
    if generations < 1 or population < 4:
        raise SomchipError("tuning needs at least 1 generation, and a population of at least 4.")
    first, target = resolve_spec(spec, board, settings, steps, shape)
    for_board = {
        k: v for k, v in (settings or {}).items() if k.split(".")[0] not in Spec.model_fields
    }
    tied = target.plasticity.one_lower_threshold
    vary = [vary] if isinstance(vary, str) else vary
    varied = knobs(first, vary)
    if vary is None:
        varied = [
            knob for knob in varied if knob.key not in (*(sweep or ()), _DOWN if tied else "")
        ]
    elif both := set(vary) & set(sweep or ()):
        raise SomchipError(f"'{min(both)}' cannot be both varied and swept.")
    batch = sweeps.chip_range("--chips", chip, chips)
    seen = sweeps.chip_range("--chips times --generations", chip, len(batch) * generations)
    unseen = sweeps.chip_range("--test-chips", seen.stop, test_chips)

    def complete(changes: Settings) -> Settings:
        lower = changes.get(_UP, changes.get(_DOWN))
        return {**changes, _UP: lower, _DOWN: lower} if tied and lower else changes

    def conditions(changes: Settings) -> list[Condition]:
        changed = {**for_board, **complete(changes)}
        return sweeps.conditions(first, board, backend, calibrate, changed, sweep)

    points = len(conditions({}))
    total, done = points * (population * len(seen) + 2 * len(unseen)), 0
    path = None if out is None else Path(out)
    journal_file = path and _journal_beside(path)
    with open_workers(jobs, scheduler) as workers:
        journal = Journal(journal_file)

        def evaluate(candidates: Sequence[Settings], on: range) -> list[list[TrialResult] | None]:
            nonlocal done
            groups: list[list[Trial] | None] = []
            for candidate in candidates:
                try:
                    groups.append(sweeps.trials(conditions(candidate), on, seed))
                except SomchipError:
                    groups.append(None)
            trials = [trial for group in groups for trial in group or ()]
            workers.finish(trials, journal, lambda count: progress("Tuning", done + count, total))
            done += len(candidates) * points * len(on)
            return [None if group is None else [journal[t] for t in group] for group in groups]

        batches = [seen[start : start + chips] for start in range(0, len(seen), chips)]
        changes, history = search(varied, evaluate, batches, population, seed)
        before, after = (
            tally([result.e_mds for result in results or ()], THESIS_E_MDS)
            for results in evaluate([{}, changes], unseen)
        )

    tuned = resolve_spec(first, board, complete(changes))[0]
    if isinstance(board, str | Path):
        tuned = tuned.replace(
            board=board if board in bundled("board") else str(Path(board).resolve())
        )
    if after["yield"] < before["yield"] or (after["e_mds_mean"] or 0) >= (
        before["e_mds_mean"] or 0
    ):
        warn("the tuned spec is no better on the test chips. Try more --generations or --chips.")
    if path and journal_file:
        with replacing(path) as scratch:
            scratch.write_text(to_yaml(tuned.replace(name=path.stem)), encoding="utf-8")
        journal_file.unlink(missing_ok=True)
    return Tuning(tuned, changes, seen, unseen, before, after, history, path)


def _journal_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f"{path.name}.journal.jsonl")
