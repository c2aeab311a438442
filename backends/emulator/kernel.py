"""The kernel's main loop, which runs the integer device model tick by tick.

docs/reference/arithmetic.md says what this computes, and tests/support/twin.py says it again in
plain Python. numba compiles the kernel once for a `queue` of None, leaving out all code that needs
one, and once more if a board has a queue. The public functions are called through `machine_code`.

The *mapper* routes spikes to synapses. On some boards, events wait for it in a *queue*.
"""

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.delivery import add, deliver, enqueue, excite, passes, serve
from somchip.backends.emulator.hashing import fold
from somchip.backends.emulator.lanes import lowest_lane
from somchip.backends.emulator.mailbox import BUSY, STALLED, exchange
from somchip.backends.emulator.memory import (
    BOTH,
    HALVES,
    LANES,
    Beat,
    KernelJob,
    KernelState,
    Queue,
    Routes,
)
from somchip.backends.emulator.neurons import is_settled, reached, rest, step_blocks, survey
from somchip.hwmodel.fixedpoint import ONE
from somchip.hwmodel.records import Int32s, Ints

#: How often to look for vectors that have decayed to zero, and for a gap that can be skipped.
_SURVEY_TICKS = 16


@inlined
def _fire(state: KernelState, block: int, fired: int, count: int) -> int:
    """Reset a block's neurons whose bits are set in `fired`, and add them to the spikes in flight.

    `count` spikes are in flight already. Return the new count.
    """
    cells = state.cells
    while fired:
        lane = lowest_lane(fired)
        fired &= fired - 1
        cell = block * at.BLOCK_SIZE + lane
        cells[index(cell + at.VOLTAGE)] = cells[index(cell + at.RESET)]
        cells[index(cell + at.HOLD)] = cells[index(cell + at.REFRACTORY)]
        state.live[index(cell + at.HOLD) // index(LANES)] = True
        add(state, index(cell + at.CALCIUM), cells[index(cell + at.CALCIUM_JUMP)])
        if cells[index(cell + at.ADAPTATION_JUMP)]:
            add(state, index(cell + at.ADAPTATION), cells[index(cell + at.ADAPTATION_JUMP)])
        state.in_flight[index(count)] = block * LANES + lane
        count += 1
    return count


@inlined
def _all_settled(cells: Int32s, block: int, end: int) -> bool:
    """Return whether the blocks from `block` up to `end` would all stay unchanged without input."""
    while block < end and is_settled(cells, block * at.BLOCK_SIZE):
        block += 1
    return block == end


@inlined
def _deliver_tick(
    state: KernelState,
    routes: Routes,
    queue: Queue | None,
    job: KernelJob,
    halves: tuple[int, int],
    tick: int,
    taken: int,
) -> int:
    """Deliver the spikes in flight and a tick's input, which begins at index `taken`.

    Return the index of the job's first input event that is still to be delivered.
    """
    spike, previous, repeat = 0, -1, 0
    while True:
        if spike < state.counters[at.IN_FLIGHT]:
            source = state.in_flight[index(spike)]
            spike += 1
        elif taken < job.ticks.size and job.ticks[index(taken)] == tick:
            source = job.sources[index(taken)]
            taken += 1
        else:
            break
        previous, repeat = source, repeat + 1 if source == previous else 0
        key = fold(fold(job.mapper_keys[index(source)], tick), repeat)
        paths = HALVES * source + halves[0], HALVES * source + halves[1]
        if queue is None:
            deliver(state, routes, paths, tick, key, job.binary)
        else:
            if source < state.in_flight.size:  # a neuron, whose hard wires pass the queue by
                excite(state, routes, paths, key)
            enqueue(queue, source, tick, key)
    if queue is not None:
        serve(state, routes, queue, tick)
    return taken


@inlined
def _step(
    state: KernelState, job: KernelJob, first: int, end: int, tick: int, stop: int
) -> tuple[int, int]:
    """Advance a range of blocks up to tick `stop`, or through the first tick with a spike.

    Returns the next tick, and how many spikes are in flight.
    """
    cells, count = state.cells, 0
    while tick < stop and not count:
        key = fold(job.noise_key, tick) if job.noisy else job.noise_key
        if step_blocks(state, first, end, job.noisy, key):
            for number in range(first, end):
                count = _fire(state, number, reached(cells, number * at.BLOCK_SIZE), count)
        tick += 1
    return tick, count


@inlined
def _beats_before(beat: Beat, tick: int) -> int:
    """Return how many of a beat's ticks come before `tick`."""
    return max(tick - beat.first + beat.step - 1, 0) // beat.step


@inlined
def _rest(state: KernelState, queue: Queue | None) -> None:
    for block in range(0, state.cells.size, at.BLOCK_SIZE):
        rest(state.cells, block)
    for synapse in state.depressed:
        synapse["spent"] = 0
    state.counters[at.IN_FLIGHT] = 0
    if queue is not None:
        queue.counters[at.LENGTH], queue.counters[at.ROWS_DONE] = 0, at.NOT_LOOKED_UP


@inlined
def _sample(cells: Int32s, job: KernelJob, first: int, end: int, sample: int) -> None:
    """Copy the recorded variables of the blocks from `first` up to `end` into the job's traces."""
    for variable in range(job.fields.size):
        field, values = job.fields[variable], job.traces[variable, index(sample)]
        for number in range(first, end):
            cell, neuron = number * at.BLOCK_SIZE + field, number * LANES
            for lane in range(min(LANES, values.size - neuron)):
                values[index(neuron + lane)] = cells[index(cell + lane)] / ONE


def advance(
    state: KernelState,
    routes: Routes,
    queue: Queue | None,
    job: KernelJob,
    spikes: Ints,
    half: int,
    mail: Ints,
) -> tuple[int, int]:
    """Run a job, and return how many input events were taken and how many spikes were made.

    `half` is the half of the blocks that this thread runs beside another thread, or `BOTH`. A queue
    needs `BOTH`. The spikes' ticks and neurons go into `spikes`, shape (2, room). The run stops
    early if the threads stall, or before `spikes` or the queue's log might overflow.
    """
    blocks, tick = state.cells.size // at.BLOCK_SIZE, state.counters[at.TICK]
    halves = (0, HALVES) if half == BOTH else (half, half + 1)
    first, end = blocks * halves[0] // HALVES, blocks * halves[1] // HALVES
    sample = _beats_before(job.samples, tick + 1)
    next_sample = job.samples.first + sample * job.samples.step
    next_rest = job.rests.first + _beats_before(job.rests, tick) * job.rests.step
    taken = made = next_survey = turn = 0
    stalled = False
    while tick < job.stop and made + state.in_flight.size <= spikes.shape[1]:
        if queue is not None and queue.counters[at.LOGGED] == queue.log.shape[1]:
            break
        if tick == next_rest:
            _rest(state, queue)
            next_rest += job.rests.step
        taken = _deliver_tick(state, routes, queue, job, halves, tick, taken)
        event = job.ticks[index(taken)] if taken < job.ticks.size else job.stop
        event = min(event, next_sample, next_rest)
        if queue is not None and queue.counters[at.LENGTH]:
            event = tick + 1

        news = BUSY
        if tick >= next_survey:
            next_survey = tick + _SURVEY_TICKS
            for number in range(first, end):
                survey(state, number * at.BLOCK_SIZE)
            if event > next_survey and not job.noisy and _all_settled(state.cells, first, end):
                news = 0
        # Two threads hear each other in every tick. One can run on until the next event.
        stop = min(event, next_survey) if half == BOTH else tick + 1
        tick, count = _step(state, job, first, end, tick, stop)
        if half != BOTH:
            turn, news = turn + 1, news | STALLED * stalled
            count, news, stalled = exchange(mail, half, turn, state.in_flight, count, news)

        state.counters[at.IN_FLIGHT] = count
        for spike in range(count):
            spikes[0, index(made)], spikes[1, index(made)] = tick - 1, state.in_flight[index(spike)]
            made += 1
        if not (news or count):
            tick = event
        if tick == next_sample:
            _sample(state.cells, job, first, end, sample)
            sample, next_sample = sample + 1, next_sample + job.samples.step
        if news & STALLED:
            break
    state.counters[at.TICK] = tick
    return taken, made


def count_arrivals(
    first: NDArray[np.uint64],
    routes: NDArray[np.void],
    sources: Ints,
    tick: int,
    mapper_key: np.uint64,
    arrivals: Int32s,
) -> None:
    """Run the mapper alone for one tick: add to `arrivals` the events that reach each synapse.

    `sources` must be sorted.
    """
    previous, repeat = -1, 0
    for source in sources:
        repeat = repeat + 1 if source == previous else 0
        event_key = fold(fold(mapper_key, tick), repeat)
        for number in range(first[index(source)], first[index(source + 1)]):
            route = routes[number]
            arrivals[route["stage"]] += route["weight"] * passes(route, event_key)
        previous = source


def queue_arrivals(
    queue: Queue, sources: Ints, tick: int, mapper_key: np.uint64, arrivals: KernelState
) -> None:
    """Run a mapper with a queue alone for one tick.

    The cells of `arrivals` count each synapse's events.
    """
    previous, repeat = -1, 0
    for source in sources:
        previous, repeat = source, repeat + 1 if source == previous else 0
        enqueue(queue, source, tick, fold(fold(mapper_key, tick), repeat))
    serve(arrivals, None, queue, tick)
