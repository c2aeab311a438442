"""One trial: a map trained on one chip with one seed. It depends on nothing else."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.profile import Profile
from somchip.mapping.refusals import TooFewChipsError
from somchip.som.profiles import measure_board, profile_for
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.training import train_map


@dataclass(frozen=True, eq=False)
class Condition:
    """One point of a sweep. `values` holds the swept keys, as the user wrote them."""

    values: dict[str, str]
    spec: Spec
    board: Board
    backend: str
    calibrate: bool

    @cached_property
    def key(self) -> str:
        """A name for everything here that bears on the result."""
        # Defaults are left out, so that a key added in a later release renames nothing.
        spec = self.spec.model_dump_json(exclude={"name", "board"}, exclude_defaults=True)
        parts = (
            spec,
            self.board.model_dump_json(exclude_defaults=True),
            self.backend,
            self.calibrate,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def describe(self) -> dict[str, Any]:
        """All of it as plain data."""
        records = {"spec": self.spec, "board": self.board}
        return {
            "key": self.key,
            "values": self.values,
            "backend": self.backend,
            "calibrate": self.calibrate,
            **{
                name: record.model_dump(mode="json", exclude={"board"})
                for name, record in records.items()
            },
        }


@dataclass(frozen=True, eq=False)
class Trial:
    """A condition on one instance."""

    condition: Condition
    chip: int
    seed: int

    @property
    def key(self) -> str:
        """A name under which its result can be stored."""
        return f"{self.condition.key}-{self.chip}-{self.seed}"

    def profile(self) -> Profile | None:
        """The instance's profile, if the condition asks for one."""
        point = self.condition
        measure = partial(measure_board, point.board, point.backend, self.chip)
        return profile_for(point.spec, point.board, measure) if point.calibrate else None


@dataclass(frozen=True)
class TrialResult:
    """A trial's scores. If the map did not fit its chip, they are None and `note` says why."""

    e_mds: float | None = None
    e_mds_initial: float | None = None
    topographic_error: float | None = None
    distinct_winners: int | None = None
    silent_patterns: int | None = None
    digest: str | None = None
    note: str = ""

    @classmethod
    def of(cls, scores: Scores, initial: Scores, digest: str, notes: list[str]) -> "TrialResult":
        """The result of a map that was trained."""
        return cls(
            e_mds=scores.e_mds,
            e_mds_initial=initial.e_mds,
            topographic_error=scores.topographic_error,
            distinct_winners=scores.distinct_winners,
            silent_patterns=scores.silent,
            digest=digest,
            note=" ".join(dict.fromkeys(notes)),
        )


def run_trial(trial: Trial) -> TrialResult:
    """Calibrate if asked, train and score: the same result as ``somchip train`` gives."""
    spec, board, backend = trial.condition.spec, trial.condition.board, trial.condition.backend
    with collecting_warnings() as notes:
        try:
            run = train_map(
                spec,
                board,
                backend=backend,
                chip=trial.chip,
                seed=trial.seed,
                profile=trial.profile(),
                checkpoints=1,
            )
        except TooFewChipsError as error:
            return TrialResult(note=str(error))
    return TrialResult.of(run.scores, run.initial_scores, run.digest, notes)
