"""Before the stages: a chip has one injection, so what a neuron needs beyond it becomes trim."""

import numpy as np

from somchip.hwmodel.biases import Neuron
from somchip.hwmodel.records import Floats
from somchip.mapping.network import Network, Population


def share_injection(network: Network) -> tuple[Network, dict[str, Floats]]:
    """Return the network with one injection for each population, and what each neuron then lacks.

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
    keys = Neuron.model_fields.keys() - {"injection"}
    return all(getattr(one, key) == getattr(other, key) for key in keys)
