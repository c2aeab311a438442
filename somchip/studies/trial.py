"""One trial: a map trained on one chip with one seed. It depends on nothing else."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings
from somchip.mapping.refusals import TooFewChipsError
from somchip.som.profiles import measure_board, profile_for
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


def run_trial(trial: Trial) -> TrialResult:
    """Calibrate if asked, train and score: the same result as ``somchip train`` gives."""
    condition = trial.condition
    spec, board, backend = condition.spec, condition.board, condition.backend
    with collecting_warnings() as notes:
        try:
            measure = partial(measure_board, board, backend, trial.chip)
            profile = profile_for(spec, board, measure) if condition.calibrate else None
            run = train_map(
                spec,
                board,
                backend=backend,
                chip=trial.chip,
                seed=trial.seed,
                profile=profile,
                checkpoints=1,
            )
        except TooFewChipsError as error:
            return TrialResult(note=str(error))
    return TrialResult(
        e_mds=run.e_mds,
        e_mds_initial=run.initial_scores.e_mds,
        topographic_error=run.scores.topographic_error,
        distinct_winners=run.scores.distinct_winners,
        silent_patterns=run.scores.silent,
        digest=run.digest,
        note=" ".join(dict.fromkeys(notes)),
    )
