"""A training that has a backend to itself, and so can change its stage and be resumed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from somchip.backends.interface import Recording, Resumable
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.errors import collecting_warnings, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s
from somchip.pipeline.checkpoints import Checkpoints
from somchip.pipeline.log import Log

#: A checkpoint is written after so many seconds, or bytes of spikes.
CHECKPOINT_S, _CHECKPOINT_BYTES = 20.0, 1 << 24
LARGE_TABLE = 1 << 22
_COUNTS = ("step", "spikes", "run_s")


class Alone:
    """Trains one network on its own backend, with checkpoints and scheduled changes of stage.

    It has the same methods as the emulator's `Pack`, which trains several networks at once.
    """

    def __init__(self, log: Log, checkpoints: Checkpoints | None) -> None:
        self._log, self._device = log, log.plan.open(log.deployment)
        self._checkpoints = checkpoints if isinstance(self._device, Resumable) else None
        self._begin_checkpoint()

    def stream(self, events: Sequence[Events], ticks: int) -> Iterator[list[Recording]]:
        return ([piece] for piece in self._device.stream(events, ticks))

    def read_states(self) -> list[Int32s]:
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
        if self._checkpoints:  # a hash cannot be stored half way, so the spikes are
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
