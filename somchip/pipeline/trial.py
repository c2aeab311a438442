"""`Trial`, a task on one instance of a board, and `Plan`, a trial that has been compiled.

A *task* is a network's settings with its data, and an *instance* is one fabricated board, chosen by
`chip`. A *profile* is that instance's measured mismatch. Compiling gives a *deployment*, which is
what the board is sent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from somchip.backends.interface import Backend
from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Digest
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.traffic import Traffic
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network
from somchip.pipeline.cache import Checkpoints, cache_path
from somchip.pipeline.task import Result, Schedule, Task

#: How much is shown at once. The second keeps progress moving on a large network.
_EVENTS_AT_ONCE, _NEURON_STEPS_AT_ONCE = 1 << 15, 1 << 16
#: Eight networks of ten neurons fill five vectors, and more are no faster. Those of over 24 fill
#: their vectors well enough alone. A pack is lost whole when interrupted, so it is kept short.
_PACK_SIZE, _PACKED_NEURONS, _PACK_TICKS = 8, 24, 1 << 28
_MOST_KEPT_ROWS = 1 << 20


@dataclass(frozen=True, eq=False)
class Trial:
    """A task on one instance. Its result depends on nothing else.

    Attributes:
        profile: The user's own calibration of this instance, if any.
        curve_points: How many snapshots after the start are scored.
        cached: Whether a new profile is tested, as a report needs, and kept in the user's cache.
        notes: Where its warnings go, if not to the user.
        stages: Keeps compiled stages for other trials with this board, seed and profile.
    """

    task: Task[Any]
    board: Board
    backend: str = "emulator"
    chip: int = 0
    seed: int = 0
    calibrate: bool = True
    profile: Profile | None = None
    curve_points: int = 1
    cached: bool = False
    notes: list[str] | None = None
    stages: dict[str, Deployment] | None = None

    def __post_init__(self) -> None:
        if self.profile and not self.calibrate:
            raise SomchipError("--profile and --no-calibrate contradict each other. Give one.")

    def checkpoints(self) -> Checkpoints:
        """Return the checkpoints of this trial, in a folder named after all that it depends on."""
        options = (
            self.board,
            self.backend,
            self.chip,
            self.seed,
            self.calibrate,
            self.curve_points,
        )
        estimates = vars(self.profile.estimates).values() if self.profile else ()
        name = cache_path("training", self.task.spec, *self.task.arrays, *options, *estimates)
        return Checkpoints(name)


class Plan:
    """A trial that is compiled, with a profile or without."""

    def __init__(self, trial: Trial, profile: Profile | None) -> None:
        self.trial, self.profile = trial, profile
        self.compilation = trial.task.compile(trial.board, trial.seed, profile)
        self._schedule = trial.task.schedule(self.untrained, trial.seed)

    @property
    def trains(self) -> bool:
        """Whether the task has a training, and so a `schedule`."""
        return self._schedule is not None

    @property
    def schedule(self) -> Schedule:
        """What the host does in training."""
        if self._schedule is None:
            raise ValueError("this task comes trained")
        return self._schedule

    @cached_property
    def marks(self) -> set[int]:
        """The steps of the snapshots: closer together at the start, where learning is fastest."""
        points = self.trial.curve_points
        return {self.schedule.steps * n**2 // points**2 for n in range(points + 1)}

    def result(self) -> Result[Any]:
        """Return the result of the network as it is compiled, before any training or score."""
        trial, deployment = self.trial, self.untrained
        return Result(
            spec=trial.task.spec,
            backend=trial.backend,
            chip=int(trial.chip),
            seed=int(trial.seed),
            steps=0,
            profile=self.profile,
            deployment=deployment,
            initial_states=deployment.states,
            spikes=0,
            digest=Digest().close(deployment.states),
            simulated_s=0.0,
            run_s=0.0,
            bus=Traffic(deployment).bus,
        )

    @property
    def untrained(self) -> Deployment:
        """The deployment that training starts with."""
        return self.compilation.deployment

    def deploy(self, network: Network) -> Deployment:
        """Return a later stage of training, compiled.

        To save memory, this also empties the mapper table of `untrained`.
        """
        bare = replace(self.untrained, mapper=MapperTable.empty())
        self.compilation = replace(self.compilation, deployment=bare)
        board, seed, kept = self.trial.board, self.trial.seed, self.trial.stages
        key = "" if kept is None else network.model_dump_json()
        if kept and key in kept:
            return kept[key]
        stage = compile_network(network, board, seed=seed, profile=self.profile).deployment
        if kept is not None and len(stage.mapper) <= _MOST_KEPT_ROWS:
            kept[key] = stage
        return stage

    @property
    def room(self) -> int:
        """How many plans like this one, on other instances, are worth training in one kernel."""
        if not self.trains:
            return 1
        schedule, noisy = self.schedule, self.untrained.noisy
        large = self.untrained.neurons.size > _PACKED_NEURONS
        if self.trial.backend != "emulator" or schedule.stages or noisy or large:
            return 1
        if self.trial.board.mapper.queue:  # networks that share a kernel cannot each have one
            return 1
        return min(_PACK_SIZE, _PACK_TICKS // max(schedule.steps * schedule.step_ticks, 1))

    def open(self, deployment: Deployment) -> Backend:
        """Return a backend that has the deployment open on the instance."""
        return open_backend(
            deployment, self.trial.backend, chip=self.trial.chip, seed=self.trial.seed
        )

    def stretches(self, done: int) -> Iterator[range]:
        """Yield the steps from `done` on, in ranges small enough to send, cut at each stage and
        snapshot.
        """
        schedule, neurons = self.schedule, self.untrained.neurons.size
        most = min(_EVENTS_AT_ONCE // schedule.step_events, _NEURON_STEPS_AT_ONCE // neurons) or 1
        cuts = {step for step in (*schedule.stages, *self.marks) if done < step < schedule.steps}
        for first, last in pairwise([done, *sorted(cuts), schedule.steps]):
            for step in range(first, last, most):
                yield range(step, min(step + most, last))
