"""The jobs of a study, how a worker runs them, and the journal of their results.

A job is one condition of a sweep on one instance. Its result is a row of scores.

A *condition* is one combination of the swept settings, and an *instance* is one fabricated board.
Running a job is called a *trial*.
"""

import hashlib
import inspect
import json
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from pickle import PicklingError
from typing import Any

from pydantic import BaseModel, FiniteFloat

from somchip.hwmodel.errors import (
    SomchipError,
    a_type,
    collecting_warnings,
    counted,
    explaining,
    warn,
)
from somchip.mapping.refusals import TooFewChipsError
from somchip.pipeline.cache import fingerprint
from somchip.pipeline.running import run_trials
from somchip.pipeline.task import Metric, Result
from somchip.pipeline.trial import Trial

#: The threshold suits a score that is a share, and one that is True or False.
SCORE = Metric(
    key="score",
    title="score",
    threshold=0.5,
    failure=-1e100,
    higher_is_better=True,
    bounds=(-1e100, 1e100),
)


@dataclass(frozen=True)
class Scorer:
    """The user's own score: a function of one trial's result, for which higher is better."""

    function: Callable[[Any], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise SomchipError(
                f"score= takes a function, not {a_type(self.function)}. To choose one "
                "of the spec's own scores by name, use metric=."
            )

    def __call__(self, result: Result[Any]) -> float | None:
        """Return the user's score of a result, or None with a warning if it is not finite."""
        given = self.function(result.to_judge)
        try:
            value = math.nan if isinstance(given, str) else float(given)
        except (TypeError, ValueError):
            raise SomchipError(
                f"the score function gave {a_type(given)}. Return one number, or a bool."
            ) from None
        if not math.isfinite(value):
            warn(f"the score function gave {given!r}, which counts as a chip that failed.")
        return value if math.isfinite(value) else None

    def mark(self) -> str:
        """Return a hash of the function, so that a stored study is not resumed with another one."""
        import cloudpickle

        digest = hashlib.sha256()
        with suppress(OSError, TypeError):  # one from a module is pickled by its name alone
            digest.update(inspect.getsource(self.function).encode())
        try:
            digest.update(cloudpickle.dumps(self.function))
        except (TypeError, PicklingError) as error:
            raise SomchipError(
                f"the score function cannot be sent to workers: {error}. Give it plain data."
            ) from None
        return digest.hexdigest()


#: A trial's scores by name. If it did not fit its chip, they are None and ``note`` says why.
ScoreRow = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Condition:
    """One point of a sweep.

    Attributes:
        values: The swept keys, as the user wrote them.
        trial: Its trial, on any instance.
        room: How many of its trials can share a kernel.
        scorer: The user's own score, which then leads.
    """

    values: dict[str, str]
    trial: Trial
    room: int
    scorer: Scorer | None = None

    @cached_property
    def key(self) -> str:
        """A hash of everything in the condition that affects a trial's result."""
        trial, arrays = self.trial, self.trial.task.arrays
        # Defaults are left out, so that a key added in a later release renames nothing.
        spec = trial.task.spec.stated("name", "board")
        board = trial.board.model_dump_json(exclude_defaults=True)
        data = [fingerprint(*arrays)] if arrays else []
        data += [self.scorer.mark()] if self.scorer else []
        text = repr((spec, board, trial.backend, trial.calibrate, *data))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def columns(self) -> list[str]:
        """The keys that a trial's row takes from its result's summary."""
        task = self.trial.task
        judged = [key for metric in task.metrics for key in (metric.key, metric.baseline[0])]
        return [*[SCORE.key] * bool(self.scorer), *judged, *task.reported, "digest", "bus"]

    def describe(self) -> dict[str, Any]:
        """Return the condition as plain data, for a study's plan."""
        return {
            "key": self.key,
            "values": self.values,
            "backend": self.trial.backend,
            "calibrate": self.trial.calibrate,
            "spec": self.trial.task.spec.model_dump(mode="json", exclude={"board"}),
            "board": self.trial.board.model_dump(mode="json"),
        }


@dataclass(frozen=True, eq=False)
class Job:
    """One trial of a study: a condition on one instance, with one seed."""

    condition: Condition
    chip: int
    seed: int

    @property
    def key(self) -> str:
        """The name under which the journal stores this job's row."""
        return f"{self.condition.key}-{self.chip}-{self.seed}"


def take_batch(waiting: deque[Job], workers: int) -> list[Job]:
    """Remove and return the next jobs that can share a kernel, few enough to leave no
    worker idle.
    """
    most = min(waiting[0].condition.room, -(-len(waiting) // workers))
    batch = [waiting.popleft()]
    while len(batch) < most and waiting[0].condition is batch[0].condition:
        batch.append(waiting.popleft())
    return batch


def run_batch(jobs: Sequence[Job]) -> list[ScoreRow]:
    """Run jobs of one condition together, and return a row of scores for each.

    A row's ``note`` holds its warnings. If the network did not fit its chip, the scores are None.

    If a warning or a refusal cannot be traced to one job, the jobs are run again one by one.
    """
    condition = jobs[0].condition
    trials = [replace(condition.trial, chip=job.chip, seed=job.seed, notes=[]) for job in jobs]
    with collecting_warnings() as shared:
        try:
            summaries = [_summary(result, condition.scorer) for result in run_trials(trials)]
        except TooFewChipsError as error:
            summaries = [{}]
            shared.append(str(error))
    if shared and len(jobs) > 1:
        return [row for job in jobs for row in run_batch([job])]
    return [
        {key: summary.get(key) for key in condition.columns}
        | {"note": " ".join(dict.fromkeys([*(trial.notes or ()), *shared]))}
        for trial, summary in zip(trials, summaries, strict=True)
    ]


def _summary(result: Result[Any], scorer: Scorer | None) -> ScoreRow:
    """Return a result's scores by name, with the user's own score if there is a scorer."""
    return result.summary() | ({SCORE.key: scorer(result)} if scorer else {})


class _StoredBus(BaseModel, strict=True, defer_build=True):
    """The types of the counts under ``bus`` in a journal's row."""

    events: int | None
    dropped: int | None
    longest_wait_ms: int | float | None
    overloaded: bool


class _StoredRow(BaseModel, strict=True, extra="allow", defer_build=True):
    """The types that a journal's row must have. Its other keys are scores."""

    __pydantic_extra__: dict[str, int | FiniteFloat | None]
    digest: str | None
    bus: _StoredBus | None = None
    note: str = ""


class Journal:
    """The rows of finished jobs, so that an interrupted study can resume.

    With a path, they are read from that file and appended to it as one JSON line each.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results: dict[str, ScoreRow] = {}
        if path and path.exists():
            with explaining("read", path):
                lines = path.read_bytes().splitlines()
            damaged = 0
            for line in filter(None, lines):
                try:
                    entry = json.loads(line)
                    self._results[entry["trial"]] = _StoredRow(**entry["result"]).model_dump()
                except (ValueError, LookupError, TypeError, RecursionError):
                    damaged += 1  # cut off by a kill or a full disk, or edited
            if damaged:
                warn(f"'{path}' has {counted(damaged, 'damaged line')}, whose trials run again.")

    def __len__(self) -> int:
        return len(self._results)

    def __contains__(self, job: Job) -> bool:
        """Return whether the job has a complete row. If not, it runs again."""
        return self._results.get(job.key, {}).keys() >= set(job.condition.columns)

    def __getitem__(self, job: Job) -> ScoreRow:
        """Return a finished job's row of scores."""
        return self._results[job.key]

    def add(self, job: Job, result: ScoreRow) -> None:
        """Store a finished job's row."""
        self._results[job.key] = result
        if self._path:
            # The line break comes first, so that a cut-off line cannot spoil the next.
            line = "\n" + json.dumps({"trial": job.key, "result": result})
            with explaining("write", self._path):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as stream:
                    stream.write(line)
