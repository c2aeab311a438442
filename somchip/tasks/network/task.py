"""The task of a user's own network, and the base class that it shares with NIR graphs.

With labelled samples, the task measures accuracy. Without them it makes one run, which a user's own
function can score.

A *task* joins a network's file (its *spec*) to the user's data, and tells the pipeline how to
compile and score it. `DeploymentTask` does so for a *deployment*, a network that is compiled
already.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel import draws
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, suggest, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.sources import Source
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Rate, Time
from somchip.io.documents import OptionValue, Settings
from somchip.io.tables.table import Table
from somchip.mapping.compiler import Compilation
from somchip.mapping.network import Network
from somchip.pipeline.task import Data, Metric, Result, Task, Trained
from somchip.tasks.network.coding import code_table
from somchip.tasks.network.data import Recordings, RunInput, UnreadInput, read_data, read_recordings
from somchip.tasks.network.evaluate import (
    Classifier,
    accuracy_warnings,
    evaluate,
    reference_accuracy,
)
from somchip.tasks.network.evaluation import Evaluation
from somchip.tasks.network.event_samples import PendingSamples, Ports
from somchip.tasks.network.float_network import FloatNetwork
from somchip.tasks.network.inputs import (
    as_ticks,
    default_duration,
    input_deployment,
    read_events,
    split_input,
)
from somchip.tasks.network.run import Outcome, run_deployment
from somchip.tasks.network.samples import Samples, check_events, check_frame
from somchip.tasks.network.spec import NetworkSpec, UserNetworkSpec

S = TypeVar("S", bound=UserNetworkSpec)
T = TypeVar("T", bound="UserNetworkTask[Any]")

#: A chip counts as working if its accuracy is no further than this below floating point's.
_ALLOWED_LOSS = 0.03
_TABLE_STEPS = 100
#: The floating-point reference takes a sample's steps one by one, so more would take minutes.
_MOST_STEPS = 100_000
_ACCURACY = Metric(
    key="accuracy",
    title="accuracy",
    threshold=0,
    failure=0,
    higher_is_better=True,
    beside=("reference_accuracy", "floating point"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class RunResult(Result[UserNetworkSpec]):
    """The result of one run without samples, which the user's own function scores."""

    outcome: Outcome

    @property
    def to_judge(self) -> Outcome:
        """The run's `Outcome`, which is passed to the user's score function."""
        return self.outcome


@dataclass(frozen=True, eq=False)
class UserNetworkTask(Task[S]):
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
    def subject(self, seed: int) -> Classifier:
        """Return the `Classifier`: one object with the network and its floating-point model."""

    # Returns the data as samples in the network's own steps and input lines.
    @abstractmethod
    def _prepared(self, seed: int) -> Samples: ...

    def samples(self, seed: int) -> Samples:
        """Return the data as samples that fit the network.

        `seed` decides a table's coding, and sources.
        """
        return _cached_samples(self, seed if isinstance(self.data, Table) or self._sources else 0)

    @classmethod
    def read(cls, data: Data) -> tuple[Any, Settings]:
        """Return the user's data, and the settings that it implies, such as ``dt``."""
        found, implied = read_data(data), {}
        if data.duration is not None:
            implied["duration"] = OptionValue(data.duration, f"duration='{data.duration}'")
        if isinstance(found, Samples) and found.dt and found.stepped:
            implied["dt"] = OptionValue(found.dt, f"the 'dt' of {found.dt} in {found.source}")
        return found, implied

    @classmethod
    def make(cls: type[T], spec: Any, data: Any, board: Board) -> T:
        """Return the task for a spec, with its samples or its input fitted to the network."""
        task = cls(spec, data := cls.fit_samples(spec, data, board), board=board)
        if isinstance(data, UnreadInput):
            own = replace(input_deployment(task.inputs, board), sources=task._sources)
            given, heard = split_input(data.input, own)
            events = read_events(given, heard)
            lines = np.searchsorted(heard.lines, events.addresses)
            return replace(task, data=RunInput(Events(events.ticks, lines), heard.sources))
        return task

    @classmethod
    def fit_samples(cls, spec: Any, data: Any, board: Board) -> Any:
        """Return the data with lists of events mapped to the network's inputs, as `Samples`.

        Other data, such as a table, is returned as it is. Frames whose axes are not those of the
        network's input are refused.
        """
        task = cls(spec, None, board=board)
        if isinstance(data, Recordings):
            return read_recordings(data, tuple(task.inputs.items()), board)
        if isinstance(data, PendingSamples):
            return data.fit(task.ports)
        if isinstance(data, Samples) and len(task.inputs) == 1:
            check_frame(data, *task.ports.inputs.values())
        return data

    @property
    def ports(self) -> Ports:
        """The shapes of the inputs, and the names of the output."""
        return Ports({name: (size,) for name, size in self.inputs.items()})

    def check(self, board: Board) -> None:
        """Build the samples now, so that a fault in them is reported before any long work."""
        if self.has_samples:
            self.samples(0)

    @property
    def has_samples(self) -> bool:
        """Whether there is an accuracy to measure."""
        return isinstance(self.data, Samples | Table)

    def score(self, trained: Trained, progress: Progress) -> Any:
        """Return an `Evaluation` on the samples, or without samples a `RunResult`."""
        result = trained.result
        if self.has_samples:
            return evaluate(self.subject(result.seed), self.samples(result.seed), trained, progress)
        deployment, events = result.deployment, Events()
        if isinstance(self.data, RunInput):
            deployment = replace(deployment, sources=self.data.sources)
            events = Events(self.data.events.ticks, deployment.lines[self.data.events.addresses])
        if self.spec.duration:
            ticks = as_ticks("duration", self.spec.duration)
        else:
            ticks = default_duration(int(events.ticks.max(initial=-1)), deployment)
        with trained.open(deployment) as device:
            outcome = run_deployment(device, [events], ticks, progress=progress)
        effort = {key: getattr(outcome, key) for key in ("digest", "simulated_s", "bus")}
        effort["spikes"] = sum(outcome.spikes.values())
        return RunResult(**vars(result) | effort, outcome=replace(outcome, profile=result.profile))

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """The accuracy if there are samples, and otherwise no metric."""
        return (_ACCURACY,) if self.has_samples else ()

    def standards(self) -> tuple[Metric, ...]:
        """Return the accuracy metric, with a threshold 3 points below floating point's accuracy.

        Without samples, return an empty tuple.
        """
        if not self.has_samples:
            return ()
        expected = reference_accuracy(self.subject(0), self.samples(0))
        for doubt in (*self.subject(0).warnings, *accuracy_warnings(expected, self.samples(0))):
            warn(doubt[0].lower() + doubt[1:])
        return (_ACCURACY.replace(threshold=round(max(expected - _ALLOWED_LOSS, 0), 4)),)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The arrays of the samples or the input, for cache keys. Empty without data."""
        if isinstance(data := self.data, RunInput):
            sources = np.array(repr(sorted(data.sources.items())))
            return data.events.ticks, data.events.addresses, sources
        if not self.has_samples:
            return ()
        samples = self.samples(0)
        held = [data.values] if isinstance(data, Table) else []
        return samples.spikes, samples.labels, np.array([samples.steps, *samples.classes]), *held

    @property
    def _sources(self) -> dict[str, tuple[Source, ...]]:
        """The spike trains that the network plays by itself, by input. The base class has none."""
        return {}

    def _coded(self, seed: int, usual_rate: Rate | None) -> Samples:
        """Return the data as spikes in its own time step. A table is coded first."""
        data, spec = self.data, self.spec
        if isinstance(data, Table):
            steps = _steps(spec.duration, self.dt) if spec.duration else _TABLE_STEPS
            rate = spec.rate or usual_rate
            return code_table(data, spec.coding, spec.scaling, rate, self.dt, steps, seed)
        for key in ("coding", "scaling", "rate"):
            if getattr(spec, key) != UserNetworkSpec.model_fields[key].default:
                raise SomchipError(f"'{key}' is for a table, and these samples are spikes already.")
        samples: Samples = replace(data, dt=data.dt or self.dt)
        if spec.duration:
            samples = samples.lasting(_steps(spec.duration, samples.dt or self.dt, samples.steps))
        if spec.bin is None:
            return samples
        if samples.stepped or not spec.bin.ms:
            raise SomchipError("'bin' is a time above 0, for recorded events that have no steps.")
        note = f"Each {spec.bin} of the recordings is one step of {self.dt}."
        return replace(samples.in_steps_of(spec.bin), dt=self.dt, notes=(*samples.notes, note))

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
def _cached_samples(task: UserNetworkTask[Any], seed: int) -> Samples:
    """Return a task's prepared samples. The last two are cached, since every trial asks again."""
    return task._prepared(seed)


def _steps(duration: Time, dt: Time, recorded: int = 0) -> int:
    """Return a sample's `duration` in steps. It may be as long as the `recorded` steps of data."""
    steps, most = round(duration.ms / dt.ms), max(_MOST_STEPS, recorded)
    if not 1 <= steps <= most:
        raise SomchipError(
            f"a 'duration' of {duration} is {steps:,} steps of {dt}; a sample takes from 1 to "
            f"{most:,}."
        )
    return steps


_USUAL_RATE, _TICK = Rate("200 Hz"), Time(f"{TICK_MS} ms")


@dataclass(frozen=True, eq=False)
class NetworkTask(UserNetworkTask[NetworkSpec]):
    """The task of a user's network.

    Its floating-point reference runs tick by tick, as the chip does.
    """

    spec_type = NetworkSpec

    @property
    def inputs(self) -> dict[str, int]:
        """The size of each of the network's inputs, by name."""
        return self.spec.inputs

    @property
    def dt(self) -> Time:
        """The length of one step of the samples."""
        return self.spec.dt

    def network(self) -> Network:
        """Return the user's network, without the keys that say how to score it."""
        return self.spec.network()

    def varied(self) -> tuple[str, ...]:
        """Return the keys that `tune` varies: the weight of each projection."""
        return tuple(f"projections.{number}.weight" for number in range(len(self.spec.projections)))

    def subject(self, seed: int) -> FloatNetwork:
        """Return the network's floating-point model. By default, its last population answers."""
        spec, names = self.spec, list(self.spec.populations)
        if (output := spec.output or names[-1]) not in names:
            raise SomchipError(
                f"output: there is no population '{output}'. {suggest(output, names)}"
            )
        recovery = self.board.plasticity.tau_recovery
        return FloatNetwork(self.network(), output, spec.readout, seed, recovery)

    def _prepared(self, seed: int) -> Samples:
        """Return the samples in steps of one tick, with the tail and the network's own sources."""
        usual = _USUAL_RATE if _USUAL_RATE.hz * self.dt.ms <= 1000 else None
        samples = self._coded(seed, usual)
        note = (
            f"A sample is {samples.steps:,} steps of {samples.dt}, and a tail of {self.spec.tail}."
        )
        samples = samples.in_steps_of(_TICK)
        steps = samples.steps + round(self.spec.tail.ms * TICKS_PER_MS)
        samples = replace(samples, steps=steps, notes=(note, *samples.notes))
        return self._with_sources(self._without_outputs(samples), seed)

    def _without_outputs(self, samples: Samples) -> Samples:
        """Return the samples without their `outputs`, which another tool's steps cannot match."""
        note = "The samples' outputs are not checked, since only a graph comes from another tool."
        notes = (*samples.notes, note) if samples.outputs is not None else samples.notes
        return replace(samples, outputs=None, notes=notes)

    @property
    def _sources(self) -> dict[str, tuple[Source, ...]]:
        """The spike trains that the network plays by itself, by input."""
        return self.spec.sources

    def _with_sources(self, samples: Samples, seed: int) -> Samples:
        """Return the samples with the spikes of the network's sources added.

        Sources restart with each sample, and the samples need no columns for inputs that have one.
        """
        owners = np.repeat(list(self.inputs), list(self.inputs.values()))
        lines, free = np.arange(owners.size), ~np.isin(owners, list(self._sources))
        if samples.lines not in (owners.size, free.sum()):
            raise self._refuse_width(samples)
        given = lines if samples.lines == owners.size else lines[free]
        samples = self._side_by_side(samples, dict.fromkeys(owners[given].tolist()))
        if not self._sources:
            return samples
        parts, total = [np.array([*samples.spikes[:2], given[samples.spikes[2]]], np.int32)], 0
        playing = [(name, source) for name, each in self._sources.items() for source in each]
        for sample, number in np.ndindex(len(samples), len(playing)):
            name, source = playing[number]
            key = draws.key(draws.Stream.SOURCES, seed, number, sample)
            events = source.events(lines[owners == name], key, 0, samples.steps)
            check_events(samples.source, total := total + len(events))
            place = np.full(len(events), sample), events.ticks, events.addresses
            parts.append(np.array(place, np.int32))
        spikes = np.concatenate(parts, axis=1)
        order = np.argsort(spikes[0], kind="stable")
        return replace(samples, spikes=spikes[:, order], lines=owners.size)


@dataclass(frozen=True, eq=False)
class DeploymentTask(NetworkTask):
    """The task of a network that is compiled already, and may have learned since.

    The chip runs the deployment as it is. The spec holds a network that was rebuilt from it, for
    the floating-point reference.
    """

    deployment: Deployment = field(kw_only=True)

    def compile(
        self, board: Board, seed: int, profile: Profile | None, *, audited: bool = False
    ) -> Compilation:
        """Return the deployment as it is, wrapped as a `Compilation`. Nothing is compiled."""
        return Compilation(self.deployment, max_weight_error=0, vanished=0, wired=(), rescaled={})

    def subject(self, seed: int) -> FloatNetwork:
        """Return the floating-point model, with a note of how it differs from the deployment."""
        note = "Floating point runs the deployment's mean weights, and the states that it holds."
        if any(any(chip.excitatory.depression or ()) for chip in self.deployment.biases):
            note += " It leaves out the depression of synapses."
        return replace(super().subject(seed), notes=(note,))
