"""What the tasks of a user's network and of a graph share: samples to answer, or a run to judge."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from somchip.formats.document import Given
from somchip.formats.settings import Settings
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.sources import Source
from somchip.hwmodel.units import Rate, Time
from somchip.networks.answering import Subject, doubts, evaluate, match_classes, reference_accuracy
from somchip.networks.coding import code_table
from somchip.networks.data import Handed, Input, read_data
from somchip.networks.evaluation import Evaluation
from somchip.networks.outcome import Outcome
from somchip.networks.playing import play
from somchip.networks.recordings import Recordings, read_recordings
from somchip.networks.samples import Samples
from somchip.networks.spec import OwnSpec
from somchip.networks.stimulus import gather, listening, read_whole
from somchip.networks.timing import as_ticks, default_duration
from somchip.pipeline.result import Result
from somchip.pipeline.spec import Data
from somchip.pipeline.task import Metric, Schedule, Task, Trained
from somchip.tables.table import Table

S = TypeVar("S", bound=OwnSpec)
T = TypeVar("T", bound="OwnTask[Any]")

#: A chip counts as working if its accuracy is no further than this below floating point's.
_ALLOWED_LOSS = 0.03
_TABLE_STEPS = 100
_ACCURACY = Metric(
    key="accuracy",
    title="accuracy",
    threshold=0,
    failure=0,
    higher_is_better=True,
    beside=("reference_accuracy", "floating point"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Played(Result[OwnSpec]):
    """The result of one run without samples, which the user's own function scores."""

    outcome: Outcome

    @property
    def to_judge(self) -> Outcome:
        return self.outcome


@dataclass(frozen=True, eq=False)
class OwnTask(Task[S]):
    """The task of a user's trained network or graph. It is scored on samples, or else just run."""

    board: Board = field(kw_only=True)

    result_type, picks_board = Evaluation, True

    @property
    @abstractmethod
    def inputs(self) -> dict[str, int]:
        """The size of each input, in the order in which samples have them side by side."""

    @property
    @abstractmethod
    def dt(self) -> Time:
        """The length of one step of the samples."""

    @abstractmethod
    def subject(self, seed: int) -> Subject:
        """Return the network together with its floating-point reference."""

    @abstractmethod
    def _prepared(self, seed: int) -> Samples: ...

    def samples(self, seed: int) -> Samples:
        """Return the data as samples that fit the network.

        `seed` decides a table's coding, and sources.
        """
        return _latest(self, seed if isinstance(self.data, Table) or self._sources else 0)

    @classmethod
    def read(cls, data: Data) -> tuple[Any, Settings]:
        found, implied = read_data(data), {}
        if data.duration is not None:
            implied["duration"] = Given(data.duration, f"duration='{data.duration}'")
        if isinstance(found, Samples) and found.dt and found.stepped:
            implied["dt"] = Given(found.dt, f"the 'dt' of {found.dt} in {found.source}")
        return found, implied

    @classmethod
    def make(cls: type[T], spec: Any, data: Any, board: Board) -> T:
        task = cls(spec, data, board=board)
        if isinstance(data, Recordings):
            return replace(task, data=read_recordings(data, tuple(task.inputs.items()), board))
        if isinstance(data, Handed):
            own = replace(listening(task.inputs, board), sources=task._sources)
            given, heard = gather(data.input, own)
            events = read_whole(given, heard)
            lines = np.searchsorted(heard.lines, events.addresses)
            return replace(task, data=Input(Events(events.ticks, lines), heard.sources))
        return task

    def check(self, board: Board) -> None:
        if self.has_samples:
            self.samples(0)

    @property
    def has_samples(self) -> bool:
        """Whether there is an accuracy to measure."""
        return isinstance(self.data, Samples | Table)

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        if self.has_samples:
            match_classes(self.subject(seed), self.samples(seed))
        return Schedule(steps=0, step_ticks=1, step_events=1, events=lambda steps: Events())

    def score(self, trained: Trained, progress: Progress) -> Any:
        result = trained.result
        if self.has_samples:
            return evaluate(self.subject(result.seed), self.samples(result.seed), trained, progress)
        deployment, events = result.deployment, Events()
        if isinstance(self.data, Input):
            deployment = replace(deployment, sources=self.data.sources)
            events = Events(self.data.events.ticks, deployment.lines[self.data.events.addresses])
        if self.spec.duration:
            ticks = as_ticks("duration", self.spec.duration)
        else:
            ticks = default_duration(int(events.ticks.max(initial=-1)), deployment)
        with trained.open(deployment) as device:
            outcome = play(device, [events], ticks, progress=progress)
        effort = {key: getattr(outcome, key) for key in ("digest", "simulated_s", "bus")}
        effort["spikes"] = sum(outcome.spikes.values())
        return Played(**vars(result) | effort, outcome=replace(outcome, profile=result.profile))

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return (_ACCURACY,) if self.has_samples else ()

    def standards(self) -> tuple[Metric, ...]:
        if not self.has_samples:
            return ()
        expected = reference_accuracy(self.subject(0), self.samples(0))
        for doubt in doubts(expected, self.samples(0)):
            warn(doubt[0].lower() + doubt[1:])
        return (_ACCURACY.replace(threshold=round(max(expected - _ALLOWED_LOSS, 0), 4)),)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        if isinstance(data := self.data, Input):
            sources = np.array(repr(sorted(data.sources.items())))
            return data.events.ticks, data.events.addresses, sources
        if not self.has_samples:
            return ()
        samples = self.samples(0)
        held = [data.values] if isinstance(data, Table) else []
        return samples.spikes, samples.labels, np.array([samples.steps, *samples.classes]), *held

    @property
    def _sources(self) -> dict[str, tuple[Source, ...]]:
        return {}

    def _coded(self, seed: int, usual_rate: Rate | None) -> Samples:
        """Return the data as spikes in its own time step. A table is coded first."""
        data, spec = self.data, self.spec
        if isinstance(data, Table):
            steps = _steps(spec.duration, self.dt) if spec.duration else _TABLE_STEPS
            rate = spec.rate or usual_rate
            return code_table(data, spec.coding, spec.scaling, rate, self.dt, steps, seed)
        for key in ("coding", "scaling", "rate"):
            if getattr(spec, key) != OwnSpec.model_fields[key].default:
                raise SomchipError(f"'{key}' is for a table, and these samples are spikes already.")
        samples: Samples = replace(data, dt=data.dt or self.dt)
        if spec.duration:
            return samples.lasting(_steps(spec.duration, samples.dt or self.dt))
        return samples

    def _side_by_side(self, samples: Samples, names: Iterable[str]) -> Samples:
        """Return the samples, with a note of each input's columns if there are several inputs."""
        sizes = {name: self.inputs[name] for name in names}
        if len(sizes) < 2 or not samples.stepped:  # an event file names the input itself
            return samples
        parts = ", then ".join(f"{size:,} for '{name}'" for name, size in sizes.items())
        return replace(samples, notes=(*samples.notes, f"The samples' inputs are {parts}."))

    def _refuse_width(self, samples: Samples) -> SomchipError:
        """Return the error for samples that have another number of inputs than the network."""
        inputs = ", ".join(f"'{name}' has {size:,}" for name, size in self.inputs.items())
        columns = isinstance(self.data, Table) and self.data.reading
        left_out = (
            [f" Left out '{k}': {why}." for k, why in columns.skipped.items()] if columns else []
        )
        return SomchipError(
            f"{samples.source} has {counted(samples.lines, 'feature' if columns else 'input')}, "
            f"but '{self.spec.name}' takes {sum(self.inputs.values()):,}"
            f"{f' ({inputs})' * bool(inputs)}.{''.join(left_out[:3])}"
            f"{' Choose columns with --label, --ignore and --keep.' * bool(columns)}"
        )


@lru_cache(maxsize=2)
def _latest(task: OwnTask[Any], seed: int) -> Samples:
    """Return a task's prepared samples. The last two are cached, since every trial asks again."""
    return task._prepared(seed)


def _steps(duration: Time, dt: Time) -> int:
    if not 1 <= (steps := round(duration.ms / dt.ms)) <= 1 << 24:
        raise SomchipError(
            f"a 'duration' of {duration} is {steps:,} steps of {dt}; a sample takes from 1 to "
            f"{1 << 24:,}."
        )
    return steps
