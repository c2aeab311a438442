"""The compiler stage that finds projections which a chip's hard wires can make exactly.

The wires join all neurons of the array, used or not, so only a population that fills the array can
use them.

All wires of one kind have the same weight, a *bias* of the chip. They need no rows in the mapper's
routing table.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel.biases import Wiring
from somchip.hwmodel.board import Board
from somchip.hwmodel.profile import Estimates
from somchip.mapping.connect import Connections
from somchip.mapping.demands import Demand, bias_conflict, slot_shortage
from somchip.mapping.matching import usable_rows
from somchip.mapping.network import Pin, ProjectionKind


@dataclass(frozen=True, eq=False)
class Wired:
    """The wiring biases of one chip, and the connections that they make."""

    wiring: Wiring
    connections: tuple[Connections, ...]


def match_wires(
    connections: Sequence[Connections],
    demands: Sequence[Demand],
    board: Board,
    estimates: Estimates | None,
) -> tuple[tuple[Demand, ...], dict[int, Wired]]:
    """Return the demands, with hard-wired populations pinned, and the wiring by chip number.

    Chips that use no hard wires have no entry.
    """
    layout, wanted = board.layout, {demand.population: demand for demand in demands}
    willing = [
        made
        for made in connections
        if made.projection.wired
        and not made.projection.depression
        and 0 < made.weight.max(initial=0) <= board.ranges.weight[1]
    ]
    if not board.extras.wires:  # the wires' filter is then not that of the slots, so nothing mixes
        ends = Counter((made.projection.target, made.projection.kind) for made in connections)
        willing = [m for m in willing if ends[m.projection.target, m.projection.kind] == 1]
    wired: dict[int, Wired] = {}
    for array in demands:
        if array.size != layout.first_pool_neuron or array.pin not in _whole_array(array):
            continue
        possible = (each for each in _neighbours(willing, array) if each.wiring.fits(board))
        found = next(possible, Wired(Wiring(), ()))
        pools = (each for each in wanted.values() if each.size == layout.pool and not each.pin)
        pool, found = next(_pools(willing, array, pools, found), (None, found))
        others = [each for each in wanted.values() if each is not array]
        chip = next(_free_chips(array, pool, others, board, estimates), None)
        if found.connections and chip is not None:
            wired[chip] = found
            wanted[array.population] = replace(array, pin=Pin(chip=(chip,), neuron=0))
            if pool:
                wanted[pool.population] = replace(pool, pin=Pin(chip=(chip,), neuron=array.size))
    return tuple(wanted.values()), wired


def _whole_array(array: Demand) -> tuple[Pin | None, ...]:
    """Return the pins that still let a population lie along the wires."""
    chip = array.pin.chip[:1] if array.pin else (0,)
    return None, Pin(chip=chip), Pin(chip=chip, neuron=0)


def _between(
    connections: Sequence[Connections], source: Demand, target: Demand, kind: ProjectionKind
) -> Iterator[Connections]:
    """Yield the connections of one kind from one population to another."""
    for made in connections:
        projection = made.projection
        ends = (projection.source, projection.target) == (source.population, target.population)
        if ends and projection.kind == kind:
            yield made


def _neighbours(connections: Sequence[Connections], array: Demand) -> Iterator[Wired]:
    """Yield the wiring for each recurrent projection that the neighbour wires can make."""
    reach, gap = len(Wiring().neighbours), np.abs(np.subtract.outer(*[np.arange(array.size)] * 2))
    for made in _between(connections, array, array, "excitatory"):
        matrix = np.zeros(gap.shape)
        matrix[made.pre, made.post] = made.weight
        weights = np.zeros(array.size)
        weights[:reach] = matrix[0, :reach]
        for closed, steps in ((False, gap), (True, np.minimum(gap, array.size - gap))):
            # The tail of a Gaussian never ends, but is far below what a mapper row could carry.
            if np.allclose(matrix, weights[steps], rtol=0, atol=1e-4 * matrix.max()):
                yield Wired(Wiring(neighbours=weights[:reach].tolist(), closed=closed), (made,))


def _pools(
    connections: Sequence[Connections], array: Demand, pools: Iterator[Demand], found: Wired
) -> Iterator[tuple[Demand, Wired]]:
    """Yield each pool that is joined to the array all to all, with the wiring that then results."""
    for pool in pools:
        shared = {bias: required for bias, required in pool.biases.items() if bias != "injection"}
        weights, taken = {}, found.connections
        for bias, candidates in (
            ("to_pool", _between(connections, array, pool, "excitatory")),
            ("from_pool", _between(connections, pool, array, "inhibitory")),
        ):
            for made in candidates:
                if made.weight.size == array.size * pool.size and not np.ptp(made.weight):
                    weights[bias], taken = float(made.weight[0]), (*taken, made)
                    break
        if weights and not bias_conflict(array.biases, shared):
            wiring = found.wiring.replace(pool_injection=pool.biases["injection"].value, **weights)
            yield replace(pool, biases=shared), Wired(wiring, taken)


def _free_chips(
    array: Demand,
    pool: Demand | None,
    others: Sequence[Demand],
    board: Board,
    estimates: Estimates | None,
) -> Iterator[int]:
    """Yield the chips that nothing else is pinned to, and on which all the needed neurons work."""
    if slot_shortage([array.excitatory, (pool or array).excitatory], 0, board.layout):
        return
    taken = {chip for other in others if other.pin for chip in other.pin.chip}
    size, plastic = (
        array.size + (pool.size if pool else 0),
        max(array.plastic, (pool or array).plastic),
    )
    # A chip that was not measured would make the profile useless.
    chips = estimates.alive.size // board.layout.neurons if estimates else board.chips
    for chip in array.pin.chip if array.pin else range(chips):
        usable = usable_rows(board.layout, estimates, chip, 0, plastic) % board.layout.neurons
        if chip not in taken and np.isin(np.arange(size), usable).all():
            yield chip
