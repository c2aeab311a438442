"""Sorts routes by source, and gathers those that reach the same vector of cells into bundles.

The kernel delivers an event to all the synapses of a bundle with a few vector instructions.

A *route* is one connection in the form that the *kernel*, the compiled simulation loop, reads. A
*cell* is a neuron's place in the kernel's memory.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.memory import LANES, Bundles, Routes
from somchip.hwmodel.fixedpoint import LIMIT
from somchip.hwmodel.records import Bools, Int32s, Ints

#: The fewest routes in a bundle. A single route is as fast by itself, and far smaller.
_LEAST_COMPANY = 2


class SourcedRoutes(NamedTuple):
    """Routes, and the number of each one's source."""

    source: Ints
    routes: NDArray[np.void]

    def select(self, chosen: Bools | Ints) -> "SourcedRoutes":
        """Return the routes that a mask or an array of indices selects."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return SourcedRoutes(
            self.source[rows], self.routes.take(rows)
        )  # indexing records is slower


def lay_out(
    neurons: int,
    sources: int,
    batches: Iterable[tuple[SourcedRoutes, SourcedRoutes]],
    synapses: int,
    *,
    binary: bool,
) -> tuple[Routes, Ints]:
    """Return the kernel's routes, and each plastic synapse's index in `KernelState.states`.

    Each batch holds the fixed and the plastic routes of some sources. Batches come in ascending
    order of source.
    """
    paths, middle = at.HALVES * sources, at.second_half(neurons)

    def by_path(sourced: SourcedRoutes, cell: str) -> SourcedRoutes:
        """Return the routes keyed by path: their source, and the thread's half they reach."""
        source, routes = sourced
        return SourcedRoutes(at.HALVES * source + (routes[cell] >= middle), routes)

    weights, bundled, learning = _Weights(neurons), [], []
    for fixed, plastic in batches:
        bundled.append(_bundle_fixed(paths, by_path(merged(fixed), "stage"), weights))
        learning.append(by_path(plastic, "cell"))
    parts, alone = zip(*bundled, strict=True)
    fixed_bundles = Bundles(
        np.sum([part.first for part in parts], axis=0),
        np.concatenate([part.heads for part in parts]),
        _aligned([part.lanes for part in parts]),
    )
    plastic_bundles, plastic, places = _bundle_plastic(paths, joined(learning), synapses, binary)
    loose = (*grouped(paths, joined(alone)), *grouped(paths, plastic))
    return Routes(*loose, fixed_bundles, plastic_bundles, _aligned(weights.parts)), places


def _aligned(parts: list[Int32s]) -> Int32s:
    """Return the arrays concatenated, in memory that is aligned to a cache line."""
    return np.concatenate(parts, out=at.aligned_zeros(sum(part.size for part in parts)))


def tallies(sources: int, rows: SourcedRoutes, chips: int) -> Bundles:
    """Return bundles that count how many of each source's `ORDERED_ROW`s pass to each chip."""
    random = rows.routes["chance"] < at.ALWAYS
    pair = rows.source * chips + rows.routes["chip"]
    pairs, group = np.unique(pair, return_inverse=True)
    vectors = np.maximum(-(-np.bincount(group[random], minlength=pairs.size) // LANES), 1)
    sender, chip = np.divmod(pairs.repeat(vectors), chips)
    heads, starts = np.zeros(sender.size, at.BUNDLE_HEAD), np.cumsum(vectors) - vectors
    heads["cell"], heads["sure"][starts] = chip, np.bincount(group[~random], minlength=pairs.size)
    lanes = at.aligned_zeros(sender.size * at.FIXED_BUNDLE_SIZE)
    vector, lane = np.divmod(_ranks(pair[random]), LANES)
    bundle = starts[group[random]] + vector
    heads["maybe"][bundle] = True
    _set_draws(lanes, bundle, lane, rows.routes[random])
    return Bundles(_starts(sources, sender), heads, lanes)


def stirred(keys: NDArray[np.unsignedinteger[Any]]) -> Int32s:
    """Return the low 32 bits of each key after the first step of the kernel's random hash."""
    low = keys.astype(np.uint32)
    return (low ^ (low >> 16)).astype(np.int32)


def merged(fixed: SourcedRoutes) -> SourcedRoutes:
    """Return fixed routes with all certain ones from one source to one stage summed into one.

    Fixed synapses are linear, so this changes no result.
    """
    is_certain = fixed.routes["chance"] == at.ALWAYS
    certain, random = fixed.select(is_certain), fixed.select(~is_certain)
    pair = certain.source << 32 | certain.routes["stage"]
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    sums = certain.select(first)
    # Just past the limit is as good as any larger sum: it saturates, and is counted.
    sums.routes["weight"] = np.minimum(np.bincount(group, certain.routes["weight"]), LIMIT + 1)
    return joined([sums, random])


def joined(parts: Sequence[SourcedRoutes]) -> SourcedRoutes:
    """Return the routes of several parts, concatenated."""
    if len(parts) == 1:
        return parts[0]
    return SourcedRoutes(
        np.concatenate([part.source for part in parts]),
        np.concatenate([part.routes for part in parts], dtype=parts[0].routes.dtype),
    )


def grouped(sources: int, sourced: SourcedRoutes) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """Return the index at which each source's routes begin, and the routes sorted by source."""
    source, routes = sourced.select(np.argsort(sourced.source, kind="stable"))
    return _starts(sources, source), routes


def _starts(sources: int, source: Ints) -> NDArray[np.uint64]:
    """Return where each source begins in the sorted array `source`, and where the last ends."""
    return np.searchsorted(source, np.arange(sources + 1)).astype(np.uint64)


def sorted_ranks(keys: Ints) -> Ints:
    """Return, for each key, how many equal keys come before it. Equal keys must be adjacent."""
    position, is_first = np.arange(keys.size), np.diff(keys, prepend=-1) != 0
    return np.asarray(position - np.maximum.accumulate(position * is_first))


def _ranks(keys: Ints) -> Ints:
    """Return, for each key, how many equal keys come before it. The keys may be in any order."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty_like(keys)
    ranks[order] = sorted_ranks(keys[order])
    return ranks


def _gather(sources: int, source: Ints, cell: Ints, layer: Ints, size: int) -> tuple[Bundles, Ints]:
    """Return empty bundles for some routes, and each route's bundle, or -1 if it has none.

    A layer tells apart the routes from one source to one cell, which need a bundle each. `size` is
    the number of int32 values in a bundle.
    """
    layers, vectors = int(layer.max(initial=0)) + 1, int(cell.max(initial=0)) // LANES + 1
    keys = (source * vectors + cell // LANES) * layers + layer
    distinct, group, company = np.unique(keys, return_inverse=True, return_counts=True)
    kept = company >= _LEAST_COMPANY
    sender, vector = np.divmod(distinct[kept] // layers, vectors)
    heads = np.zeros(sender.size, at.BUNDLE_HEAD)
    heads["cell"] = vector * LANES
    bundles = Bundles(_starts(sources, sender), heads, at.aligned_zeros(sender.size * size))
    return bundles, np.where(kept, np.cumsum(kept) - 1, -1)[group]


def _set_draws(lanes: Int32s, bundle: Ints, lane: Ints, routes: NDArray[np.void]) -> None:
    """Put random routes into lanes of fixed bundles. The other lanes never pass."""
    fields = lanes.reshape(-1, at.FIXED_BUNDLE_SIZE)
    fields[:, at.CHANCE : at.CHANCE + LANES] = -at.TOP_BIT
    fields[bundle, at.KEY + lane] = stirred(routes["key"])
    fields[bundle, at.CHANCE + lane] = routes["chance"] - at.TOP_BIT


class _Weights:
    """`Routes.weights` as it grows: zeros, the usual weight of each cell, and other vectors."""

    def __init__(self, neurons: int) -> None:
        self._usual = at.new_cells(neurons) - 1
        self.parts = [np.zeros(LANES, np.int32), self._usual]

    def is_usual(self, stage: Ints, weight: Int32s) -> Bools:
        """Return a mask of the weights that equal their cell's usual weight.

        A cell with no usual weight yet takes one of these.
        """
        unset = np.flatnonzero(self._usual[stage] < 0)
        self._usual[stage[unset]] = weight[unset]
        return np.asarray(self._usual[stage] == weight)

    def add(self, places: NDArray[np.uint32], bundle: Ints, stage: Ints, weight: Int32s) -> None:
        """Give some bundles a vector of their own, and note its place."""
        owners, vector = np.unique(bundle, return_inverse=True)
        places[owners] = sum(map(len, self.parts)) + LANES * np.arange(owners.size)
        self.parts.append(np.zeros(owners.size * LANES, np.int32))
        self.parts[-1][vector * LANES + stage % LANES] = weight


def _bundle_fixed(
    sources: int, fixed: SourcedRoutes, weights: _Weights
) -> tuple[Bundles, SourcedRoutes]:
    """Return the bundles of some fixed routes, and the routes that are left outside them."""
    routes = fixed.routes
    stage, random = routes["stage"].astype(np.int64), routes["chance"] < at.ALWAYS
    layer = _ranks((fixed.source << 32 | stage) << 1 | random)
    bundles, number = _gather(sources, fixed.source, stage, layer, at.FIXED_BUNDLE_SIZE)
    sure, maybe = (np.flatnonzero((number >= 0) & kind) for kind in (~random, random))

    bundle = number[maybe]
    _set_draws(bundles.lanes, bundle, stage[maybe] % LANES, routes.take(maybe))

    # A cell mostly gets its random events through one synapse, whatever their source. An empty
    # lane never passes, so most bundles can share a vector of those usual weights.
    weight, heads = routes["weight"], bundles.heads
    heads["maybe"][bundle] = LANES + heads["cell"][bundle]
    unusual = np.zeros(heads.size, bool)
    unusual[bundle[~weights.is_usual(stage[maybe], weight[maybe])]] = True
    for name, chosen in (("sure", sure), ("maybe", maybe[unusual[bundle]])):
        weights.add(heads[name], number[chosen], stage[chosen], weight[chosen])
    return bundles, fixed.select(number < 0)


def _bundle_plastic(
    sources: int, plastic: SourcedRoutes, synapses: int, binary: bool
) -> tuple[Bundles, SourcedRoutes, Ints]:
    """Return the plastic bundles, the routes left outside them, and the index of each state.

    Only graded synapses that one certain row feeds go into bundles.
    """
    depresses = plastic.routes["depth"] > 0
    depressing, plastic = plastic.select(depresses), plastic.select(~depresses)
    synapse = plastic.routes["synapse"]
    simple = (np.bincount(synapse, minlength=synapses)[synapse] == 1) & (not binary)
    simple &= plastic.routes["chance"] == at.ALWAYS
    source, routes = plastic.select(simple)
    cell = routes["cell"].astype(np.int64)
    bundles, number = _gather(
        sources, source, cell, _ranks(source << 32 | cell), at.PLASTIC_BUNDLE_SIZE
    )
    taken = number >= 0
    routes, lane, number = routes[taken], cell[taken] % LANES, number[taken]
    for field, values in {
        at.LOW: routes["low"],
        at.SPAN: routes["high"] - routes["low"],
        at.JUMP_UP: routes["a"],
        at.JUMP_DOWN: routes["b"],
    }.items():
        bundles.lanes[number * at.PLASTIC_BUNDLE_SIZE + lane + field] = values

    start = bundles.heads.size * LANES
    places = start + np.arange(synapses)
    places[routes["synapse"]] = number * LANES + lane
    loose = plastic.select(places[synapse] >= start)
    loose.routes["synapse"] += start
    return bundles, joined([loose, depressing]), places
