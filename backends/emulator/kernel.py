"""One tick of the integer device model, over and over.

docs/arithmetic.md says what this computes, and tests/support/twin.py says it again in plain
Python.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from somchip.backends.emulator import compiling, delivery, hashing, lanes, memory, neurons
from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import cached, index, inlined
from somchip.backends.emulator.delivery import add, deliver, passes
from somchip.backends.emulator.hashing import fold
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.memory import Routes, State
from somchip.backends.emulator.neurons import coast, is_settled, step_block
from somchip.hwmodel import draws, fixedpoint
from somchip.hwmodel.records import Int32s, Ints

_SOURCES = (compiling, delivery, draws, fixedpoint, hashing, lanes, memory, neurons)
#: How often, in a long gap between inputs, to look whether the rest of it can be skipped.
_CHECK_TICKS = 256


@inlined
def _fire(state: State, cell: int) -> None:
    cells = state.cells
    cells[index(cell + at.VOLTAGE)] = cells[index(cell + at.RESET)]
    cells[index(cell + at.HOLD)] = cells[index(cell + at.REFRACTORY)]
    add(state, index(cell + at.CALCIUM), cells[index(cell + at.CALCIUM_JUMP)])


@inlined
def _all_settled(cells: Int32s) -> bool:
    block = 0
    while block < cells.size and is_settled(cells, block):
        block += at.BLOCK_SIZE
    return block == cells.size


@cached(*_SOURCES)
def advance(
    state: State,
    routes: Routes,
    input_ticks: Ints,
    input_sources: Ints,
    spike_ticks: Ints,
    spike_neurons: Ints,
    stop: int,
    mapper_key: np.uint64,
    noise_key: np.uint64,
    noisy: bool,
    binary: bool,
) -> tuple[int, int]:
    """Run up to tick `stop`, or until the spike buffers might overflow.

    Input events are ordered by tick, then by source. Returns how many of them were taken, and
    how many spikes were made.
    """
    tick, in_flight = state.counters[at.TICK], state.counters[at.IN_FLIGHT]
    blocks = state.cells.size // at.BLOCK_SIZE
    taken = made = next_check = 0
    while tick < stop and made + state.in_flight.size <= spike_ticks.size:
        for spike in range(in_flight):
            deliver(state, routes, state.in_flight[index(spike)], tick, 0, mapper_key, binary)
        previous, repeat = -1, 0
        while taken < input_ticks.size and input_ticks[index(taken)] == tick:
            source = input_sources[index(taken)]
            repeat = repeat + 1 if source == previous else 0
            deliver(state, routes, source, tick, repeat, mapper_key, binary)
            previous = source
            taken += 1

        event = input_ticks[index(taken)] if taken < input_ticks.size else stop
        in_flight = 0
        if tick >= next_check and event - tick > _CHECK_TICKS and not noisy:
            next_check = tick + _CHECK_TICKS
            if _all_settled(state.cells):
                tick = event
                continue
        # Blocks hear each other every tick. A lone one can run on until the next event.
        reached = min(event, tick + _CHECK_TICKS) if blocks == 1 else tick + 1
        for number in range(blocks):
            block = number * at.BLOCK_SIZE
            if blocks == 1:
                reached, fired = coast(state.cells, tick, reached, noisy, noise_key)
            else:
                fired = step_block(state.cells, block, tick, noisy, noise_key)
            while fired:
                lane = trailing_zeros(fired)
                fired &= fired - 1
                _fire(state, block + lane)
                state.in_flight[index(in_flight)] = number * LANES + lane
                spike_neurons[index(made)] = number * LANES + lane
                spike_ticks[index(made)] = reached - 1
                in_flight += 1
                made += 1
        tick = reached
    state.counters[at.TICK], state.counters[at.IN_FLIGHT] = tick, in_flight
    return taken, made


@cached(*_SOURCES)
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
