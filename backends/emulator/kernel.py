"""One tick of the integer device model, over and over.

docs/arithmetic.md says what this computes, and tests/support/twin.py says it again in plain
Python. Neurons are updated sixteen at a time without a branch; events are handled one by one.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from somchip.backends.emulator import compiling, lanes, memory
from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import cached, inlined
from somchip.backends.emulator.lanes import (
    LANES,
    bits,
    load,
    maximum,
    minimum,
    scale,
    shift_unsigned,
    store,
    where,
)
from somchip.backends.emulator.memory import Routes, State
from somchip.hwmodel import draws, fixedpoint
from somchip.hwmodel.circuits import EXCITATORY, INHIBITORY, PLASTIC
from somchip.hwmodel.draws import GOLDEN, MIX32, MIX64
from somchip.hwmodel.fixedpoint import FRACTION_BITS, LIMIT, NOISE_MEAN, NOISE_SHIFT, WHOLE
from somchip.hwmodel.records import Int32s, Ints

Lanes = Any
Filter = tuple[Lanes, Lanes]
# Unsigned indices spare numba's check for negative ones.
_index = np.uint64


@inlined
def _fold(key: np.uint64, word: int) -> np.uint64:
    key = key + np.uint64(word + 1) * GOLDEN
    key = (key ^ (key >> np.uint64(30))) * MIX64[0]
    key = (key ^ (key >> np.uint64(27))) * MIX64[1]
    return key ^ (key >> np.uint64(31))


@inlined
def _passes(route: Any, event_key: np.uint64) -> Any:
    draw = np.uint32(route.key ^ event_key)
    draw = np.uint32((draw ^ (draw >> 16)) * MIX32[0])
    draw = np.uint32((draw ^ (draw >> 13)) * MIX32[1])
    return draw ^ (draw >> 16) < route.chance


@inlined
def _noise(cells: Int32s, block: int, tick_key: np.uint64) -> Lanes:
    draw = load(cells, block + at.NOISE_KEY) ^ tick_key
    draw = (draw ^ shift_unsigned(draw, 16)) * MIX32[0]
    draw = (draw ^ shift_unsigned(draw, 13)) * MIX32[1]
    draw = draw ^ shift_unsigned(draw, 16)
    pairs = (draw & 0x00FF00FF) + ((draw >> 8) & 0x00FF00FF)
    total = (pairs & 0xFFFF) + (pairs >> 16)
    return scale((total - NOISE_MEAN) << NOISE_SHIFT, load(cells, block + at.NOISE_GAIN))


@inlined
def _approach(gap: Lanes, rate: Lanes) -> Lanes:
    """One tick's step across a gap. It is never rounded to nothing, so decays reach zero."""
    step = scale(gap, rate)
    return where(step == 0, maximum(minimum(gap, 1), -1), step)


@inlined
def _load_filter(cells: Int32s, base: int) -> Filter:
    return load(cells, base + at.FIRST_STAGE), load(cells, base + at.SECOND_STAGE)


@inlined
def _store_filter(cells: Int32s, base: int, stages: Filter) -> None:
    store(cells, base + at.FIRST_STAGE, stages[0])
    store(cells, base + at.SECOND_STAGE, stages[1])


@inlined
def _step_filter(cells: Int32s, base: int, stages: Filter) -> tuple[Filter, Lanes]:
    """One synapse class a tick later, and its current at the middle of that tick."""
    first, second = stages
    step = _approach(first - second, load(cells, base + at.FALL_RATE))
    fall = _approach(0 - first, load(cells, base + at.RISE_RATE))
    return (first + fall, second + step), second + (step >> 1)


@inlined
def _coast(
    cells: Int32s, block: int, tick: int, stop: int, noisy: bool, noise_key: np.uint64
) -> tuple[int, int]:
    """Advance a block, in registers, up to tick `stop` or through the first tick with a spike.

    Returns the next tick to run, and a bit for each neuron that has reached its threshold.
    """
    inh, exc, syn = block + INHIBITORY * LANES, block + EXCITATORY * LANES, block + PLASTIC * LANES
    inhibitory, excitatory = _load_filter(cells, inh), _load_filter(cells, exc)
    plastic, calcium = _load_filter(cells, syn), load(cells, block + at.CALCIUM)
    voltage, hold = load(cells, block + at.VOLTAGE), load(cells, block + at.HOLD)
    fired: Any = 0
    while tick < stop and not fired:
        inhibitory, inhibition = _step_filter(cells, inh, inhibitory)
        excitatory, excitation = _step_filter(cells, exc, excitatory)
        plastic, learned = _step_filter(cells, syn, plastic)
        calcium = calcium + _approach(0 - calcium, load(cells, block + at.CALCIUM_RATE))

        drive = excitation + learned - inhibition + load(cells, block + at.OFFSET)
        gap = drive - (voltage & load(cells, block + at.OHMIC))
        moved = voltage + _approach(gap, load(cells, block + at.MEMBRANE_RATE))
        if noisy:
            moved = moved + _noise(cells, block, _fold(noise_key, tick))
        # A dead or unused lane is held for good: its hold never counts down.
        free = hold == 0
        voltage = where(free, maximum(moved, load(cells, block + at.FLOOR)), voltage)
        hold = maximum(hold - load(cells, block + at.ALIVE), 0)
        fired = np.int64(bits(free) & bits(voltage >= load(cells, block + at.THRESHOLD)))
        tick += 1
    _store_filter(cells, inh, inhibitory)
    _store_filter(cells, exc, excitatory)
    _store_filter(cells, syn, plastic)
    store(cells, block + at.CALCIUM, calcium)
    store(cells, block + at.VOLTAGE, voltage)
    store(cells, block + at.HOLD, hold)
    return tick, fired


@inlined
def _add(state: State, place: np.uint64, amount: int) -> None:
    total = state.cells[place] + amount
    if total > LIMIT:
        total = LIMIT
        state.counters[at.SATURATIONS] += 1
    state.cells[place] = total


@inlined
def _fire(state: State, cell: int) -> None:
    cells = state.cells
    cells[_index(cell + at.VOLTAGE)] = cells[_index(cell + at.RESET)]
    cells[_index(cell + at.HOLD)] = cells[_index(cell + at.REFRACTORY)]
    _add(state, _index(cell + at.CALCIUM), cells[_index(cell + at.CALCIUM_JUMP)])


@inlined
def _stimulate(state: State, route: Any, tick: int, binary: bool) -> None:
    """An event at a plastic synapse: catch up on drift, pass the efficacy on, then jump."""
    level: Any = np.int64(state.states[route.synapse])
    if binary:
        drift = route.drift * min(tick - state.drifted[route.synapse], WHOLE)
        state.drifted[route.synapse] = tick
        high = level > route.theta_state
        level = min(level + drift, WHOLE) if high else max(level - drift, 0)
        efficacy = route.high if high else route.low
    else:
        efficacy = route.low + ((route.high - route.low) * level + WHOLE // 2 >> FRACTION_BITS)
    _add(state, _index(route.cell + at.FIRST_STAGE + PLASTIC * LANES), efficacy)

    depolarised = state.cells[_index(route.cell + at.VOLTAGE)] > route.theta_v
    calcium = state.cells[_index(route.cell + at.CALCIUM)]
    up = depolarised & (route.up_low < calcium) & (calcium < route.up_high)
    down = (not depolarised) & (route.down_low < calcium) & (calcium < route.down_high)
    state.states[route.synapse] = min(max(level + up * route.a - down * route.b, 0), WHOLE)


@inlined
def _deliver(
    state: State, routes: Routes, source: int, tick: int, repeat: int, key: np.uint64, binary: bool
) -> None:
    """Pass on one event. `repeat` counts earlier ones from its source in the same tick."""
    event_key = _fold(_fold(key, tick), repeat)
    this, following = _index(source), _index(source + 1)
    for number in range(routes.first_fixed[this], routes.first_fixed[following]):
        route = routes.fixed[number]
        _add(state, _index(route["stage"]), route["weight"] * _passes(route, event_key))
    for number in range(routes.first_plastic[this], routes.first_plastic[following]):
        route = routes.plastic[number]
        if route["chance"] == at.ALWAYS or _passes(route, event_key):
            _stimulate(state, route, tick, binary)


@cached(compiling, draws, fixedpoint, lanes, memory)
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
    taken = made = 0
    while tick < stop and made + state.in_flight.size <= spike_ticks.size:
        for spike in range(in_flight):
            _deliver(state, routes, state.in_flight[_index(spike)], tick, 0, mapper_key, binary)
        previous, repeat = -1, 0
        while taken < input_ticks.size and input_ticks[_index(taken)] == tick:
            source = input_sources[_index(taken)]
            repeat = repeat + 1 if source == previous else 0
            _deliver(state, routes, source, tick, repeat, mapper_key, binary)
            previous = source
            taken += 1

        # Blocks hear each other every tick. A lone one can run on until the next event.
        reached = tick + 1
        if blocks == 1:
            reached = input_ticks[_index(taken)] if taken < input_ticks.size else stop
        in_flight = 0
        for number in range(blocks):
            block = number * at.BLOCK_SIZE
            reached, fired = _coast(state.cells, block, tick, reached, noisy, noise_key)
            while fired:
                lane = trailing_zeros(fired)
                fired &= fired - 1
                _fire(state, block + lane)
                state.in_flight[_index(in_flight)] = number * LANES + lane
                spike_neurons[_index(made)] = number * LANES + lane
                spike_ticks[_index(made)] = reached - 1
                in_flight += 1
                made += 1
        tick = reached
    state.counters[at.TICK], state.counters[at.IN_FLIGHT] = tick, in_flight
    return taken, made


@cached(compiling, draws, memory)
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
        event_key = _fold(_fold(mapper_key, tick), repeat)
        for number in range(first[_index(source)], first[_index(source + 1)]):
            route = routes[number]
            arrivals[route["stage"]] += route["weight"] * _passes(route, event_key)
        previous = source
