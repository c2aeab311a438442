"""Layers of current-based (CUBA) LIF neurons, from which NIR and fixed-point Lava are written.

A *deployment* is the compiled network, and a *profile* is its board's measured mismatch.
"""

from collections.abc import Callable
from dataclasses import dataclass

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.impulse_response import step_share
from somchip.hwmodel.profile import Profile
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
        current_decay: The share that the current u loses in a step, as `leak` is for v.
        bias: What is added to each neuron's v in every step.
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


def deployment_notes(deployment: Deployment, profile: Profile | None) -> list[str]:
    """Return the notes on what no export of a network to NIR or Lava carries."""
    calibrated, stretch = deployment.calibrated_for is not None, deployment.stretch
    notes = {
        "The wait for the bus: a spike arrives in the next step.": deployment.board.mapper.queue,
        "The network's sources: send the input yourself.": deployment.sources,
        f"The network's own time: as on the chip, it is stretched {stretch} times.": stretch > 1,
        "Mismatch: the export is of the chip as designed, and is compared with that.": (
            not calibrated
        ),
        "The instance's mismatch, which the weights make up for: give its --profile.": (
            calibrated and not profile
        ),
    }
    return [note for note, applies in notes.items() if applies]
