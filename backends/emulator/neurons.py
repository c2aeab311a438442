"""A block of sixteen neurons between events, advanced without a branch."""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import inlined
from somchip.backends.emulator.hashing import draw_lanes, fold
from somchip.backends.emulator.lanes import (
    LANES,
    Lanes,
    bits,
    both,
    load,
    maximum,
    minimum,
    scale,
    store,
    where,
)
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC
from somchip.hwmodel.fixedpoint import NOISE_MEAN, NOISE_SHIFT
from somchip.hwmodel.records import Int32s


@inlined
def _noise(cells: Int32s, block: int, tick_key: np.uint64) -> Lanes:
    drawn = draw_lanes(load(cells, block + at.NOISE_KEY) ^ tick_key)
    pairs = (drawn & 0x00FF00FF) + ((drawn >> 8) & 0x00FF00FF)
    total = (pairs & 0xFFFF) + (pairs >> 16)
    return scale((total - NOISE_MEAN) << NOISE_SHIFT, load(cells, block + at.NOISE_GAIN))


@inlined
def _approach(gap: Lanes, rate: Lanes) -> Lanes:
    """One tick's step across a gap. It is never rounded to nothing, so decays reach zero."""
    step = scale(gap, rate)
    return where(step == 0, maximum(minimum(gap, 1), -1), step)


@inlined
def _decay(level: Lanes, rate: Lanes) -> Lanes:
    """A level, which is never negative, after `_approach` has taken it towards zero."""
    return maximum(level + minimum(scale(0 - level, rate), -1), 0)


@inlined
def _integrate(cells: Int32s, block: int, voltage: Lanes, current: Lanes) -> Lanes:
    drive = current + load(cells, block + at.OFFSET)
    gap = drive - (voltage & load(cells, block + at.OHMIC))
    return voltage + _approach(gap, load(cells, block + at.MEMBRANE_RATE))


@inlined
def _step_filter(cells: Int32s, base: int) -> Lanes:
    """Advance one synapse class, and give its current at the middle of the tick."""
    first, second = load(cells, base + at.FIRST_STAGE), load(cells, base + at.SECOND_STAGE)
    # Between volleys the first stages are empty, and later the second ones too.
    if bits(first > 0):
        step = _approach(first - second, load(cells, base + at.FALL_RATE))
        store(cells, base + at.FIRST_STAGE, _decay(first, load(cells, base + at.RISE_RATE)))
    elif bits(second > 0):
        step = _decay(second, load(cells, base + at.FALL_RATE)) - second
    else:
        return second
    store(cells, base + at.SECOND_STAGE, second + step)
    return second + (step >> 1)


@inlined
def step_block(cells: Int32s, block: int, tick: int, noisy: bool, noise_key: np.uint64) -> Any:
    """Advance a block by one tick. Returns a bit for each neuron that has reached threshold."""
    current = _step_filter(cells, block + EXCITATORY * LANES)
    current = current + _step_filter(cells, block + PLASTIC * LANES)
    current = current - _step_filter(cells, block + INHIBITORY * LANES)
    calcium = _decay(load(cells, block + at.CALCIUM), load(cells, block + at.CALCIUM_RATE))
    store(cells, block + at.CALCIUM, calcium)

    voltage, hold = load(cells, block + at.VOLTAGE), load(cells, block + at.HOLD)
    moved = _integrate(cells, block, voltage, current)
    if noisy:
        moved = moved + _noise(cells, block, fold(noise_key, tick))
    # A dead or unused lane is held for good: its hold never counts down.
    free = hold == 0
    voltage = where(free, maximum(moved, load(cells, block + at.FLOOR)), voltage)
    store(cells, block + at.VOLTAGE, voltage)
    store(cells, block + at.HOLD, maximum(hold - load(cells, block + at.ALIVE), 0))
    return np.int64(bits(both(free, voltage >= load(cells, block + at.THRESHOLD))))


@inlined
def coast(
    cells: Int32s, tick: int, stop: int, noisy: bool, noise_key: np.uint64
) -> tuple[int, int]:
    """Advance a lone block up to tick `stop`, or through the first tick with a spike.

    With nothing else in the loop, its state can stay in registers. Returns the next tick to run,
    and the bits of `step_block`.
    """
    fired = 0
    while tick < stop and not fired:
        fired = step_block(cells, 0, tick, noisy, noise_key)
        tick += 1
    return tick, fired


@inlined
def is_settled(cells: Int32s, block: int) -> bool:
    """Whether a block, with no event and no noise, would stay as it is for ever."""
    busy = load(cells, block + at.HOLD) * load(cells, block + at.ALIVE)
    for field in range(at.CALCIUM, at.STATE_SIZE, LANES):
        busy = maximum(busy, load(cells, block + field))
    voltage, dead = load(cells, block + at.VOLTAGE), load(cells, block + at.ALIVE) == 0
    moved = maximum(_integrate(cells, block, voltage, 0), load(cells, block + at.FLOOR))
    still = both(moved == voltage, load(cells, block + at.THRESHOLD) > voltage)
    return bool(bits(busy == 0) & (bits(still) | bits(dead)) == (1 << LANES) - 1)
