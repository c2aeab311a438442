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
    """The value that a shared bias must have, and the population or projection that needs it."""

    value: object
    needed_by: str


@dataclass(frozen=True, eq=False)
class Demand:
    """What one population needs of a chip.

    Attributes:
        plastic: The most plastic synapses on one of its neurons.
        biases: The value that it needs for each shared bias.
        volley: How many events it receives if each of its sources fires once.
        excitatory: What it needs of the excitatory slots.
    """

    population: str
    size: int
    plastic: int
    biases: dict[str, Wish]
    pin: Pin | None
    shape: tuple[int, ...]
    volley: int
    excitatory: Needs


def gather_demands(
    network: Network, connections: Sequence[Connections], uneven: Collection[str]
) -> tuple[Demand, ...]:
    """Return each population's demand. Projections that cannot meet on one neuron are refused.

    The populations in `uneven` need trim for their injection.
    """
    demands = []
    for name, population in network.populations.items():
        plastic = np.zeros(population.size, np.int64)
        incoming = [made for made in connections if made.projection.target == name]
        for made in incoming:
            if made.projection.kind == "plastic":
                plastic += made.projection.synapses * np.bincount(made.post, minlength=plastic.size)
        shape, biases = population.shape or (population.size,), gather_wishes(network, name)
        most, events = int(plastic.max()), volley(network, connections, name)
        needs = gather_needs(incoming, uneven=name in uneven)
        demands.append(
            Demand(name, population.size, most, biases, population.pin, shape, events, needs)
        )
    return tuple(demands)


def clash(biases: dict[str, Wish], others: dict[str, Wish]) -> str | None:
    """Return why two sets of required biases cannot share a chip, or None if they can."""
    for bias, required in biases.items():
        other = others.get(bias, required)
        if not _same(other.value, required.value):
            return (
                f"{required.needed_by} needs {bias} {required.value} and "
                f"{other.needed_by} needs {other.value}, "
                "but a chip has one such bias"
            )
    return None


def gather_wishes(network: Network, name: str) -> dict[str, Wish]:
    """Return the biases that a population and the projections into it need, by name."""
    population, needed_by = network.populations[name], f"population '{name}'"
    biases = {key: Wish(getattr(population, key), needed_by) for key in Neuron.model_fields}
    for projection in network.projections:
        if projection.target == name:
            needed_by = f"projection '{projection.label}'"
            asked = {bias: Wish(value, needed_by) for bias, value in _synapse_biases(projection)}
            if reason := clash(biases, asked):
                raise SomchipError(f"{reason}, and both end on '{name}'. Give them the same value.")
            biases = asked | biases
    return biases


def _synapse_biases(projection: Projection) -> Iterator[tuple[str, object]]:
    yield f"{projection.kind} tau", projection.tau
    yield f"{projection.kind} rise", f"{projection.rise_ms:.9g} ms"
    if projection.kind == "plastic":
        yield "plastic weight", projection.weight
        yield "plastic low", projection.low
        for key in Learning.model_fields:
            yield f"learning.{key}", getattr(projection.learning, key)


def _same(one: object, other: object) -> bool:
    """Return whether two values are equal, apart from the rounding that rescaling leaves."""
    if isinstance(one, Rate) and isinstance(other, Rate):
        one, other = one.hz, other.hz
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return one == other
