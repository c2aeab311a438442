"""What each population asks of the chip that it is put on."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.biases import Learning, Neuron
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.units import Rate
from somchip.mapping.connect import Connections
from somchip.mapping.depressing import Needs, gather_needs
from somchip.mapping.network import Network, Pin, Projection
from somchip.mapping.thrift import volley


class Wish(NamedTuple):
    """The value that someone needs a shared bias to have."""

    value: object
    asker: str


@dataclass(frozen=True, eq=False)
class Demand:
    """A population's size, its most plastic synapses on one neuron, and the biases it needs.

    `volley` is how many events it receives if each of its sources fires once, and
    `excitatory` what it needs of those slots.
    """

    population: str
    size: int
    plastic: int
    wishes: dict[str, Wish]
    pin: Pin | None
    shape: tuple[int, ...]
    volley: int
    excitatory: Needs


def gather_demands(
    network: Network, connections: Sequence[Connections], uneven: Collection[str]
) -> tuple[Demand, ...]:
    """One demand per population. Projections that cannot meet on one neuron are refused.

    The populations in `uneven` need trim for their injection.
    """
    demands = []
    for name, population in network.populations.items():
        plastic = np.zeros(population.size, np.int64)
        incoming = [made for made in connections if made.projection.target == name]
        for made in incoming:
            if made.projection.kind == "plastic":
                plastic += made.projection.synapses * np.bincount(made.post, minlength=plastic.size)
        shape, wishes = population.shape or (population.size,), gather_wishes(network, name)
        most, events = int(plastic.max()), volley(network, connections, name)
        needs = gather_needs(incoming, uneven=name in uneven)
        demands.append(
            Demand(name, population.size, most, wishes, population.pin, shape, events, needs)
        )
    return tuple(demands)


def clash(wishes: dict[str, Wish], others: dict[str, Wish]) -> str | None:
    """Why two sets of wishes cannot share a chip, or None if they can."""
    for bias, wish in wishes.items():
        other = others.get(bias, wish)
        if not _same(other.value, wish.value):
            return (
                f"{wish.asker} needs {bias} {wish.value} and {other.asker} needs {other.value}, "
                "but a chip has one such bias"
            )
    return None


def gather_wishes(network: Network, name: str) -> dict[str, Wish]:
    """The biases that a population and the projections into it need."""
    population, asker = network.populations[name], f"population '{name}'"
    wishes = {key: Wish(getattr(population, key), asker) for key in Neuron.model_fields}
    for projection in network.projections:
        if projection.target == name:
            asker = f"projection '{projection.label}'"
            asked = {bias: Wish(value, asker) for bias, value in _synapse_biases(projection)}
            if reason := clash(wishes, asked):
                raise SomchipError(f"{reason}, and both end on '{name}'. Give them the same value.")
            wishes = asked | wishes
    return wishes


def _synapse_biases(projection: Projection) -> Iterator[tuple[str, object]]:
    yield f"{projection.kind} tau", projection.tau
    yield f"{projection.kind} rise", f"{projection.rise_ms:.9g} ms"
    if projection.kind == "plastic":
        yield "plastic weight", projection.weight
        yield "plastic low", projection.low
        for key in Learning.model_fields:
            yield f"learning.{key}", getattr(projection.learning, key)


def _same(one: object, other: object) -> bool:
    """Equal, but for the rounding that rescaling a population leaves."""
    if isinstance(one, Rate) and isinstance(other, Rate):
        one, other = one.hz, other.hz
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return one == other
