"""What a task must provide so that the pipeline can run it: a spec, a `Task` and a `Result`.

A task knows its network, its training schedule and how to score the outcome. It knows nothing of
backends, files or workers.

A *spec* holds the settings from a user's YAML file, and a *task* is a spec with its data. Its
network is compiled into a *deployment*, which is what a board is sent, perhaps with a *profile* of
that board's measured mismatch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from numpy.typing import NDArray
from pydantic import Field

from somchip.backends.interface import Backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Int32s, Record, optional
from somchip.hwmodel.traffic import Bus
from somchip.hwmodel.units import Time
from somchip.io.catalog import DEFAULT_BOARD
from somchip.io.device_files import save_deployment, save_profile
from somchip.io.documents import Settings, to_yaml
from somchip.io.files import PathLike, replacing
from somchip.io.folders import writing_folder
from somchip.io.stored import write_record
from somchip.io.tables.sheet import UNSTATED, Column, Columns, Dialect
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network

ShapeLike = str | int | tuple[int, ...]
S = TypeVar("S", bound="TaskSpec")


class TaskSpec(Record):
    """The keys of a spec file. `board` is the one to use unless told otherwise."""

    name: str = Field(min_length=1)
    board: str = DEFAULT_BOARD

    def resized(self: S, shape: ShapeLike) -> S:
        """Return this spec for a grid of another shape."""
        raise SomchipError(f"spec '{self.name}' has no grid. Leave out --shape.")

    def stated(self, *but: str) -> str:
        """Return, as JSON, the keys that differ from their defaults, except those in `but`."""
        return self.model_dump_json(exclude=set(but), exclude_defaults=True)

    def check_saving(self, path: Path) -> None:
        """Refuse, before any work, what `save` could not write."""

    def save(self, path: Path) -> None:
        """Write the spec as a YAML file. The spec takes the file's name."""
        with replacing(path) as scratch:
            scratch.write_text(to_yaml(self.replace(name=path.stem)), encoding="utf-8")


SpecLike = TaskSpec | PathLike


@dataclass(frozen=True, eq=False)
class Data:
    """``--data``, or what was read from it already, and the options that say how to read it.

    A user's own network may be sent an `input` for some `duration` instead.

    Attributes:
        source: A file, a folder, or data in memory. None if the user gave none.
        label: A table's column of labels. `ignore` and `keep` choose among its other columns.
        dialect: How a text table is written, such as its delimiter.
        layout: For event files without a header, the width of addresses and the unit of time.
        sensor: How a sensor's addresses map to the network's inputs.
        progress: Is told how far the reading has got.
    """

    source: Any = None
    label: Column | None = None
    ignore: Columns = ()
    keep: Columns = ()
    dialect: Dialect = UNSTATED
    layout: str | None = None
    sensor: Any = None
    input: Any = None
    duration: Time | str | None = None
    progress: Progress = quiet


NO_DATA = Data()


FORMAT = 1
SETUP, FIGURE = ("spec.yaml", "board.yaml", "profile.npz"), "map.png"


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Generic[S]):
    """A trained network, and how it was made.

    Attributes:
        profile: The calibration that it was compiled with, if any.
        deployment: What the board held at the end: the last mapper table and the learned states.
        initial_states: The plastic states before training.
        spikes: How many spikes the chips sent in training.
        digest: SHA-256 of those spikes and the final states.
        simulated_s: Chip time of training.
        run_s: Wall time of training alone, without compiling or scoring.
        bus: What training asked of the event bus.
        metrics: What the task measured, by name, apart from the fields of a subclass.
        folder: Where it is stored, if it is.
    """

    #: What its folder may hold. The last is the record, which names the kind of folder.
    FILES: ClassVar[tuple[str, ...]] = (*SETUP, "deployment.npz", "result.json")

    spec: S
    backend: str
    chip: int
    seed: int
    steps: int
    profile: Profile | None
    deployment: Deployment
    initial_states: Int32s
    spikes: int
    digest: str
    simulated_s: float
    run_s: float
    bus: Bus
    metrics: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def to_judge(self) -> Any:
        """The object that is passed to a user's own score function."""
        return self

    def setting(self) -> dict[str, Any]:
        """Return the part of the summary that says what was trained, and where."""
        return {
            "spec": self.spec.name,
            "board": self.deployment.board.name,
            "backend": self.backend,
            "chip": self.chip,
            "seed": self.seed,
            "calibrated": self.profile is not None,
            "response_error": self.profile.response_error if self.profile else None,
            "steps": self.steps,
            "chips": self.deployment.chips,
        }

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip train --json`` prints."""
        effort = {key: getattr(self, key) for key in ("spikes", "digest", "simulated_s", "run_s")}
        return {**self.setting(), **self._scores(), **self.metrics, **effort, **self.bus.summary()}

    def command(self, start: str = "") -> str:
        """Return the command that repeats the run from inside its folder.

        `start` replaces the command's name and arguments.
        """
        start = start or f"train spec.yaml{self._data_option()}"
        instance = f"--backend {self.backend} --chip {self.chip} --seed {self.seed}"
        calibration = "--profile profile.npz" if self.profile else "--no-calibrate"
        return f"somchip {start} {instance} {calibration}"

    def save(self, folder: Path, drawn: Mapping[str, bytes]) -> None:
        """Write the result to a folder, with the pictures and pages in `drawn`, by file name."""
        with writing_folder(folder, self.FILES) as scratch:
            self.save_setup(scratch)
            save_deployment(self.deployment, scratch / "deployment.npz")
            for name, content in drawn.items():
                (scratch / name).write_bytes(content)
            record = {"command": self.command(), **self.summary(), **self._save_more(scratch)}
            if self.bus.waits:
                record["waits"] = self.bus.waits.model_dump()
            mark = scratch / self.FILES[-1]
            write_record(mark, mark.stem, FORMAT, record)

    def save_setup(self, folder: Path) -> None:
        """Write the spec, the board and the profile that `command` names."""
        spec, board, profile = (folder / name for name in SETUP)
        spec.write_text(to_yaml(self.spec.replace(board=board.name)), encoding="utf-8")
        board.write_text(to_yaml(self.deployment.board), encoding="utf-8")
        if self.profile:
            save_profile(self.profile, profile)

    def _scores(self) -> dict[str, Any]:
        """Return the keys that a subclass adds to the JSON summary. The base class adds none."""
        return {}

    def _data_option(self) -> str:
        """Return the ``--data`` option for `command`, with a leading space, or else ''."""
        return ""

    def _save_more(self, folder: Path) -> dict[str, Any]:
        """Write a subclass's own files, and return its further keys for the record."""
        return {}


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
    """What the host does in training, which lasts `steps` steps from tick 0 on.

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
    tunable_keys: ClassVar[tuple[str, ...]] = ()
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

    def schedule(self, untrained: Deployment, seed: int) -> Schedule | None:
        """Return the training schedule, with events on the input lines of a deployment.

        Return None for a network that comes trained. It is scored as it is compiled.
        """
        return None

    @abstractmethod
    def score(self, trained: Trained, progress: Progress) -> Result[S]:
        """Test the trained network, and return the result with its metrics."""

    @property
    @abstractmethod
    def metrics(self) -> tuple[Metric, ...]:
        """The metrics that the task can be judged by. The first is the main one."""

    @classmethod
    def read(cls, data: Data) -> tuple[Any, Settings]:
        """Return the user's data in the task's own form, and the spec's keys that it decides.

        By default a task takes no data, and this returns None and no keys.
        """
        if data.source is not None:
            raise SomchipError(
                "this spec makes its own patterns, and takes no data. Use the spec 'table', "
                "or a file that extends it."
            )
        return None, {}

    def compile(
        self, board: Board, seed: int, profile: Profile | None, *, audited: bool = False
    ) -> Compilation:
        """Compile the untrained network for a board, and return the result."""
        return compile_network(self.network(), board, seed=seed, profile=profile, audited=audited)

    def report(self, compilation: Compilation) -> None:
        """Warn of the approximations of a compilation, for commands that give no score to show
        them.
        """

    def standards(self) -> tuple[Metric, ...]:
        """Return `metrics` with their final thresholds, which may take work to find."""
        return self.metrics

    def varied(self) -> tuple[str, ...]:
        """Return the keys that `tune` varies. A task overrides this if they depend on its spec."""
        return self.tunable_keys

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
