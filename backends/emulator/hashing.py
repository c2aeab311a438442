"""The counter-based random draws of `hwmodel.draws`, for compiled code."""

from typing import Any

import numpy as np

from somchip.backends.emulator.compiling import inlined
from somchip.backends.emulator.lanes import Lanes, shift_unsigned
from somchip.hwmodel.draws import GOLDEN, MIX32, MIX64


@inlined
def fold(key: np.uint64, word: int) -> np.uint64:
    """Return a new key, made by hashing one more whole number into `key`."""
    key = key + np.uint64(word + 1) * GOLDEN
    key = (key ^ (key >> np.uint64(30))) * MIX64[0]
    key = (key ^ (key >> np.uint64(27))) * MIX64[1]
    return key ^ (key >> np.uint64(31))


@inlined
def draw(key: Any) -> Any:
    """Return 32 random bits made from the low half of a key."""
    bits = np.uint32(stir(key) * MIX32[0])
    bits = np.uint32((bits ^ (bits >> 13)) * MIX32[1])
    return bits ^ (bits >> 16)


@inlined
def stir(key: Any) -> Any:
    """Return the first step of `draw`.

    It distributes over ``^``, so keys can be stirred in advance.
    """
    return np.uint32(key) ^ (np.uint32(key) >> np.uint32(16))


@inlined
def draw_lanes(stirred: Lanes) -> Lanes:
    """Return 32 random bits in each lane, from keys that have been through `stir`."""
    keys = stirred * MIX32[0]
    keys = (keys ^ shift_unsigned(keys, 13)) * MIX32[1]
    return keys ^ shift_unsigned(keys, 16)
