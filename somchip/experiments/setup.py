"""`ExperimentSetup`: the board, backend and instances on which an on-chip experiment runs.

An *instance* is one fabricated board. A *task* is a map's settings (its *spec*) with its data, and
a *trial* is one task on one instance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from somchip.hwmodel.board import Board
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError
from somchip.io.catalog import BoardLike
from somchip.io.documents import Settings
from somchip.io.files import PathLike
from somchip.io.tables.sheet import UNSTATED, Column, Dialect
from somchip.pipeline.running import run_trial
from somchip.pipeline.task import NO_DATA, Data, ShapeLike, Task
from somchip.pipeline.trial import Trial
from somchip.studies.sweeps import chip_range
from somchip.tasks.map.spec import MAX_STEPS
from somchip.tasks.request import Request

THESIS = (
    "T. Rumbell, Self Organisation and Hierarchical Concept Representation in Networks of "
    "Spiking Neurons, PhD thesis, Plymouth University, 2013"
)

#: How many instances an experiment is repeated on.
Chips = Annotated[int, Field(ge=1, le=10_000)]
#: Training steps, where None means the spec's own number.
Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)] | None


@dataclass(frozen=True)
class ExperimentSetup:
    """The options of `reproduce` that concern the chip, with methods to run trials under them.

    `settings` are for the spec or the board. `loads` collects the key ``bus`` of each trial.

    Attributes:
        chip: The number of the first instance.
        data: The user's table, if any. `label`, `ignore` and `dialect` say how to read it.
        jobs: How many processes a sweep may use, or None for one per core.
    """

    board: BoardLike | None = None
    backend: str = "emulator"
    chip: int = 0
    calibrate: bool = True
    settings: Settings = field(default_factory=dict)
    data: PathLike | None = None
    label: Column | None = None
    ignore: Sequence[Column] = ()
    jobs: int | None = None
    dialect: Dialect = UNSTATED
    loads: list[Any] = field(default_factory=list)

    def resolve(
        self,
        spec: str,
        changes: Settings,
        steps: int | None,
        shape: ShapeLike | None = None,
        data: Data = NO_DATA,
    ) -> tuple[Task[Any], Board]:
        """Return a task and its board, under the user's settings and the experiment's
        own changes.
        """
        steps = None if "training.steps" in changes else steps
        return (
            Request(spec, self.board, self.settings, steps, shape, data).setting(changes).resolve()
        )

    def run(
        self, task: Task[Any], board: Board, chip: int, seed: int, curve_points: int = 1
    ) -> Any:
        """Run a task on one instance, and return its result."""
        options = self.backend, chip, seed, self.calibrate
        result = run_trial(Trial(task, board, *options, curve_points=curve_points))
        self.loads.append(result.bus.summary()["bus"])
        return result

    def instances(self, count: int, seed: int) -> list[tuple[int, int]]:
        """Return pairs of a chip number and its seed, which is ``seed + chip`` as in a study."""
        chips = chip_range("--chips", self.chip, count)
        check_seed("--seed plus --chip", seed + chips.stop)
        return [(chip, seed + chip) for chip in chips]

    def varying(self, changes: Mapping[str, object]) -> Settings:
        """Return the experiment's own changes, after refusing a user's setting of the same key."""
        for key in self.settings:
            if any(f"{key}.".startswith(f"{own}.") for own in changes):
                raise SomchipError(
                    f"--set {key}: this experiment sets that key itself. "
                    "Add --parameters to see what can be changed."
                )
        return changes
