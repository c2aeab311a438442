"""Compiled code that advances blocks of sixteen neurons and their synaptic filters by one tick."""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.hashing import draw_lanes, stir
from somchip.backends.emulator.lanes import (
    Lanes,
    any_set,
    bits,
    both,
    load,
    maximum,
    minimum,
    minimum_unsigned,
    scale,
    shrink,
    spread,
    store,
    where,
)
from somchip.backends.emulator.memory import LANES, KernelState
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC
from somchip.hwmodel.fixedpoint import NOISE_MEAN, NOISE_SHIFT
from somchip.hwmodel.records import Int32s

_ALL_LANES = (1 << LANES) - 1


@inlined
def _noise(cells: Int32s, block: int, tick_key: np.uint64) -> Lanes:
    """Return one tick's noise on each membrane of a block."""
    drawn = draw_lanes(load(cells, block + at.NOISE_KEY) ^ stir(tick_key))
    pairs = (drawn & 0x00FF00FF) + ((drawn >> 8) & 0x00FF00FF)
    total = (pairs & 0xFFFF) + (pairs >> 16)
    return scale((total - NOISE_MEAN) << NOISE_SHIFT, cells, block + at.NOISE_GAIN)


@inlined
def _approach(gap: Lanes, cells: Int32s, rate: int) -> Lanes:
    """Return one tick's step across a gap. It is never rounded to nothing, so decays reach zero."""
    # A step has its gap's sign and is no longer, so this changes only a step of zero.
    return minimum(maximum(scale(gap, cells, rate), minimum(gap, 1)), maximum(gap, -1))


@inlined
def _decay(level: Lanes, cells: Int32s, kept: int) -> Lanes:
    """Return a level, which is never negative, after one tick of decay towards zero."""
    return minimum_unsigned(shrink(level, cells, kept), level - 1)


@inlined
def _integrate(cells: Int32s, block: int, voltage: Lanes, current: Lanes) -> Lanes:
    """Return a block's voltages after one tick of `current`, before noise and the floor."""
    gap = current + (load(cells, block + at.OFFSET) - (voltage & load(cells, block + at.OHMIC)))
    return voltage + _approach(gap, cells, block + at.MEMBRANE_RATE)


@inlined
def _is_live(state: KernelState, place: int) -> bool:
    """Return whether the vector at `place` may hold anything but zeros."""
    return bool(state.live[index(place) // index(LANES)])


@inlined
def _step_filter(state: KernelState, base: int) -> Lanes:
    """Advance one synapse class by a tick, and return its current at the middle of the tick."""
    cells = state.cells
    before = load(cells, base + at.SECOND_STAGE)
    # Between volleys the first stages are empty, and later the second ones too.
    if _is_live(state, base + at.FIRST_STAGE):
        first = load(cells, base + at.FIRST_STAGE)
        after = before + _approach(first - before, cells, base + at.FALL_RATE)
        store(cells, base + at.FIRST_STAGE, _decay(first, cells, base + at.RISE_KEPT))
    elif _is_live(state, base + at.SECOND_STAGE):
        after = _decay(before, cells, base + at.FALL_KEPT)
    else:
        return before
    store(cells, base + at.SECOND_STAGE, after)
    return (before + after) >> 1


@inlined
def _step_synapses(state: KernelState, block: int) -> Lanes:
    """Advance a block's filters, calcium and adaptation by a tick. Returns its neurons' current."""
    cells = state.cells
    current = _step_filter(state, block + EXCITATORY * LANES)
    current = current + _step_filter(state, block + PLASTIC * LANES)
    current = current - _step_filter(state, block + INHIBITORY * LANES)
    if _is_live(state, block + at.CALCIUM):
        calcium = _decay(load(cells, block + at.CALCIUM), cells, block + at.CALCIUM_KEPT)
        store(cells, block + at.CALCIUM, calcium)
    if _is_live(state, block + at.ADAPTATION):
        before = load(cells, block + at.ADAPTATION)
        after = _decay(before, cells, block + at.ADAPTATION_KEPT)
        store(cells, block + at.ADAPTATION, after)
        current = current - ((before + after) >> 1)
    return current


@inlined
def _step_membranes(
    state: KernelState, block: int, current: Lanes, noisy: bool, key: np.uint64
) -> Lanes:
    """Advance a block's membranes by a tick. Return each one's distance below its threshold.

    A neuron that is refractory or dead gets 1. Any at 0 or less has reached its threshold.
    """
    cells = state.cells
    voltage, threshold = load(cells, block + at.VOLTAGE), load(cells, block + at.THRESHOLD)
    moved = _integrate(cells, block, voltage, current)
    if noisy:
        moved = moved + _noise(cells, block, key)
    moved = maximum(moved, load(cells, block + at.FLOOR))
    if not _is_live(state, block + at.HOLD):
        store(cells, block + at.VOLTAGE, moved)
        return threshold - moved
    # A dead neuron is held for good: its hold never counts down.
    hold = load(cells, block + at.HOLD)
    store(cells, block + at.VOLTAGE, where(hold == 0, moved, voltage))
    store(cells, block + at.HOLD, maximum(hold - load(cells, block + at.ALIVE), 0))
    return where(hold == 0, threshold - moved, 1)


@inlined
def step_blocks(
    state: KernelState, first: int, end: int, noisy: bool, noise_key: np.uint64
) -> bool:
    """Advance a range of blocks by a tick, and return whether any neuron reached its threshold."""
    cells = state.cells
    if cells.size == at.BLOCK_SIZE and first < end:  # 5% faster than the loops
        least = _step_membranes(state, 0, _step_synapses(state, 0), noisy, noise_key)
        store(cells, at.HANDED, least)
        return bool(any_set(minimum(least, 1) - 1))
    # Two passes and one test, so that no step waits for the one before it: 10% faster than one.
    for number in range(first, end):
        block = number * at.BLOCK_SIZE
        store(cells, block + at.HANDED, _step_synapses(state, block))
    least = spread(1)
    for number in range(first, end):
        block = number * at.BLOCK_SIZE
        short = _step_membranes(state, block, load(cells, block + at.HANDED), noisy, noise_key)
        store(cells, block + at.HANDED, short)
        least = minimum(least, short)
    return bool(any_set(least - 1))


@inlined
def reached(cells: Int32s, block: int) -> Any:
    """Return a bit for each neuron of a block that `step_blocks` has just taken to threshold."""
    return np.int64(bits(load(cells, block + at.HANDED) > 0)) ^ _ALL_LANES


@inlined
def survey(state: KernelState, block: int) -> None:
    """Record in `KernelState.live` which of a block's vectors hold anything but zeros."""
    for place in range(block + at.HOLD, block + at.STATE_SIZE, LANES):
        state.live[index(place) // index(LANES)] = any_set(load(state.cells, place))


@inlined
def rest(cells: Int32s, block: int) -> None:
    """Put a block's state at zero, but for the hold on its dead neurons."""
    for place in range(block, block + at.STATE_SIZE):
        cells[index(place)] = 0
    store(cells, block + at.HOLD, 1 - load(cells, block + at.ALIVE))


@inlined
def is_settled(cells: Int32s, block: int) -> bool:
    """Return whether a block, with no event and no noise, would stay as it is for ever."""
    busy = load(cells, block + at.HOLD) * load(cells, block + at.ALIVE)
    for field in range(at.CALCIUM, at.STATE_SIZE, LANES):
        busy = maximum(busy, load(cells, block + field))
    voltage, dead = load(cells, block + at.VOLTAGE), load(cells, block + at.ALIVE) == 0
    moved = maximum(_integrate(cells, block, voltage, 0), load(cells, block + at.FLOOR))
    still = both(moved == voltage, load(cells, block + at.THRESHOLD) > voltage)
    return bool(bits(busy == 0) & (bits(still) | bits(dead)) == _ALL_LANES)
