"""Versions of exp, log and power that give the same bits on every machine.

The library versions differ in the last bit between CPUs and releases. These use only operations
that IEEE 754 rounds exactly, so whatever feeds the integer model goes through them.
"""

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.records import Floats

_LN2 = 0.6931471805599453
_SQRT_HALF = 0.7071067811865476


def exp(x: ArrayLike) -> Floats:
    """Return e to the power x, with a relative error under 1e-13."""
    bounded = np.clip(np.asarray(x, dtype=np.float64), -800, 700)
    twos = np.rint(bounded / _LN2)
    rest = bounded - twos * _LN2
    series = np.ones_like(rest)
    for term in range(13, 0, -1):
        series = 1 + series * rest / term
    return np.asarray(np.ldexp(series, twos.astype(np.int32)))


def log(x: ArrayLike) -> Floats:
    """Return the natural logarithm of positive x, by the series of atanh."""
    mantissa, twos = np.frexp(np.asarray(x, dtype=np.float64))
    small = mantissa < _SQRT_HALF
    mantissa, twos = np.where(small, 2 * mantissa, mantissa), twos - small
    ratio = (mantissa - 1) / (mantissa + 1)
    series = np.zeros_like(ratio)
    for term in range(21, 0, -2):
        series = 1 / term + series * ratio * ratio
    return np.asarray(2 * ratio * series + twos * _LN2)


def power(x: Floats, exponent: float) -> Floats:
    """Return x to a positive exponent, for x of zero or more."""
    return np.where(x > 0, exp(exponent * log(np.where(x > 0, x, 1))), 0)
