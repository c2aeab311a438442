"""A block of sixteen neurons between events, advanced without a branch."""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import inlined
from somchip.backends.emulator.hashing import draw_lanes, fold, stir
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
    store,
    where,
)
from somchip.backends.emulator.memory import LANES
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC
from somchip.hwmodel.fixedpoint import NOISE_MEAN, NOISE_SHIFT
from somchip.hwmodel.records import Int32s


@inlined
def _noise(cells: Int32s, block: int, tick_key: np.uint64) -> Lanes:
    drawn = draw_lanes(load(cells, block + at.NOISE_KEY) ^ stir(tick_key))
    pairs = (drawn & 0x00FF00FF) + ((drawn >> 8) & 0x00FF00FF)
    total = (pairs & 0xFFFF) + (pairs >> 16)
    return scale((total - NOISE_MEAN) << NOISE_SHIFT, cells, block + at.NOISE_GAIN)


@inlined
def _approach(gap: Lanes, cells: Int32s, rate: int) -> Lanes:
    """One tick's step across a gap. It is never rounded to nothing, so decays reach zero."""
    # A step has its gap's sign and is no longer, so this changes only a step of zero.
    return minimum(maximum(scale(gap, cells, rate), minimum(gap, 1)), maximum(gap, -1))


@inlined
def _decay(level: Lanes, cells: Int32s, kept: int) -> Lanes:
    """A level, which is never negative, after `_approach` has taken it towards zero."""
    return minimum_unsigned(shrink(level, cells, kept), level - 1)


@inlined
def _integrate(cells: Int32s, block: int, voltage: Lanes, current: Lanes) -> Lanes:
    drive = current + load(cells, block + at.OFFSET)
    gap = drive - (voltage & load(cells, block + at.OHMIC))
    return voltage + _approach(gap, cells, block + at.MEMBRANE_RATE)


@inlined
def _step_filter(cells: Int32s, base: int) -> Lanes:
    """Advance one synapse class, and give its current at the middle of the tick."""
    first, second = load(cells, base + at.FIRST_STAGE), load(cells, base + at.SECOND_STAGE)
    # Between volleys the first stages are empty, and later the second ones too.
    if any_set(first):
        step = _approach(first - second, cells, base + at.FALL_RATE)
        store(cells, base + at.FIRST_STAGE, _decay(first, cells, base + at.RISE_KEPT))
    elif any_set(second):
        step = _decay(second, cells, base + at.FALL_KEPT) - second
    else:
        return second
    store(cells, base + at.SECOND_STAGE, second + step)
    return second + (step >> 1)


@inlined
def step_synapses(cells: Int32s, block: int, adapting: bool) -> Lanes:
    """Advance a block's filters, calcium and adaptation by a tick. Returns its neurons' current."""
    current = _step_filter(cells, block + EXCITATORY * LANES)
    current = current + _step_filter(cells, block + PLASTIC * LANES)
    current = current - _step_filter(cells, block + INHIBITORY * LANES)
    calcium = _decay(load(cells, block + at.CALCIUM), cells, block + at.CALCIUM_KEPT)
    store(cells, block + at.CALCIUM, calcium)
    if adapting:
        before = load(cells, block + at.ADAPTATION)
        after = _decay(before, cells, block + at.ADAPTATION_KEPT)
        store(cells, block + at.ADAPTATION, after)
        current = current - ((before + after) >> 1)
    return current


@inlined
def step_membranes(
    cells: Int32s, block: int, current: Lanes, tick: int, noisy: bool, noise_key: np.uint64
) -> Any:
    """The rest of a tick. Returns a bit for each neuron that has reached threshold."""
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
    cells: Int32s, tick: int, stop: int, adapting: bool, noisy: bool, noise_key: np.uint64
) -> tuple[int, int]:
    """Advance a lone block up to tick `stop`, or through the first tick with a spike.

    With nothing else in the loop, its state can stay in registers. Returns the next tick to run,
    and the bits of `step_membranes`.
    """
    fired = 0
    while tick < stop and not fired:
        fired = step_membranes(cells, 0, step_synapses(cells, 0, adapting), tick, noisy, noise_key)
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
