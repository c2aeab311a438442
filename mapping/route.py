"""The compiler stage that writes the mapper table and the first plastic states.

It also reads the fixed weights back out of the table, to measure their rounding error.

Each *mapper row* sends a source's spikes, with some probability, to one *slot* (synapse) of a
neuron. It has no weight, so a larger weight takes more rows. *Trim* rows carry a steady train that
shifts a resting potential.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment, MapperTable, check_row_count
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Int32s, Ints
from somchip.mapping.bus_budget import cheapest_slot, chip_rate
from somchip.mapping.compensate import Compensation
from somchip.mapping.connect import Connections, first_levels
from somchip.mapping.demands import depressing_synapses
from somchip.mapping.network import Network
from somchip.mapping.place import Placement

#: The share of a tick for which one trim line may keep a chip busy.
_TRIM_BURST = 0.25


class _Bundles(NamedTuple):
    """Rows that share a source and a target; `codes` is the sum of their probability codes."""

    source: Ints
    target: Ints
    codes: Ints


def route(
    connections: Sequence[Connections],
    placement: Placement,
    compensation: Compensation,
    trim: Ints,
    board: Board,
) -> MapperTable:
    """Return the mapper table. Each connection has its certain rows, then one for the remainder."""
    certain = board.mapper.certain
    bundles = partial(_bundles, connections, placement, compensation, trim, board)
    # They are made twice, since keeping them would take more memory than the table does.
    size = sum(int((-(-codes // certain)).sum()) for _, _, codes in bundles())
    check_row_count(board, size)
    sources, targets = np.empty((2, size), np.int64)
    table, done = MapperTable(sources, targets, np.full(size, certain, np.uint8)), 0
    for source, target, codes in bundles():
        rows = -(-codes // certain)
        piece, some = table.select(slice(done, done + rows.sum())), rows > 0
        piece.source[:], piece.target[:] = source.repeat(rows), target.repeat(rows)
        piece.probability[np.cumsum(rows)[some] - 1] = (codes - (rows - 1) * certain)[some]
        done += len(piece)
    return table


def _bundles(
    connections: Sequence[Connections],
    placement: Placement,
    compensation: Compensation,
    trim: Ints,
    board: Board,
) -> Iterator[_Bundles]:
    """Yield the mapper rows of the trim trains, and then those of each projection."""
    yield _trim_bundles(compensation, trim, board)
    seated = depressing_synapses(connections)
    for made in connections:
        if made.projection.kind == "plastic":
            synapses = placement.plastic[made.projection.label]
            source = placement.senders[made.projection.source][synapses.pre]
            yield _Bundles(source, synapses.address, np.full(source.size, board.mapper.certain))
        else:
            yield from _fixed_bundles(made, seated.get(made), placement, compensation, board)


def trim_lines(network: Network, compensation: Compensation, board: Board) -> Ints:
    """Return the addresses of the host's trim lines, which come after the network's own lines.

    There are none if no neuron is trimmed, and otherwise one for each chip. On a bus that queues,
    each line serves some neurons of every chip instead, and there are enough lines, firing in
    different ticks, that nothing waits long behind one.
    """
    lines = chips = len(compensation.settings)
    if board.mapper.queue:
        burst = compensation.trim_rows.reshape(chips, -1).sum(axis=1).max()
        lines = min(math.ceil(burst / (_TRIM_BURST * chip_rate(board, chips))), TRIM_TICKS)
    lines *= bool(compensation.trim_rows.any())
    return addresses.host_address(board, sum(network.inputs.values()) + np.arange(lines))


def _trim_bundles(compensation: Compensation, lines: Ints, board: Board) -> _Bundles:
    """Return the mapper rows from the trim `lines` to each trimmed neuron's last fixed slot."""
    rows = np.flatnonzero(compensation.trim_rows)
    turns = np.arange(rows.size) % max(lines.size, 1)
    return _Bundles(
        lines[turns if board.mapper.queue else rows // board.layout.neurons],
        addresses.synapse_address(board, rows, board.layout.fixed - 1),
        _codes(compensation.trim_rows[rows], board),
    )


def _fixed_bundles(
    made: Connections,
    seat: Ints | None,
    placement: Placement,
    compensation: Compensation,
    board: Board,
) -> Iterator[_Bundles]:
    """Yield the rows of one fixed projection, chip by chip. `seat` is given if it depresses."""
    certain, all_rows = board.mapper.certain, placement.rows[made.projection.target]
    edges = np.searchsorted(made.post, np.arange(all_rows.size + 1, dtype=made.post.dtype))
    for chip, setting in enumerate(compensation.settings):
        members = np.flatnonzero(all_rows // board.layout.neurons == chip)
        counts = np.diff(edges)[members]
        if not counts.any():
            continue
        here = np.arange(counts.sum()) + (edges[members + 1] - np.cumsum(counts)).repeat(counts)
        carrier, neurons = setting.carriers[made], all_rows[members]
        rows = neurons.repeat(counts)
        source = placement.senders[made.projection.source][made.pre[here]]
        if seat is not None:
            # One certain row each, to the synapses of its merged rows that are nearest to nominal.
            merged = rows[:, None] + np.arange(1 << setting.biases.multiplexer)
            errors = np.abs(compensation.worth[merged[:, :, None], carrier.slots] - 1)
            ranked = np.argsort(errors.reshape(rows.size, -1), axis=1, kind="stable")
            row, slot = np.divmod(ranked[np.arange(rows.size), seat[here]], len(carrier.slots))
            target = addresses.synapse_address(board, rows + row, carrier.slots.start + slot)
            yield _Bundles(source, target, np.full(rows.size, certain))
            continue
        if board.mapper.queue and (compensation.measured or len(set(carrier.units)) > 1):
            sizes = compensation.worth[rows[:, None], carrier.slots] * carrier.units
            best, events = cheapest_slot(made.weight[here], sizes, measured=compensation.measured)
            target = addresses.synapse_address(board, rows, carrier.slots.start + best)
            yield _Bundles(source, target, _codes(events, board))
            continue
        # Unmeasured slots take the rows in turn, which averages their mismatch. Of measured
        # ones, the one that needs least correction takes them all.
        slots = np.broadcast_to(np.array(carrier.slots), (neurons.size, len(carrier.slots)))
        if compensation.measured:
            worth = compensation.worth[neurons[:, None], slots]
            best = (np.minimum(worth, 1) / np.maximum(worth, 1)).argmax(axis=1)
            slots = slots[0][best, None]
        unit = carrier.units[0] * compensation.worth[neurons, slots[:, 0]]
        codes = _codes(made.weight[here] / unit.repeat(counts), board)
        for turn, slot in enumerate(slots.T):
            target = addresses.synapse_address(board, neurons, slot).repeat(counts)
            yield _Bundles(source, target, _in_turn(codes, certain, turn, slots.shape[1]))


def _in_turn(codes: Ints, certain: int, turn: int, slots: int) -> Ints:
    """Return one slot's share of probability codes that are dealt out a row at a time."""
    if slots == 1:
        return codes
    rounds = codes // (certain * slots)
    return rounds * certain + np.clip(codes - (rounds * slots + turn) * certain, 0, certain)


def _codes(events: Floats, board: Board) -> Ints:
    """Return mean numbers of events as sums of the mapper's probability codes."""
    return np.asarray(np.minimum(np.rint(events * board.mapper.certain), 2.0**40), np.int64)


def first_states(
    connections: Sequence[Connections], placement: Placement, chips: int, board: Board, seed: int
) -> Int32s:
    """Return the synapses' initial plastic states, shape (all neurons, plastic slots).

    They are fixed-point numbers in which `WHOLE` is 1. They depend on the seed, not on the
    placement.
    """
    states = np.zeros((chips * board.layout.neurons, board.layout.plastic), np.int32)
    for number, made in enumerate(connections):
        if made.projection.kind == "plastic":
            levels, synapses = (
                first_levels(made, seed, number),
                placement.plastic[made.projection.label],
            )
            states.flat[addresses.state_index(board, synapses.address)] = np.rint(levels * WHOLE)
    return states


class WeightError(NamedTuple):
    """The error between one fixed projection's weights and the mean effect of its mapper rows.

    `label` is the projection's name.
    """

    label: str
    #: The largest error, as a share of the projection's strongest weight.
    largest: float
    #: Connections too weak for even the least likely row.
    vanished: int


def weight_errors(
    connections: Sequence[Connections], deployment: Deployment, worth: Floats
) -> list[WeightError]:
    """Return the error of every fixed projection.

    `worth` is the effect of an event in each fixed slot.
    """
    # Projections of one kind between the same two neurons add up, as asked and as routed.
    groups: dict[tuple[str, str, str], list[Connections]] = {}
    for made in sorted(connections, key=lambda made: made.projection.kind != "inhibitory"):
        if (projection := made.projection).kind != "plastic" and made.pre.size:
            ends = projection.source, projection.target
            groups.setdefault((projection.kind, *ends), []).append(made)
    errors = []
    for (kind, source, target), group in groups.items():
        built = _rows_as_weights(deployment, kind, source, target, worth)
        asked = np.zeros(built.shape)
        for made in group if len(group) > 1 else ():
            asked[made.post, made.pre] += made.weight
        for made in group:
            largest, strongest, vanished = 0.0, 0.0, 0
            for part in made.pieces():
                got = built[part.post, part.pre]
                wanted = asked[part.post, part.pre] if len(group) > 1 else part.weight
                largest = max(largest, float(np.abs(got - wanted).max()))
                strongest = max(strongest, float(wanted.max()))
                vanished += int(np.sum(got == 0))
            errors.append(WeightError(made.projection.label, largest / strongest, vanished))
    return errors


def _rows_as_weights(
    deployment: Deployment, kind: str, source: str, target: str, worth: Floats
) -> Floats:
    """Return the weights that the rows of one kind add up to, shape (targets, sources)."""
    board, layout = deployment.board, deployment.board.layout
    senders = {**deployment.inputs, **deployment.populations}[source]
    members, order = deployment.populations[target], np.argsort(senders)
    post = np.full(deployment.owners.size, -1)
    post[addresses.neuron_row(board, members)] = np.arange(members.size)
    post, ascending = post[deployment.owners], senders[order]
    units = np.array([chip.slot_weights(layout)[: layout.fixed] for chip in deployment.biases])
    sizes = units.repeat(layout.neurons, axis=0) * worth
    low, high = (
        (0, layout.inhibitory) if kind == "inhibitory" else (layout.inhibitory, layout.fixed)
    )
    built = np.zeros(members.size * senders.size)
    for piece in deployment.mapper.pieces():
        slot = addresses.synapse_slot(board, piece.target)
        piece = piece.select((slot >= low) & (slot < high))
        row, slot = addresses.synapse_position(board, piece.target)
        place = np.minimum(np.searchsorted(ascending, piece.source), senders.size - 1)
        mine = (ascending[place] == piece.source) & (post[row] >= 0)
        weight = sizes[row, slot] * piece.probability / board.mapper.certain
        np.add.at(built, (post[row] * senders.size + order[place])[mine], weight[mine])
    return built.reshape(members.size, senders.size)
