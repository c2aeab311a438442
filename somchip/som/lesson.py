"""The training loop: the host sends spikes, and the chip's own rule does the rest."""

import hashlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from somchip.backends.interface import Backend, Resumable
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Int32s
from somchip.hwmodel.traffic import Peak, Traffic
from somchip.som.network import compile_map, stages
from somchip.som.spec import Spec
from somchip.som.stimulus import Stimulus, draw_patterns

Entry = Mapping[str, NDArray[Any]]

#: How much is shown at once. The second keeps progress moving on a large map.
_EVENTS_AT_ONCE, _NEURON_STEPS_AT_ONCE = 1 << 15, 1 << 15
#: An entry goes into the journal after so many seconds, or bytes of spikes.
ENTRY_S, _ENTRY_BYTES = 20.0, 1 << 24


class Journal(Protocol):
    """Keeps stretches of one training run. Each entry's ``step`` is where the next one starts."""

    def entries(self) -> Iterator[Entry]:
        """The unbroken chain of entries from step 0 on."""

    def add(self, first: int, entry: Entry) -> None:
        """Keep the stretch that starts at a step."""


class Phase(NamedTuple):
    """Training patterns, and their relative chances."""

    stimulus: Stimulus
    chances: Floats


@dataclass(frozen=True, eq=False)
class Lesson:
    """What training leaves behind. `snapshots` holds the plastic states by step."""

    deployment: Deployment
    snapshots: dict[int, Int32s]
    spikes: int
    digest: str
    ticks: int
    run_s: float
    peak: Peak


class _Log:
    """All that is known of a run so far, beginning with what its journal holds."""

    def __init__(self, device: Backend, journal: Journal | None) -> None:
        self.step = self._spikes = 0
        self._device, self._digest = device, hashlib.sha256()
        self._journal = journal if isinstance(device, Resumable) else None
        self._snapshots: dict[int, Int32s] = {}
        self._started, peak, entry = time.perf_counter(), Peak(), None
        for entry in self._journal.entries() if self._journal else ():
            # A hash cannot be stored half way, so the spikes are.
            self._digest.update(entry["heard"].tobytes())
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
        self._digest.update(packed)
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
        self._digest.update(states.astype("<i4").tobytes())
        run_s = time.perf_counter() - self._started
        return Lesson(
            deployment=replace(device.deployment, states=states),
            snapshots=self._snapshots,
            spikes=self._spikes,
            digest=self._digest.hexdigest(),
            ticks=device.tick,
            run_s=run_s,
            peak=self.traffic.peak,
        )

    def _begin_entry(self) -> None:
        self._first, self._entry_began = self.step, time.perf_counter()
        self._heard = bytearray()


def teach(
    device: Backend,
    spec: Spec,
    profile: Profile | None,
    phases: dict[int, Phase],
    marks: set[int],
    journal: Journal | None,
    progress: Progress,
) -> Lesson:
    """Train the map on an open device, and take a snapshot at each step in `marks`."""
    log, specs, steps = _Log(device, journal), stages(spec), spec.training.steps
    loaded = 0
    for first, last in pairwise(sorted(marks | set(specs) | set(phases))):
        if last <= log.step and last < steps:
            continue
        if (stage := max(step for step in specs if step <= first)) != loaded:
            board, loaded = device.deployment.board, stage
            device.configure(compile_map(specs[stage], board, device.seed, profile).deployment)
            log.traffic.configure(device.deployment)
        phase = phases[max(step for step in phases if step <= first)]
        stride = min(
            _EVENTS_AT_ONCE // (spec.training.cycles * phase.stimulus.events_per_cycle),
            _NEURON_STEPS_AT_ONCE // spec.map.size,
        )
        while log.step < last:
            progress("Training", log.step, steps)
            shown = range(log.step, min(log.step + max(stride, 1), last))
            _show(device, spec, phase, shown, log)
            log.reach(shown.stop, snapshot=shown.stop in marks)
    return log.close()


def _show(device: Backend, spec: Spec, phase: Phase, steps: range, log: _Log) -> None:
    cycles, pause = spec.training.cycles, spec.training.pause.ticks
    shown = draw_patterns(phase.chances, steps, device.seed)
    events = phase.stimulus.events(shown, device.tick, cycles)
    length, start = cycles * spec.encoder.cycle.ticks, device.tick
    if pause:
        events = Events(events.ticks + (events.ticks - start) // length * pause, events.addresses)
    for piece in device.stream([events], shown.size * (length + pause)):
        log.hear(piece.spikes)
        log.traffic.add(events.between(start, piece.stop), piece.spikes, piece.stop)
        start = piece.stop
