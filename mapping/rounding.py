"""Stage 8: read the fixed weights back out of the mapper table, and measure their error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.records import Floats, Ints
from somchip.mapping.connect import Connections


class WeightError(NamedTuple):
    """How well the rows stand for one fixed projection, on average over their draws."""

    label: str
    #: The largest error, as a share of the projection's strongest weight.
    largest: float
    #: Connections too weak for even the least likely row.
    vanished: int


def weight_errors(
    connections: Sequence[Connections], deployment: Deployment, worth: Floats
) -> list[WeightError]:
    """The error of every fixed projection that has connections, given each fixed slot's worth."""
    senders, errors = {**deployment.inputs, **deployment.populations}, []
    layout = deployment.board.layout
    for kind, slots in (
        ("inhibitory", range(layout.inhibitory)),
        ("excitatory", range(layout.inhibitory, layout.fixed)),
    ):
        group = [made for made in connections if made.projection.kind == kind and made.pre.size]
        if not group:
            continue
        pairs = [
            senders[made.projection.source][made.pre] << 32
            | senders[made.projection.target][made.post]
            for made in group
        ]
        # Projections of one kind between the same two neurons add up, in the wish and the rows.
        keys, weights = _rows_as_weights(deployment, slots, worth)
        distinct, place = np.unique(np.concatenate([*pairs, keys]), return_inverse=True)
        *own, built = np.split(place, np.cumsum([pair.size for pair in pairs]))
        asked = np.concatenate([made.weight for made in group])
        all_wanted = np.bincount(place[: asked.size], asked, distinct.size)
        all_got = np.bincount(built, weights, distinct.size)
        for made, mine in zip(group, own, strict=True):
            wanted, got = all_wanted[mine], all_got[mine]
            largest = float(np.abs(got - wanted).max() / wanted.max())
            errors.append(WeightError(made.projection.label, largest, int(np.sum(got == 0))))
    return errors


def _rows_as_weights(deployment: Deployment, slots: range, worth: Floats) -> tuple[Ints, Floats]:
    board, table = deployment.board, deployment.mapper
    slot = addresses.synapse_slot(board, table.target)
    chosen = (slot >= slots.start) & (slot < slots.stop)
    row, slot = addresses.synapse_position(board, table.target[chosen])
    units = np.array([chip.slot_weights(board.layout) for chip in deployment.biases])
    weight = units[row // board.layout.neurons, slot] * worth[row, slot] * table.probability[chosen]
    neuron = addresses.neuron_address(board, deployment.owners)[row]
    return table.source[chosen] << 32 | neuron, weight / board.mapper.certain
