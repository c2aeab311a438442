"""Counter-based random numbers: each draw is a hash of the numbers that say what it is for.

Nothing here has state. So neither the order of draws, nor threads, nor the way a run is cut into
pieces can change a draw.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somchip.hwmodel import portable
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats

Keys = NDArray[np.uint64]

# SplitMix64 (Steele, Lea and Flood 2014) folds words into a key.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIX64 = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
# The finaliser of MurmurHash3 makes the draws of a running chip, which must fit vector lanes.
MIX32 = (0x85EBCA6B, 0xC2B2AE35)


class Stream(IntEnum):
    """What a draw is for. The values are part of the arithmetic and never change."""

    MISMATCH = 1
    NOISE = 2
    MAPPER = 3
    CONNECTIONS = 4
    FIRST_STATES = 5
    STIMULUS = 6
    CALIBRATION = 7
    SOURCES = 8


def check_seed(name: str, value: int) -> None:
    """Refuse a seed or chip number that does not fit a key."""
    if not isinstance(value, int | np.integer) or not 0 <= value < 2**63:
        raise SomchipError(f"{name} must be a whole number from 0 to 2^63 - 1; it is {value}.")


def key(*words: ArrayLike) -> Keys:
    """Return 64-bit keys (at least 1-D) hashed from whole numbers, or arrays that broadcast."""
    return fold(np.zeros(1, np.uint64), *words)


def fold(keys: Keys, *words: ArrayLike) -> Keys:
    """Return new keys, made by hashing more whole numbers into existing keys."""
    for word in words:
        keys = keys + (np.atleast_1d(word).astype(np.uint64) + np.uint64(1)) * GOLDEN
        keys = (keys ^ (keys >> np.uint64(30))) * MIX64[0]
        keys = (keys ^ (keys >> np.uint64(27))) * MIX64[1]
        keys = keys ^ (keys >> np.uint64(31))
    return keys


def uniform(keys: Keys) -> Floats:
    """Return one uniform value in [0, 1) for each key."""
    return (keys >> np.uint64(11)).astype(np.float64) / 2.0**53


def normal(keys: Keys) -> Floats:
    """Return one standard normal value for each key, by Marsaglia's polar method."""
    flat = keys.ravel()
    values = np.empty(flat.size)
    waiting = np.arange(flat.size)
    attempt = 0
    while waiting.size:
        x, y = (2 * uniform(fold(flat[waiting], 2 * attempt + axis)) - 1 for axis in (0, 1))
        square = x * x + y * y
        inside = (square > 0) & (square < 1)
        square = square[inside]
        values[waiting[inside]] = x[inside] * np.sqrt(-2 * portable.log(square) / square)
        waiting = waiting[~inside]
        attempt += 1
    return values.reshape(keys.shape)
