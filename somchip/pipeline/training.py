"""The training loop: the host sends spikes, and the chip's own rule changes the synapses.

One network trains on its own backend, with checkpoints and scheduled changes of biases. Several
small networks can share one kernel of the emulator instead.

A `Plan` is a network that is compiled for one fabricated board, with its training schedule. A
*stage* is the compiled network (*deployment*) from some step on. The *digest* is a hash of the
run's spikes and final states.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from somchip.backends.interface import Recording, Resumable
from somchip.hwmodel.deployment import MapperTable
from somchip.hwmodel.errors import collecting_warnings, warn
from somchip.hwmodel.events import Digest, Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_S
from somchip.pipeline.cache import Checkpoints
from somchip.pipeline.task import Result
from somchip.pipeline.trial import Plan

if TYPE_CHECKING:
    from somchip.backends.emulator.packing import Pack


class TrainingLog:
    """One training's progress: its step, spikes, digest, bus traffic and states by step."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.deployment, self.snapshots = (
            plan,
            plan.untrained,
            {0: plan.untrained.states},
        )
        self.step = self.tick = self.spikes = 0
        self.digest, self.traffic, self.run_s = Digest(), Traffic(plan.untrained), 0.0

    def hear(self, sent: Events, piece: Recording) -> bytes:
        """Add the next piece of the recording and its input, and return its spikes as bytes."""
        self.traffic.add(sent.between(self.tick, piece.stop), piece.spikes, piece.stop, piece.queue)
        self.digest.add(packed := piece.spikes.to_bytes())
        self.tick, self.spikes = piece.stop, self.spikes + len(piece.spikes)
        return packed

    def result(self) -> Result[Any]:
        """Return the result of the finished training, without scores."""
        states = self.snapshots[self.step]
        return replace(
            self.plan.result(),
            steps=self.step,
            deployment=replace(self.deployment, states=states),
            spikes=self.spikes,
            digest=self.digest.close(states),
            simulated_s=self.tick / TICKS_PER_S,
            run_s=self.run_s,
            bus=self.traffic.bus,
        )


#: A checkpoint is written after so many seconds, or bytes of spikes.
CHECKPOINT_S, _CHECKPOINT_BYTES = 20.0, 1 << 24
LARGE_TABLE = 1 << 22
_COUNTS = ("step", "spikes", "run_s")


class ResumableTraining:
    """Trains one network on its own backend, with checkpoints and scheduled changes of stage.

    It has the same methods as the emulator's `Pack`, which trains several networks at once.
    """

    def __init__(self, log: TrainingLog, checkpoints: Checkpoints | None) -> None:
        self._log, self._device = log, log.plan.open(log.deployment)
        self._checkpoints = checkpoints if isinstance(self._device, Resumable) else None
        self._begin_checkpoint()

    def stream(self, events: Sequence[Events], ticks: int) -> Iterator[list[Recording]]:
        """Run on for `ticks` ticks, and yield each piece of the recording in a list of one."""
        return ([piece] for piece in self._device.stream(events, ticks))

    def read_states(self) -> list[Int32s]:
        """Return the network's plastic states, in a list of one."""
        return [self._device.read_states()]

    def close(self) -> None:
        self._device.close()

    def enter_stage(self, step: int) -> None:
        """Compile the network that takes over at a step, and configure the backend with it."""
        log = self._log
        # Two large tables need not be in memory at once. But events may be waiting in a queue.
        if len(log.deployment.mapper) > LARGE_TABLE and not log.deployment.board.mapper.queue:
            log.deployment = replace(log.deployment, mapper=MapperTable.empty())
            self._device.configure(log.deployment)
        with collecting_warnings() as notes:
            log.deployment = log.plan.deploy(log.plan.schedule.stages[step])
        for note in notes:
            warn(f"from step {step:,} on, {note}")
        self._device.configure(log.deployment)
        log.traffic.configure(log.deployment)

    def resume(self, progress: Progress) -> None:
        """Restore the log and the backend from the checkpoints, if there are any."""
        log, entry = self._log, None
        for entry in self._checkpoints.entries() if self._checkpoints else ():
            log.digest.add(entry["heard"].tobytes())
            log.snapshots.update(zip(entry["marks"].tolist(), entry["snapshots"], strict=True))
        if entry and isinstance(self._device, Resumable):
            log.step, log.spikes, log.run_s = (entry[key].item() for key in _COUNTS)
            steps = log.plan.schedule.steps
            progress(f"Resuming at step {log.step:,} of {steps:,}", log.step, steps)
            if earlier := [step for step in log.plan.schedule.stages if step < log.step]:
                self.enter_stage(max(earlier))
            # After the stage, since events in a queue may come from lines that it added.
            self._device.restore(entry)
            log.traffic.restore(entry)
            log.tick = self._device.tick
        self._begin_checkpoint()

    def keep(self, heard: bytes) -> None:
        """Keep some packed spikes for the next checkpoint."""
        if self._checkpoints:  # the spikes are stored, as a partial hash cannot be
            self._heard += heard

    def checkpoint_if_due(self) -> None:
        """Write a checkpoint if enough time or enough spikes have passed since the last."""
        log, device = self._log, self._device
        due = log.run_s - self._began_s > CHECKPOINT_S or len(self._heard) > _CHECKPOINT_BYTES
        if due and self._checkpoints and isinstance(device, Resumable):
            marks = [mark for mark in log.snapshots if mark > self._first]
            entry = {
                **{key: getattr(log, key) for key in _COUNTS},
                "heard": np.frombuffer(self._heard, np.uint8),
                "marks": marks,
                "snapshots": [log.snapshots[mark] for mark in marks],
                **log.traffic.capture(),
                **device.capture(),
            }
            self._checkpoints.add(self._first, {key: np.asarray(entry[key]) for key in entry})
            self._begin_checkpoint()

    def _begin_checkpoint(self) -> None:
        self._first, self._began_s, self._heard = self._log.step, self._log.run_s, bytearray()


def train(
    plans: Sequence[Plan], progress: Progress, checkpoints: Checkpoints | None
) -> list[TrainingLog]:
    """Train one plan, or several of one task side by side, and return their logs.

    Each ends as it would alone.
    """
    logs, schedule = [TrainingLog(plan) for plan in plans], plans[0].schedule
    if not schedule.steps:  # with --steps 0, no backend is needed until the network is scored
        return logs
    alone = ResumableTraining(logs[0], checkpoints) if len(logs) == 1 else None
    with closing(alone or _pack(plans)) as boards:
        if alone:
            alone.resume(progress)
        started = time.perf_counter() - logs[0].run_s
        for steps in plans[0].stretches(logs[0].step):
            progress("Training", steps.start, schedule.steps)
            if alone and steps.start in schedule.stages:
                alone.enter_stage(steps.start)
            events = [plan.schedule.events(steps) for plan in plans]
            for pieces in boards.stream(events, len(steps) * schedule.step_ticks):
                heard = list(map(TrainingLog.hear, logs, events, pieces))
                if alone:
                    alone.keep(*heard)
            if steps.stop in plans[0].marks:
                for log, states in zip(logs, boards.read_states(), strict=True):
                    log.snapshots[steps.stop] = states
            for log in logs:
                log.step, log.run_s = steps.stop, time.perf_counter() - started
            if alone:
                alone.checkpoint_if_due()
    return logs


def _pack(plans: Sequence[Plan]) -> "Pack":
    """Return an emulator `Pack` that trains the plans' networks side by side in one kernel."""
    from somchip.backends.emulator.packing import Pack  # only workers need it

    return Pack(*zip(*((p.untrained, p.trial.chip, p.trial.seed) for p in plans), strict=True))
