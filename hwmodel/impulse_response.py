"""The membrane potential after one input event, tick by tick, in floating point.

The neuron is taken not to fire.
"""

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel import portable
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS


def step_share(tau_ms: ArrayLike) -> Floats:
    """Return the share of the way to its target that a first-order stage goes in one tick."""
    return 1 - portable.exp(-TICK_MS / np.array(tau_ms, np.float64, ndmin=1))


def potentials(rise_ms: ArrayLike, fall_ms: ArrayLike, tau_m_ms: ArrayLike, ticks: int) -> Floats:
    """Return the membrane potential after an event of unit charge, shape (neurons, ticks).

    An event's charge, the integral of its current over ms, is its weight times the rise time.
    """
    rise, fall, membrane = step_share(rise_ms), step_share(fall_ms), step_share(tau_m_ms)
    first, second, voltage, trace = rise / TICK_MS, 0 * rise, 0 * rise, []
    for _ in range(ticks):
        step = (first - second) * fall
        voltage = voltage + (second + step / 2 - voltage) * membrane
        first, second = first * (1 - rise), second + step
        trace.append(voltage)
    return np.stack(trace, axis=1)
