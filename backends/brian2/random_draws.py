"""Random numbers for Brian2 code, computed from a circuit's key and the tick.

Brian2's ``rand()`` has one state for the whole program, so two open backends would disturb each
other and their user. These draws have no state. They differ from the emulator's draws.
"""

from typing import Any

import brian2 as b2
import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel import draws
from somchip.hwmodel.records import Floats

# The 64-bit finaliser of MurmurHash3, applied once for each counter.
_MULTIPLIERS = (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53)
_CYTHON = f"""
cdef inline unsigned long long _scramble(unsigned long long bits):
    bits = (bits ^ (bits >> 33)) * {_MULTIPLIERS[0]}ULL
    bits = (bits ^ (bits >> 33)) * {_MULTIPLIERS[1]}ULL
    return bits ^ (bits >> 33)

cdef double draw(double key, double tick, double repeat):
    cdef unsigned long long bits = _scramble(<unsigned long long>key)
    bits = _scramble(bits + <unsigned long long>tick)
    bits = _scramble(bits + <unsigned long long>repeat)
    return <double>(bits >> 11) / 9007199254740992.0
"""
_NORMAL_CYTHON = """
cdef double normal_step(double size, double key, double tick):
    if size == 0:
        return 0
    return size * sqrt(-2 * log(1 - draw(key, tick, 0))) * cos(2 * M_PI * draw(key, tick, 1))
"""


def keys(stream: draws.Stream, seed: int, circuits: ArrayLike) -> Floats:
    """Return one random key for each circuit, as a whole number that a double holds exactly."""
    return (draws.key(stream, seed, circuits) >> np.uint64(11)).astype(np.float64)


def _draw(key: ArrayLike, tick: ArrayLike, repeat: ArrayLike) -> Floats:
    """Return uniform numbers in [0, 1). This is the numpy version of the Cython code above."""
    bits, shift = np.zeros(1, np.uint64), np.uint64(33)
    for word in (key, tick, repeat):
        bits = bits + np.asarray(word).astype(np.uint64)
        for multiplier in _MULTIPLIERS:
            bits = (bits ^ (bits >> shift)) * np.uint64(multiplier)
        bits ^= bits >> shift
    return np.asarray((bits >> np.uint64(11)) / 2.0**53).reshape(np.shape(key))


def _normal_step(size: ArrayLike, key: ArrayLike, tick: ArrayLike) -> Floats:
    """Return normal deviates with the standard deviation `size`, by Box and Muller's method."""
    radius = np.sqrt(-2 * np.log(1 - _draw(key, tick, 0)))
    return np.asarray(size * radius * np.cos(2 * np.pi * _draw(key, tick, 1)))


def _function(in_numpy: Any, in_cython: str, **options: Any) -> Any:
    """Return a Brian2 function of three numbers, with code for numpy and for Cython."""
    function = b2.Function(in_numpy, arg_units=[1, 1, 1], return_unit=1)
    function.implementations.add_implementation("numpy", in_numpy)
    function.implementations.add_implementation("cython", in_cython, **options)
    return function


#: ``draw(key, tick, repeat)`` is uniform in [0, 1). ``normal_step(size, key, tick)`` is normal.
NAMESPACE = {"draw": _function(_draw, _CYTHON, name="draw")}
NAMESPACE["normal_step"] = _function(_normal_step, _NORMAL_CYTHON, dependencies=dict(NAMESPACE))
