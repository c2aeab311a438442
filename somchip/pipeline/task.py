"""A task: what a user wants to know about a network on a chip."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

from numpy.typing import NDArray

from somchip.backends.interface import Backend
from somchip.formats.settings import Settings
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s, Record, optional
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network
from somchip.pipeline.result import Result
from somchip.pipeline.spec import Data, S, TaskSpec


class Metric(Record):
    """A number that studies and tuning can judge a trial by.

    Attributes:
        key: Its name in a result's summary, where ``KEY_initial`` is the untrained network's.
        threshold: The worst value at which an instance counts as working.
        beside: The key and the title of what it is shown beside, if not the untrained network's.
        failure: What tuning counts for a trial that could not run: worse than any real value.
    """

    key: str
    title: str
    threshold: float
    failure: float
    higher_is_better: bool = False
    bounds: tuple[float, float] = (0, 1)
    beside: tuple[str, str] | None = optional(None)

    @property
    def baseline(self) -> tuple[str, str]:
        """The key and the title of the score that it is shown beside."""
        return self.beside or (f"{self.key}_initial", "untrained")

    @property
    def criterion(self) -> str:
        """The condition for passing, in words."""
        return f"{self.title} at {'least' if self.higher_is_better else 'most'} {self.threshold:g}"

    def cost(self, value: float | None) -> float:
        """Return a value as a cost, where lower is better. None counts as `failure`."""
        value = self.failure if value is None else value
        return -value if self.higher_is_better else value


@dataclass(frozen=True, eq=False)
class Schedule:
    """What the host does in training, in steps from tick 0 on.

    Attributes:
        step_ticks: How long a step lasts, and `step_events` how many events it sends at most.
        events: Gives the input of some steps.
        stages: By step, the network that takes over before it. Plastic states are kept.
    """

    steps: int
    step_ticks: int
    step_events: int
    events: Callable[[range], Events]
    stages: Mapping[int, Network] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Trained:
    """What a task is given to score.

    Attributes:
        result: All but the scores.
        snapshots: The plastic states by step, from the first to the last.
        open: Opens a deployment on the instance that was trained.
    """

    result: Result[Any]
    snapshots: Mapping[int, Int32s]
    open: Callable[[Deployment], Backend]


@dataclass(frozen=True, eq=False)
class Task(ABC, Generic[S]):
    """A spec with its data. docs/contributing.md shows how to add a kind."""

    spec: S
    data: Any = None

    spec_type: ClassVar[type[TaskSpec]]
    result_type: ClassVar[type[Result[Any]]] = Result
    #: The keys that `tune` varies unless told otherwise. With none, it varies every real number.
    knobs: ClassVar[tuple[str, ...]] = ()
    #: The keys of a result's summary that a study keeps, besides the metrics.
    reported: ClassVar[tuple[str, ...]] = ()
    #: Whether it takes the smallest bundled board that fits, if none is named.
    picks_board: ClassVar[bool] = False

    @classmethod
    def make(cls, spec: Any, data: Any, board: Board) -> "Task[Any]":
        """Return the task for a spec and its data. Only some kinds of task depend on the board."""
        return cls(spec, data)

    @abstractmethod
    def network(self) -> Network:
        """Return the untrained network."""

    @abstractmethod
    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        """Return the training schedule, with events on the input lines of a deployment."""

    @abstractmethod
    def score(self, trained: Trained, progress: Progress) -> Result[S]:
        """Test the trained network, and return the result with its metrics."""

    @property
    @abstractmethod
    def metrics(self) -> tuple[Metric, ...]:
        """The metrics that the task can be judged by. The first is the main one."""

    @classmethod
    def read(cls, data: Data) -> tuple[Any, Settings]:
        """Return the user's data in the task's own form, and the spec's keys that it decides."""
        if data.source is not None:
            raise SomchipError(
                "this spec makes its own patterns, and takes no data. Use the spec 'table', "
                "or a file that extends it."
            )
        return None, {}

    def compile(
        self, board: Board, seed: int, profile: Profile | None, *, audited: bool = False
    ) -> Compilation:
        """Fit the untrained network onto a board."""
        return compile_network(self.network(), board, seed=seed, profile=profile, audited=audited)

    def report(self, compilation: Compilation) -> None:
        """Warn of the approximations of a compilation, for commands that give no score to show
        them.
        """

    def standards(self) -> tuple[Metric, ...]:
        """Return `metrics` with their final thresholds, which may take work to find."""
        return self.metrics

    def varied(self) -> tuple[str, ...]:
        """Return the keys that `tune` varies. They are `knobs` unless they depend on the spec."""
        return self.knobs

    def check(self, board: Board) -> None:
        """Refuse, before any work, what could not be trained."""

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The arrays of the data that the result depends on, for the keys of caches."""
        return ()

    @property
    def curve_points(self) -> int:
        """How many snapshots after the start are worth scoring for a report."""
        return 1
