"""What each population asks of the chip that it is put on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.biases import Learning, Neuron
from somchip.hwmodel.errors import SomchipError
from somchip.mapping.connect import Connections
from somchip.mapping.network import Network, Population, Projection


class Wish(NamedTuple):
    """The value that someone needs a shared bias to have."""

    value: object
    asker: str


@dataclass(frozen=True, eq=False)
class Demand:
    """A population's size, its most plastic synapses on one neuron, and the biases it needs."""

    population: str
    size: int
    plastic: int
    wishes: dict[str, Wish]


def gather_demands(network: Network, connections: Sequence[Connections]) -> tuple[Demand, ...]:
    """One demand per population. Projections that cannot meet on one neuron are refused."""
    return tuple(
        _demand(name, population, [c for c in connections if c.projection.target == name])
        for name, population in network.populations.items()
    )


def clash(wishes: dict[str, Wish], others: dict[str, Wish]) -> str | None:
    """Why two sets of wishes cannot share a chip, or None if they can."""
    for bias, wish in wishes.items():
        other = others.get(bias, wish)
        if other.value != wish.value:
            return (
                f"{wish.asker} needs {bias} {wish.value} and {other.asker} needs {other.value}, "
                "but a chip has one such bias"
            )
    return None


def _demand(name: str, population: Population, incoming: list[Connections]) -> Demand:
    asker = f"population '{name}'"
    wishes = {key: Wish(getattr(population, key), asker) for key in Neuron.model_fields}
    plastic = np.zeros(population.size, np.int64)
    for connections in incoming:
        projection = connections.projection
        asker = f"projection '{projection.label}'"
        asked = {bias: Wish(value, asker) for bias, value in _synapse_biases(projection)}
        if reason := clash(wishes, asked):
            raise SomchipError(f"{reason}, and both end on '{name}'. Give them the same value.")
        wishes = asked | wishes
        if projection.kind == "plastic":
            plastic += projection.synapses * np.bincount(connections.post, minlength=plastic.size)
    return Demand(name, population.size, int(plastic.max()), wishes)


def _synapse_biases(projection: Projection) -> Iterator[tuple[str, object]]:
    yield f"{projection.kind} tau", projection.tau
    yield f"{projection.kind} rise", f"{projection.rise_ms:.9g} ms"
    if projection.kind == "plastic":
        yield "plastic weight", projection.weight
        yield "plastic low", projection.low
        for key in Learning.model_fields:
            yield f"learning.{key}", getattr(projection.learning, key)
