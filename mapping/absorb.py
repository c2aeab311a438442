"""Stage 0: let weights absorb the differences between populations that they can.

The neuron is linear below threshold. Scaling all its potentials, currents and incoming weights by
one factor changes no spike, and may give it the biases of another population.
"""

from somchip.hwmodel.units import Rate
from somchip.mapping.demands import clash, gather_wishes
from somchip.mapping.network import Network, Projection

_LEVELS = ("threshold", "reset", "floor", "injection", "noise", "adaptation")


def absorb(network: Network) -> tuple[Network, dict[str, float]]:
    """Rescale populations so that they can share a chip with earlier ones.

    Return the new network, and the factor of each population that was rescaled.
    """
    factors: dict[str, float] = {}
    leaders: dict[float, list[str]] = {}
    for name, population in network.populations.items():
        for threshold, others in leaders.items():
            factor = threshold / population.threshold
            scaled = network if factor == 1 else _scaled(network, name, factor)
            biases = gather_wishes(scaled, name)
            if any(not clash(gather_wishes(scaled, other), biases) for other in others):
                network = scaled
                factors |= {name: factor} if factor != 1 else {}
                break
        else:
            leaders.setdefault(population.threshold, []).append(name)
    return network, factors


def _scaled(network: Network, name: str, factor: float) -> Network:
    """Return the network with one population's potentials and incoming weights multiplied by a
    factor.
    """

    def scaled(projection: Projection) -> Projection:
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
