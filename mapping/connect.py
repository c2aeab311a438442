"""The compiler stage that expands each projection's pattern into a list of connections.

It also draws the first states of plastic synapses.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats, Int32s
from somchip.mapping.network import DistanceProfile, Network, Projection

#: What one projection may span, and how many connections a network may have.
MAX_PAIRS, MAX_CONNECTIONS = 1 << 26, 1 << 25
_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Connections:
    """One projection's connections, in order of target and then source.

    `pre`, `post` and `weight` hold each connection's source index, target index and weight.
    """

    projection: Projection
    pre: Int32s
    post: Int32s
    weight: Floats

    @cached_property
    def distinct_weights(self) -> Floats:
        """The weights that occur, ascending."""
        found = [np.unique(part.weight) for part in self.pieces()]
        return np.unique(np.concatenate([np.empty(0), *found]))

    def pieces(self) -> Iterator["Connections"]:
        """Yield the connections in slices, so that work on millions needs little memory."""
        for start in range(0, self.weight.size, _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            yield Connections(self.projection, self.pre[some], self.post[some], self.weight[some])


def connect(network: Network, seed: int) -> tuple[Connections, ...]:
    """Return the connections of every projection. `seed` decides those made with a probability."""
    expected = sum(_expected(network, projection) for projection in network.projections)
    if expected > MAX_CONNECTIONS:
        raise SomchipError(
            f"the network has about {expected:,.0f} connections; the limit is "
            f"{MAX_CONNECTIONS:,}. Use sparser patterns, or smaller populations."
        )
    return tuple(
        _connections(network, projection, draws.key(draws.Stream.CONNECTIONS, seed, number))
        for number, projection in enumerate(network.projections)
    )


def first_levels(made: Connections, seed: int, number: int) -> Floats:
    """Return each synapse's first state, from 0 to 1. `number` is the projection's index."""
    wanted, each = made.projection.state, np.arange(made.pre.size * made.projection.synapses)
    keys = draws.key(draws.Stream.FIRST_STATES, seed, number, each)
    means: Floats | float = wanted.mean
    if wanted.matrix is not None:
        means = np.array(wanted.matrix)[made.pre, made.post].repeat(made.projection.synapses)
    levels = np.clip(means + wanted.sd * draws.normal(keys), 0, 1)
    return np.where(draws.uniform(keys) < levels, 1.0, 0.0) if wanted.binary else levels


def _expected(network: Network, projection: Projection) -> float:
    """Return how many connections a projection makes, without making them."""
    pattern, population = projection.connect, network.populations[projection.target]
    if isinstance(pattern, str) and pattern == "one-to-one":
        return population.size
    pairs = network.size(projection.source) * population.size
    if pairs > MAX_PAIRS:
        raise SomchipError(
            f"projection '{projection.label}' spans {pairs:,} pairs of neurons; "
            f"the limit is {MAX_PAIRS:,}. Split it, or use smaller populations."
        )
    if isinstance(pattern, DistanceProfile):
        return population.size * pattern.fan_out(population.shape or (population.size,))
    if isinstance(pattern, np.ndarray):
        return int(np.count_nonzero(pattern))
    return pairs * (1 if isinstance(pattern, str) else pattern)


def _connections(network: Network, projection: Projection, key: draws.Keys) -> Connections:
    """Return one projection's connections. `key` decides those made with a probability."""
    pattern, population = projection.connect, network.populations[projection.target]
    sources, targets = network.size(projection.source), population.size
    if isinstance(pattern, str) and pattern == "one-to-one":
        each = np.arange(targets, dtype=np.int32)
        return Connections(projection, each, each, np.full(targets, projection.weight))
    if isinstance(pattern, DistanceProfile):
        # It is symmetric, and quicker to read this way round.
        matrix = pattern.strengths(population.shape or (targets,)).T
    elif isinstance(pattern, np.ndarray):
        matrix = pattern
    elif isinstance(pattern, str):
        matrix = np.ones((sources, targets))
    else:
        keys = draws.fold(key, np.arange(sources)[:, None], np.arange(targets))
        matrix = (draws.uniform(keys) < pattern).astype(np.float64)
    made = matrix.T != 0
    weight = matrix.T[made]
    del matrix  # to save memory
    weight *= projection.weight
    post, pre = (
        np.broadcast_to(end, made.shape)[made]
        for end in np.indices(made.shape, np.int32, sparse=True)
    )
    return Connections(projection, pre, post, weight)
