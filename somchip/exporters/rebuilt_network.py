"""Rebuild a `Network` from a deployment, to serve as its floating-point reference.

Every synapse becomes a fixed connection with its mean weight, a plastic one at the state that it
has learned. With a profile, what calibration added to make up for mismatch is taken out again.

A *deployment* is a compiled network, and a *profile* is its board's measured mismatch.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from somchip.exporters.estimated import EstimatedPopulation
from somchip.hwmodel.biases import INHIBITORY
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.units import Rate, Time
from somchip.mapping.network import Network, Population, Projection


def rebuild_network(deployment: Deployment, profile: Profile | None) -> Network:
    """Return a network of identical neurons that does what a deployment is meant to."""
    populations: dict[str, Population] = {}
    projections: list[Projection] = []
    for name in deployment.populations:
        estimated = EstimatedPopulation(deployment, profile, name)
        populations[name] = _population(estimated)
        projections += _projections(deployment, name, estimated)
    return Network(
        inputs={name: lines.size for name, lines in deployment.inputs.items()},
        populations=populations,
        projections=tuple(projections),
        sources=deployment.sources,
        stretch=deployment.stretch,
    )


def _population(estimated: EstimatedPopulation) -> Population:
    """Return the population, with each neuron scaled to the nominal threshold."""
    neuron = estimated.biases.neuron
    rests = estimated.rest * neuron.threshold / estimated.threshold  # the leak is part of these
    own = {"tau_m": _time(estimated.tau_m_ms.mean()), "leak": Rate("0 /s"), "injection": rests}
    return Population.model_validate({**dict(neuron), **own, "size": rests.size})


def _projections(
    deployment: Deployment, name: str, estimated: EstimatedPopulation
) -> Iterator[Projection]:
    """Yield a projection for each sender and synapse class that reaches a population."""
    scale = estimated.biases.neuron.threshold / estimated.threshold[:, None]
    for source, senders in {**deployment.inputs, **deployment.populations}.items():
        for number, stage in enumerate(estimated.biases.filters):
            slowed = float(estimated.tau_synapse[:, number].mean())
            charges = np.abs(estimated.received(senders, number)) * scale
            if strongest := float(charges.max()):
                keys: dict[str, Any] = {
                    "from": source,
                    "to": name,
                    "connect": charges.T / strongest,
                }
                yield Projection(
                    **keys,
                    kind="inhibitory" if number == INHIBITORY else "excitatory",
                    weight=strongest / (stage.rise_ms * slowed),
                    tau=_time(stage.tau.ms * slowed),
                    rise=stage.rise and _time(stage.rise.ms * slowed),
                )


def _time(ms: float) -> Time:
    """Return milliseconds as a `Time`, rounded to six significant digits."""
    return Time(f"{ms:.6g} ms")
