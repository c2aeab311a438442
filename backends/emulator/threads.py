"""Runs the kernel on two cores where that is faster, and otherwise on one.

The *kernel* is the compiled loop that simulates the chips. Its results are the same either way.
"""

import os
import threading
import time

import numpy as np

from somchip.backends.emulator import machine_code
from somchip.backends.emulator import memory as at
from somchip.backends.emulator.memory import BOTH, KernelJob, KernelState, Queue, Routes
from somchip.hwmodel.records import Ints

#: Fewer neurons do not repay the exchange in every tick, nor less work the start of a thread.
LEAST_NEURONS, LEAST_NEURON_TICKS = 512, 1 << 19
#: How often a thread may look for the other's message: a few milliseconds' worth.
PATIENCE = 1 << 22
#: The shortest and the longest time spent on one core after a stall.
_REST_S = (0.01, 5.0)
_SPIKE_BUFFER = 1 << 17


def cores() -> int:
    """Return how many cores this process may use: ``NUMBA_NUM_THREADS``, or else all it has."""
    if (limit := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """Runs the kernel for so many neurons on one or two threads, and owns its spike buffers."""

    def __init__(self, neurons: int) -> None:
        self._neurons = neurons
        self._spikes = np.empty((at.HALVES, 2, _SPIKE_BUFFER + neurons), np.int64)
        self._no_mail = at.new_mail(0, 0)
        self._rest_s, self._alone_until = _REST_S[0], 0.0

    def advance(
        self, state: KernelState, routes: Routes, queue: Queue | None, job: KernelJob
    ) -> tuple[int, Ints]:
        """Run some or all of a job, and return how many input events were taken, and the spikes.

        The spikes are ticks and neuron indices, shape (2, spikes), valid until the next call. A
        queue or a rest concerns all blocks, so such a job runs on one thread.
        """
        divisible = queue is None and job.rests == at.NEVER
        if divisible and self._second_thread_pays(job.stop - int(state.counters[at.TICK])):
            taken, made = self._run_on_two(state, routes, job)
        else:
            taken, made = machine_code.advance(
                state, routes, queue, job, self._spikes[0], BOTH, self._no_mail
            )
        return taken, self._spikes[0, :, :made]

    def _second_thread_pays(self, ticks: int) -> bool:
        """Return whether a second thread would make a run of so many ticks faster."""
        return bool(
            self._neurons >= LEAST_NEURONS
            and self._neurons * ticks >= LEAST_NEURON_TICKS
            and cores() > 1
            and time.monotonic() >= self._alone_until
        )

    def _run_on_two(self, state: KernelState, routes: Routes, job: KernelJob) -> tuple[int, int]:
        """Run a job on two threads.

        Return how many inputs were taken and how many spikes were made.
        """
        mail = at.new_mail(self._neurons, PATIENCE)
        # In one array of cells, each core would prefetch the blocks that the other is writing.
        cells, second = at.new_cells(self._neurons), at.second_half(self._neurons)
        cells[second:] = state.cells[second:]
        theirs = state._replace(
            cells=cells,
            live=state.live.copy(),
            in_flight=state.in_flight.copy(),
            counters=at.new_counters(),
        )
        theirs.counters[: at.SATURATIONS] = state.counters[: at.SATURATIONS]
        # A thread for each call, since one that was kept would not survive a fork.
        other = threading.Thread(
            target=machine_code.advance, args=(theirs, routes, None, job, self._spikes[1], 1, mail)
        )
        try:
            other.start()
            taken, made = machine_code.advance(state, routes, None, job, self._spikes[0], 0, mail)
            other.join()
        except RuntimeError:  # the system has no thread to spare, which counts as a stall
            taken = made = 0
        finally:  # after Ctrl-C, it must not wait for ever
            mail[at.GIVEN_UP] = 1
        state.cells[second:] = cells[second:]
        state.counters[at.SATURATIONS] += theirs.counters[at.SATURATIONS]

        if state.counters[at.TICK] < job.stop and made <= _SPIKE_BUFFER:
            self._alone_until = time.monotonic() + self._rest_s
            self._rest_s = min(2 * self._rest_s, _REST_S[1])
        else:
            self._rest_s = max(self._rest_s / 2, _REST_S[0])
        return taken, made
