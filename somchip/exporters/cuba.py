"""Layers of current-based (CUBA) LIF neurons, from which NIR and fixed-point Lava are written."""

from collections.abc import Callable
from dataclasses import dataclass

from somchip.hwmodel.impulse_response import step_share
from somchip.hwmodel.records import Floats

#: The share that a state loses in a step, as near as a tool comes to a time constant in ms.
Decay = Callable[[float], float]

FROZEN = "Learning: the weights are frozen."
DRAWS = "The mapper's random draws: each weight is its average."
NOISE = "The membrane's noise."


@dataclass(frozen=True, eq=False)
class CubaLayer:
    """Neurons that start and reset at 0, and fire above 1. A step of one tick does::

        u += weights @ spikes - current_decay * u
        v += u + bias - leak * v

    Attributes:
        weights: By the name of an input or a layer, shape (neurons, senders).
        reach: How far from 0 a tool must be able to hold u and v.
    """

    current_decay: float
    leak: float
    bias: Floats
    weights: dict[str, Floats]
    reach: float = 1


@dataclass(frozen=True, eq=False)
class CubaNetwork:
    """A network of CUBA layers: the size of each input, the layers, and notes on what is lost."""

    inputs: dict[str, int]
    layers: dict[str, CubaLayer]
    not_carried: list[str]


def exact_decay(tau_ms: float) -> float:
    """Return the share that a state loses in one tick. This is the `Decay` of floating point."""
    return float(step_share(tau_ms)[0])
