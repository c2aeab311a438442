"""Sorts routes by source, and gathers those that reach the same vector of cells into bundles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.memory import Bundles, Routes
from somchip.hwmodel.fixedpoint import LIMIT
from somchip.hwmodel.records import Bools, Ints

#: Fewer routes than this are faster, and far smaller, one by one.
_LEAST_COMPANY = 4


class Sourced(NamedTuple):
    """Routes, and the number of each one's source."""

    source: Ints
    routes: NDArray[np.void]

    def select(self, chosen: Bools | Ints) -> "Sourced":
        """Some of the routes."""
        return Sourced(self.source[chosen], self.routes[chosen])


def lay_out(
    sources: int, fixed: Sourced, plastic: Sourced, synapses: int, *, binary: bool
) -> tuple[Routes, Ints]:
    """The kernel's routes, and the place of each synapse's state."""
    fixed_bundles, fixed = _bundle_fixed(sources, merged(fixed))
    plastic_bundles, plastic, places = _bundle_plastic(sources, plastic, synapses, binary)
    loose = (*grouped(sources, fixed), *grouped(sources, plastic))
    return Routes(*loose, fixed_bundles, plastic_bundles), places


def merged(fixed: Sourced) -> Sourced:
    """Fixed synapses are linear, so all certain routes from a source to a stage become one."""
    is_certain = fixed.routes["chance"] == at.ALWAYS
    certain, random = fixed.select(is_certain), fixed.select(~is_certain)
    pair = certain.source << 32 | certain.routes["stage"]
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    sums = certain.select(first)
    # Just past the limit is as good as any larger sum: it saturates, and is counted.
    sums.routes["weight"] = np.minimum(np.bincount(group, certain.routes["weight"]), LIMIT + 1)
    return joined([sums, random])


def joined(parts: list[Sourced]) -> Sourced:
    """All the routes of several parts."""
    return Sourced(
        np.concatenate([part.source for part in parts]),
        np.concatenate([part.routes for part in parts], dtype=parts[0].routes.dtype),
    )


def grouped(sources: int, sourced: Sourced) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """Where each source's routes begin, and the routes in order of source."""
    source, routes = sourced.select(np.argsort(sourced.source, kind="stable"))
    return _starts(sources, source), routes


def _starts(sources: int, source: Ints) -> NDArray[np.uint64]:
    return np.searchsorted(source, np.arange(sources + 1)).astype(np.uint64)


def _ranks(keys: Ints) -> Ints:
    """How many equal keys come before each."""
    order, ranks = np.argsort(keys, kind="stable"), np.empty_like(keys)
    ordered, position = keys[order], np.arange(keys.size)
    is_first = np.diff(ordered, prepend=-1) != 0
    ranks[order] = position - np.maximum.accumulate(position * is_first)
    return ranks


def _gather(sources: int, source: Ints, cell: Ints, layer: Ints) -> tuple[Bundles, Ints]:
    """Empty bundles, and each route's bundle or -1. Routes in one cell need different layers."""
    layers, vectors = int(layer.max(initial=0)) + 1, int(cell.max(initial=0)) // LANES + 1
    keys = (source * vectors + cell // LANES) * layers + layer
    distinct, group, company = np.unique(keys, return_inverse=True, return_counts=True)
    kept = company >= _LEAST_COMPANY
    sender, vector = np.divmod(distinct[kept] // layers, vectors)
    lanes = at.aligned_zeros(sender.size * at.BUNDLE_SIZE)
    bundles = Bundles(_starts(sources, sender), (vector * LANES).astype(np.uint32), lanes)
    return bundles, np.where(kept, np.cumsum(kept) - 1, -1)[group]


def _bundle_fixed(sources: int, fixed: Sourced) -> tuple[Bundles, Sourced]:
    stage, random = fixed.routes["stage"].astype(np.int64), fixed.routes["chance"] < at.ALWAYS
    layer = _ranks((fixed.source << 32 | stage) << 1 | random)
    bundles, number = _gather(sources, fixed.source, stage, layer)
    lane = number * at.BUNDLE_SIZE + stage % LANES
    sure, maybe = (number >= 0) & ~random, (number >= 0) & random
    bundles.lanes[lane[sure] + at.SURE] = fixed.routes["weight"][sure]
    for field, name in ((at.MAYBE, "weight"), (at.CHANCE, "chance"), (at.KEY, "key")):
        bundles.lanes[lane[maybe] + field] = fixed.routes[name][maybe].astype(np.int32)
    return bundles, fixed.select(number < 0)


def _bundle_plastic(
    sources: int, plastic: Sourced, synapses: int, binary: bool
) -> tuple[Bundles, Sourced, Ints]:
    """Bundles take graded synapses that one certain row feeds."""
    synapse = plastic.routes["synapse"]
    simple = (np.bincount(synapse, minlength=synapses)[synapse] == 1) & (not binary)
    simple &= plastic.routes["chance"] == at.ALWAYS
    source, routes = plastic.select(simple)
    cell = routes["cell"].astype(np.int64)
    bundles, number = _gather(sources, source, cell, _ranks(source << 32 | cell))
    taken = number >= 0
    routes, lane, number = routes[taken], cell[taken] % LANES, number[taken]
    for field, values in {
        at.LOW: routes["low"],
        at.SPAN: routes["high"] - routes["low"],
        at.JUMP_UP: routes["a"],
        at.JUMP_DOWN: routes["b"],
    }.items():
        bundles.lanes[number * at.BUNDLE_SIZE + lane + field] = values

    start = bundles.cell.size * LANES
    places = start + np.arange(synapses)
    places[routes["synapse"]] = number * LANES + lane
    loose = plastic.select(places[synapse] >= start)
    loose.routes["synapse"] += start
    return bundles, loose, places
