"""What a worker is sent: a condition on one instance. It answers with a row of scores."""

import hashlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from somchip.hwmodel.errors import collecting_warnings
from somchip.mapping.refusals import TooFewChipsError
from somchip.pipeline.keys import fingerprint
from somchip.pipeline.result import Result
from somchip.pipeline.running import run_trials
from somchip.pipeline.trial import Trial
from somchip.studies.scorer import SCORE, Scorer

#: A trial's scores by name. If it did not fit its chip, they are None and ``note`` says why.
Row = dict[str, Any]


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
    """Remove and return the next jobs that can share a kernel, few enough to leave no worker idle."""
    most = min(waiting[0].condition.room, -(-len(waiting) // workers))
    batch = [waiting.popleft()]
    while len(batch) < most and waiting[0].condition is batch[0].condition:
        batch.append(waiting.popleft())
    return batch


def run_batch(jobs: Sequence[Job]) -> list[Row]:
    """Run jobs of one condition together, and return a row of scores for each.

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


def _summary(result: Result[Any], scorer: Scorer | None) -> Row:
    return result.summary() | ({SCORE.key: scorer(result)} if scorer else {})
