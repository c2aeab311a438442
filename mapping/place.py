"""The compiler stage that gives every neuron a row, and every plastic connection its slots.

A *row* is a physical neuron, numbered across the board. A *slot* is one of that neuron's synapses.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import PlasticSynapses
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Ints
from somchip.mapping.connect import Connections
from somchip.mapping.demands import ChipPlan
from somchip.mapping.matching import Candidates
from somchip.mapping.network import Network


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a network lies on the board. Each field is keyed by name.

    Attributes:
        rows: The row of each member of a population.
        senders: The bus address of each member of a population or an input.
        plastic: The synapses of each plastic projection.
    """

    rows: dict[str, Ints]
    senders: dict[str, Ints]
    plastic: dict[str, PlasticSynapses]


def place(
    network: Network,
    connections: Sequence[Connections],
    chips: Sequence[ChipPlan],
    board: Board,
    estimates: Estimates | None,
) -> Placement:
    """Return each neuron's row and plastic slots: the best matched, or else the first."""
    free = [np.setdiff1d(chip.usable, chip.pinned) for chip in chips]
    rows: dict[str, Ints] = {}
    plastic: dict[str, PlasticSynapses] = {}
    for name, population in network.populations.items():
        incoming = [
            made
            for made in connections
            if made.projection.kind == "plastic" and made.projection.target == name
        ]
        needs = _needs(incoming, population.size)
        rows[name] = np.empty(population.size, np.int64)
        slots = [np.arange(need.sum()) for need in needs]
        for number, chip in enumerate(chips):
            for part in (part for part in chip.parts if part.demand.population == name):
                offered = free[number] if part.rows is None else part.rows
                chosen = np.arange(part.size)
                if estimates:
                    stage = incoming[0].projection if incoming else None
                    candidates = Candidates.among(
                        offered, population, stage, chip.multiplexer, board.layout, estimates
                    )
                    chosen = _match(candidates, part.members, needs, slots)
                rows[name][part.members] = offered[chosen]
                free[number] = np.setdiff1d(free[number], offered[chosen])
        plastic |= _synapses(incoming, rows[name], slots, board)

    senders = {name: addresses.neuron_address(board, row) for name, row in rows.items()}
    lines = 0
    for name, size in network.inputs.items():
        senders[name] = addresses.host_address(board, lines + np.arange(size))
        lines += size
    return Placement(rows, senders, plastic)


def _needs(incoming: list[Connections], size: int) -> list[Ints]:
    """Return, for each neuron, how many synapses each of its plastic connections has."""
    synapses = np.array([made.projection.synapses for made in incoming], np.int64)
    counts = np.array([np.bincount(made.post, minlength=size) for made in incoming], np.int64)
    return [np.repeat(synapses, count) for count in counts.reshape(-1, size).T]


def _match(candidates: Candidates, members: Ints, needs: list[Ints], slots: list[Ints]) -> Ints:
    """Return the index among the candidates of each member's neuron.

    The members' plastic slots are written into `slots`.
    """
    chosen = candidates.best(len(members), max((needs[m] for m in members), key=np.sum))
    alike = defaultdict(list)
    for position, member in enumerate(members):
        if needs[member].size:
            alike[tuple(needs[member])].append(position)
    for need, positions in alike.items():
        dealt = candidates.deal(chosen[positions], np.array(need))
        for position, taken in zip(positions, dealt, strict=True):
            slots[members[position]] = taken
    return chosen


def _synapses(
    incoming: list[Connections], rows: Ints, slots: list[Ints], board: Board
) -> dict[str, PlasticSynapses]:
    """Return each plastic projection's synapses.

    The projections take each neuron's slots in turn, and slot numbers run on through merged rows.
    """
    layout, placed, everyone = board.layout, {}, np.concatenate(slots)
    following = np.cumsum([0, *map(len, slots[:-1])])
    for made in incoming:
        pre, post = (
            np.repeat(end.astype(np.int64), made.projection.synapses)
            for end in (made.pre, made.post)
        )
        rank = following[post] + np.arange(post.size) - np.searchsorted(post, post)
        following += np.bincount(post, minlength=rows.size)
        merged_row, slot = np.divmod(everyone[rank], layout.plastic)
        address = addresses.synapse_address(board, rows[post] + merged_row, layout.fixed + slot)
        placed[made.projection.label] = PlasticSynapses(pre, post, address)
    return placed
