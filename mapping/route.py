"""Stage 5: write the mapper table, and the plastic states to start from."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses, draws
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import MapperTable
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.limits import check_row_count
from somchip.hwmodel.records import Int32s, Ints
from somchip.mapping.bias import ChipSetting
from somchip.mapping.connect import Connections
from somchip.mapping.place import Placement


class _Bundles(NamedTuple):
    """Rows that share a source and a target; `codes` is the sum of their probability codes."""

    source: Ints
    target: Ints
    codes: Ints


def route(
    connections: Sequence[Connections],
    placement: Placement,
    settings: Sequence[ChipSetting],
    board: Board,
) -> MapperTable:
    """All rows of the mapper: certain ones first in each bundle, then one for the remainder."""
    bundles = [_Bundles(*np.empty((3, 0), np.int64))]
    for made in connections:
        if made.projection.kind == "plastic":
            synapses = placement.plastic[made.projection.label]
            source = placement.senders[made.projection.source][synapses.pre]
            codes = np.full(source.size, board.mapper.certain)
            bundles.append(_Bundles(source, synapses.address, codes))
        else:
            bundles += _fixed_bundles(made, placement, settings, board)
    source, target, codes = map(np.concatenate, zip(*bundles, strict=True))

    rows = -(-codes // board.mapper.certain)
    check_row_count(board, int(rows.sum()))
    probability = np.full(rows.sum(), board.mapper.certain, np.uint8)
    remainder = codes % board.mapper.certain
    probability[np.cumsum(rows)[remainder > 0] - 1] = remainder[remainder > 0]
    return MapperTable(np.repeat(source, rows), np.repeat(target, rows), probability)


def _fixed_bundles(
    made: Connections, placement: Placement, settings: Sequence[ChipSetting], board: Board
) -> Iterator[_Bundles]:
    certain, rows = board.mapper.certain, placement.rows[made.projection.target][made.post]
    for chip, setting in enumerate(settings):
        here = rows // board.layout.neurons == chip
        if not here.any():
            continue
        carrier = setting.carriers[made]
        source = placement.senders[made.projection.source][made.pre[here]]
        total = np.rint(made.weight[here] / carrier.unit * certain)
        whole, remainder = np.divmod(np.minimum(total, 2.0**40).astype(np.int64), certain)
        # Rows are dealt to the slots in turn, which averages the slots' mismatch.
        for turn, slot in enumerate(carrier.slots):
            share, last = np.divmod(whole, len(carrier.slots))
            codes = (share + (turn < last)) * certain + remainder * (turn == last)
            yield _Bundles(source, addresses.synapse_address(board, rows[here], slot), codes)


def first_states(
    connections: Sequence[Connections], placement: Placement, chips: int, board: Board, seed: int
) -> Int32s:
    """Plastic states for `Deployment.states`. They depend on the seed, not on the placement."""
    states = np.zeros((chips * board.layout.neurons, board.layout.plastic), np.int32)
    for number, made in enumerate(connections):
        if made.projection.kind == "plastic":
            wanted, synapses = made.projection.state, placement.plastic[made.projection.label]
            each = np.arange(synapses.address.size)
            keys = draws.key(draws.Stream.FIRST_STATES, seed, number, each)
            levels = np.clip(wanted.mean + wanted.sd * draws.normal(keys), 0, 1)
            if wanted.binary:
                levels = np.where(draws.uniform(keys) < levels, 1.0, 0.0)
            states.flat[addresses.state_index(board, synapses.address)] = np.rint(levels * WHOLE)
    return states
