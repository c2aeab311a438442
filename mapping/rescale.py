"""The first compiler stage: rewrite populations so that more of them can share a chip's biases.

A chip has one injection, so what a neuron needs beyond it becomes trim. And the neuron is linear
below threshold, so scaling its potentials, currents and incoming weights by one factor changes no
spike, and may give it the biases of another population.

*Biases* are the settings that a whole chip shares, *injection* is a constant current, and *trim* is
a steady train of events to one neuron.
"""

import numpy as np

from somchip.hwmodel.biases import Neuron
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import Rate
from somchip.mapping.demands import bias_conflict, required_biases
from somchip.mapping.network import Network, Population, Projection


def share_injection(network: Network) -> tuple[Network, dict[str, Floats]]:
    """Return the network with one injection for each population, and what each neuron then lacks.

    The second is an array by population name, only for populations in which a neuron lacks any.

    Trim can only add, so the shared value is the lowest. Populations that are otherwise alike get
    the same one, which lets them share a chip.
    """
    populations, offsets = dict(network.populations), {}
    for name, population in network.populations.items():
        if not isinstance(population.injection, tuple):
            continue
        alike = [
            each.injection for each in network.populations.values() if _alike(each, population)
        ]
        lowest = min(min(each) for each in alike if isinstance(each, tuple))
        fixed = [each for each in alike if not isinstance(each, tuple) and each <= lowest]
        shared = max(fixed, default=lowest)
        populations[name] = population.model_copy(update={"injection": shared})
        if (lacking := np.array(population.injection) - shared).any():
            offsets[name] = lacking
    return network.model_copy(update={"populations": populations}), offsets


def _alike(one: Population, other: Population) -> bool:
    """Return whether two populations have the same neuron parameters, apart from injection."""
    keys = Neuron.model_fields.keys() - {"injection"}
    return all(getattr(one, key) == getattr(other, key) for key in keys)


_LEVELS = ("threshold", "reset", "floor", "injection", "noise", "adaptation")


def rescale_populations(network: Network) -> tuple[Network, dict[str, float]]:
    """Rescale populations so that they can share a chip with earlier ones.

    Return the new network, and the factor of each population that was rescaled.
    """
    factors: dict[str, float] = {}
    leaders: dict[float, list[str]] = {}
    for name, population in network.populations.items():
        for threshold, others in leaders.items():
            factor = threshold / population.threshold
            scaled = network if factor == 1 else _scaled(network, name, factor)
            biases = required_biases(scaled, name)
            if any(not bias_conflict(required_biases(scaled, other), biases) for other in others):
                network = scaled
                factors |= {name: factor} if factor != 1 else {}
                break
        else:
            leaders.setdefault(population.threshold, []).append(name)
    return network, factors


def _scaled(network: Network, name: str, factor: float) -> Network:
    """Return the network with one population's potentials and incoming weights scaled."""

    def scaled(projection: Projection) -> Projection:
        """Return the projection scaled if it ends on the population, and otherwise unchanged."""
        if projection.target != name:
            return projection
        changes: dict[str, object] = {"weight": projection.weight * factor}
        if projection.kind == "plastic":
            rule = projection.learning
            changes["learning"] = rule.replace(theta_v=rule.theta_v * factor)
        return projection.model_copy(update=changes)

    population = network.populations[name]
    levels = {key: getattr(population, key) * factor for key in _LEVELS}
    population = population.replace(leak=Rate(f"{population.leak.hz * factor!r} /s"), **levels)
    return network.model_copy(
        update={
            "populations": network.populations | {name: population},
            "projections": tuple(map(scaled, network.projections)),
        }
    )
