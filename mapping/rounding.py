"""Stage 8: read the fixed weights back out of the mapper table, and measure their error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.records import Floats
from somchip.mapping.connect import Connections


class WeightError(NamedTuple):
    """How far one fixed projection's mapper rows are from its weights, on average."""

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
    # Projections of one kind between the same two neurons add up, in the wish and the rows.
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
