"""The training loop: the host sends spikes, and the chip's own rule does the rest."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from somchip.backends.interface import Backend, Resumable
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.digest import Digest
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s
from somchip.hwmodel.traffic import Peak, Traffic
from somchip.hwmodel.units import TICKS_PER_S
from somchip.som.course import Course

Entry = Mapping[str, NDArray[Any]]

#: An entry goes into the journal after so many seconds, or bytes of spikes.
ENTRY_S, _ENTRY_BYTES = 20.0, 1 << 24


class Journal(Protocol):
    """Keeps stretches of one training run. Each entry's ``step`` is where the next one starts."""

    def entries(self) -> Iterator[Entry]:
        """The unbroken chain of entries from step 0 on."""

    def add(self, first: int, entry: Entry) -> None:
        """Keep the stretch that starts at a step."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """What training leaves behind. `snapshots` holds the plastic states by step."""

    deployment: Deployment
    snapshots: dict[int, Int32s]
    spikes: int
    digest: str
    simulated_s: float
    run_s: float
    peak: Peak


class _Log:
    """All that is known of a run so far, beginning with what its journal holds."""

    def __init__(self, device: Backend, journal: Journal | None) -> None:
        self.step = self._spikes = 0
        self._device, self._digest = device, Digest()
        self._journal = journal if isinstance(device, Resumable) else None
        self._snapshots: dict[int, Int32s] = {}
        self._started, peak, entry = time.perf_counter(), Peak(), None
        for entry in self._journal.entries() if self._journal else ():
            # A hash cannot be stored half way, so the spikes are.
            self._digest.add(entry["heard"].tobytes())
            self._snapshots.update(zip(entry["marks"].tolist(), entry["snapshots"], strict=True))
        if entry and isinstance(device, Resumable):
            device.restore(entry)
            self.step, self._spikes = int(entry["step"]), int(entry["spikes"])
            self._started -= float(entry["run_s"])
            peak = Peak(*entry["peak"].tolist())
        self.traffic = Traffic(device.deployment, peak)
        self._begin_entry()

    def hear(self, spikes: Events) -> None:
        packed = spikes.to_bytes()
        self._digest.add(packed)
        self._spikes += len(spikes)
        if self._journal:
            self._heard += packed

    def reach(self, step: int, *, snapshot: bool) -> None:
        self.step, device, now = step, self._device, time.perf_counter()
        if snapshot:
            self._snapshots[step] = device.read_states()
        due = now - self._entry_began > ENTRY_S or len(self._heard) > _ENTRY_BYTES
        if due and self._journal and isinstance(device, Resumable):
            marks = [mark for mark in self._snapshots if mark > self._first]
            entry = {
                "step": step,
                "spikes": self._spikes,
                "run_s": now - self._started,
                "peak": astuple(self.traffic.peak),
                "heard": np.frombuffer(self._heard, np.uint8),
                "marks": marks,
                "snapshots": [self._snapshots[mark] for mark in marks],
            }
            arrays = {name: np.asarray(value) for name, value in entry.items()}
            self._journal.add(self._first, arrays | device.capture())
            self._begin_entry()

    def close(self) -> Lesson:
        device, states = self._device, self._device.read_states()
        digest = self._digest.close(states)
        run_s = time.perf_counter() - self._started
        return Lesson(
            deployment=replace(device.deployment, states=states),
            snapshots=self._snapshots,
            spikes=self._spikes,
            digest=digest,
            simulated_s=device.tick / TICKS_PER_S,
            run_s=run_s,
            peak=self.traffic.peak,
        )

    def _begin_entry(self) -> None:
        self._first, self._entry_began = self.step, time.perf_counter()
        self._heard = bytearray()


def teach(device: Backend, course: Course, journal: Journal | None, progress: Progress) -> Lesson:
    """Run a course on a device that was just opened, or go on from where the journal ends."""
    log = _Log(device, journal)

    def rewrite(step: int) -> None:
        device.configure(course.rewrites[step]())
        log.traffic.configure(device.deployment)

    if earlier := [step for step in course.rewrites if step < log.step]:
        rewrite(max(earlier))
    for steps in course.stretches(log.step):
        progress("Training", steps.start, course.steps)
        if steps.start in course.rewrites:
            rewrite(steps.start)
        events, start = course.events(steps), device.tick
        for piece in device.stream([events], len(steps) * course.step_ticks):
            log.hear(piece.spikes)
            log.traffic.add(events.between(start, piece.stop), piece.spikes, piece.stop)
            start = piece.stop
        log.reach(steps.stop, snapshot=steps.stop in course.marks)
    return log.close()
