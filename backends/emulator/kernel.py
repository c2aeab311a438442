"""One tick of the integer device model, over and over.

docs/reference/arithmetic.md says what this computes, and tests/support/twin.py says it again in
plain Python. numba compiles the kernel once for a `queue` of None, leaving out all that asks
for one, and once more if a board has a queue. The public functions are called through
`machine_code`.
"""

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.delivery import add, deliver, excite, passes
from somchip.backends.emulator.hashing import fold
from somchip.backends.emulator.lanes import lowest_lane
from somchip.backends.emulator.mailbox import BUSY, STALLED, exchange
from somchip.backends.emulator.memory import BOTH, HALVES, LANES, Job, Queue, Routes, State
from somchip.backends.emulator.neurons import coast, is_settled, step_membranes, step_synapses
from somchip.backends.emulator.serving import join, serve
from somchip.hwmodel.records import Int32s, Ints

#: How often, in a long gap between inputs, to look whether the rest of it can be skipped.
_CHECK_TICKS = 256


@inlined
def _fire(state: State, block: int, fired: int, count: int, adapting: bool) -> int:
    """Reset the neurons whose bits are set, and put them in flight after `count` others."""
    cells = state.cells
    while fired:
        lane = lowest_lane(fired)
        fired &= fired - 1
        cell = block * at.BLOCK_SIZE + lane
        cells[index(cell + at.VOLTAGE)] = cells[index(cell + at.RESET)]
        cells[index(cell + at.HOLD)] = cells[index(cell + at.REFRACTORY)]
        add(state, index(cell + at.CALCIUM), cells[index(cell + at.CALCIUM_JUMP)])
        if adapting:
            add(state, index(cell + at.ADAPTATION), cells[index(cell + at.ADAPTATION_JUMP)])
        state.in_flight[index(count)] = block * LANES + lane
        count += 1
    return count


@inlined
def _all_settled(cells: Int32s, block: int, end: int) -> bool:
    while block < end and is_settled(cells, block * at.BLOCK_SIZE):
        block += 1
    return block == end


@inlined
def _deliver_tick(
    state: State,
    routes: Routes,
    queue: Queue | None,
    job: Job,
    halves: tuple[int, int],
    tick: int,
    taken: int,
) -> int:
    """Deliver the spikes in flight and a tick's input. Returns how much input is taken now."""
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
            join(queue, source, tick, key)
    if queue is not None:
        serve(state, routes, queue, tick)
    return taken


@inlined
def _step(state: State, job: Job, first: int, end: int, tick: int, event: int) -> tuple[int, int]:
    """Advance a range of blocks. Returns the next tick, and how many spikes are in flight."""
    cells = state.cells
    # Blocks hear each other every tick. A lone one can run on until the next event.
    if cells.size == at.BLOCK_SIZE:
        limit = min(event, tick + _CHECK_TICKS)
        reached, fired = coast(cells, tick, limit, job.adapting, job.noisy, job.noise_key)
        return reached, _fire(state, 0, fired, 0, job.adapting)
    if first == end:
        return tick + 1, 0
    # Synapses run one block ahead, so that the processor has work while a membrane waits for them.
    count, ahead = 0, step_synapses(cells, first * at.BLOCK_SIZE, job.adapting)
    for number in range(first, end):
        block, current = number * at.BLOCK_SIZE, ahead
        if number + 1 < end:
            ahead = step_synapses(cells, block + at.BLOCK_SIZE, job.adapting)
        fired = step_membranes(cells, block, current, tick, job.noisy, job.noise_key)
        count = _fire(state, number, fired, count, job.adapting)
    return tick + 1, count


def advance(
    state: State, routes: Routes, queue: Queue | None, job: Job, spikes: Ints, half: int, mail: Ints
) -> tuple[int, int]:
    """Run one half of the blocks beside another thread, or `BOTH`.

    It stops at the job's last tick, when the threads stall, or before `spikes`, shape (2, room),
    might overflow with ticks and neurons, or the queue's log. Returns how many inputs were taken
    and spikes made. A queue needs `BOTH`.
    """
    blocks, tick = state.cells.size // at.BLOCK_SIZE, state.counters[at.TICK]
    halves = (0, HALVES) if half == BOTH else (half, half + 1)
    first, end = blocks * halves[0] // HALVES, blocks * halves[1] // HALVES
    taken = made = next_check = turn = 0
    stalled = False
    while tick < job.stop and made + state.in_flight.size <= spikes.shape[1]:
        if queue is not None and queue.counters[at.LOGGED] == queue.log.shape[1]:
            break
        taken = _deliver_tick(state, routes, queue, job, halves, tick, taken)
        event = job.ticks[index(taken)] if taken < job.ticks.size else job.stop
        if queue is not None and queue.counters[at.LENGTH]:
            event = tick + 1
        tick, count = _step(state, job, first, end, tick, event)

        news = BUSY
        if tick >= next_check and event - tick > _CHECK_TICKS and not job.noisy:
            next_check = tick + _CHECK_TICKS
            news = 0 if _all_settled(state.cells, first, end) else BUSY
        if half != BOTH:
            turn, news = turn + 1, news | STALLED * stalled
            count, news, stalled = exchange(mail, half, turn, state.in_flight, count, news)

        state.counters[at.IN_FLIGHT] = count
        for spike in range(count):
            spikes[0, index(made)], spikes[1, index(made)] = tick - 1, state.in_flight[index(spike)]
            made += 1
        if news & STALLED:
            break
        if not (news & BUSY or count):
            tick = event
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
    """The mapper alone: add one tick's events, ordered by source, to the synapses they reach."""
    previous, repeat = -1, 0
    for source in sources:
        repeat = repeat + 1 if source == previous else 0
        event_key = fold(fold(mapper_key, tick), repeat)
        for number in range(first[index(source)], first[index(source + 1)]):
            route = routes[number]
            arrivals[route["stage"]] += route["weight"] * passes(route, event_key)
        previous = source


def queue_arrivals(
    queue: Queue, sources: Ints, tick: int, mapper_key: np.uint64, arrivals: State
) -> None:
    """`count_arrivals` behind a queue. The cells of `arrivals` are the synapses' counts."""
    previous, repeat = -1, 0
    for source in sources:
        previous, repeat = source, repeat + 1 if source == previous else 0
        join(queue, source, tick, fold(fold(mapper_key, tick), repeat))
    serve(arrivals, None, queue, tick)
