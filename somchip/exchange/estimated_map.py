"""A trained map as its owner can know it: from the deployment and the profile, not the mismatch."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import INHIBITORY, PLASTIC
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS
from somchip.hwmodel.wiring import hard_wires
from somchip.som.network import INPUT, MAP
from somchip.som.run import Run


@dataclass(frozen=True, eq=False)
class EstimatedMap:
    """The map's neurons, each rescaled to rest at 0 and fire at 1. The first axis is the neuron.

    Attributes:
        rise_ms: That of the plastic synapses, as is `fall_ms`.
        feedforward: The charge that a spike of each input brings.
        lateral: The same for each map neuron, on average over the mapper's draws.
        unheard: Other inputs and populations that reach the map on the chip.
    """

    tau_m_ms: Floats
    rise_ms: Floats
    fall_ms: Floats
    feedforward: Floats
    lateral: Floats
    unheard: tuple[str, ...]


def estimate_map(run: Run) -> EstimatedMap:
    """Without a profile, every circuit is taken to be nominal."""
    deployment, board, neuron = run.deployment, run.deployment.board, run.spec.neuron
    # On a board that has no mismatch, a profile holds nothing but its own error.
    found = run.profile.estimates if run.profile and board.mismatch.scale else _nominal(deployment)
    senders = {**deployment.inputs, **deployment.populations}
    rows = addresses.neuron_row(board, senders[MAP])
    source, target, charge = map(
        np.concatenate,
        zip(_mapped(deployment, found), *_wired(deployment, found), strict=True),
    )

    def received(sent_by: Ints) -> Floats:
        chosen = np.isin(source, sent_by) & np.isin(target, rows)
        matrix = np.zeros((rows.size, sent_by.size))
        places = _places(rows, target[chosen]), _places(sent_by, source[chosen])
        np.add.at(matrix, places, charge[chosen])
        return matrix

    tau_m_ms = neuron.tau_m.ms * found.tau_m[rows]
    injection = np.array([chip.neuron.injection for chip in deployment.biases])
    rest = injection[rows // board.layout.neurons] - neuron.leak.hz * tau_m_ms / 1000
    rest += received(deployment.trim).sum(axis=1) / (TRIM_TICKS * TICK_MS)
    gap = (neuron.threshold * found.threshold[rows] - np.maximum(rest, neuron.floor))[:, None]
    if not neuron.ohmic or (gap <= 0).any():
        raise SomchipError(
            "this export needs map neurons that leak towards a rest below their threshold. "
            "Train with neuron.ohmic=true and a lower neuron.injection, or export to pyncs."
        )
    others = senders.keys() - {INPUT, MAP}
    return EstimatedMap(
        tau_m_ms=tau_m_ms,
        rise_ms=run.spec.plastic.rise_ms * found.tau_synapse[rows, PLASTIC],
        fall_ms=run.spec.plastic.tau.ms * found.tau_synapse[rows, PLASTIC],
        feedforward=received(senders[INPUT]) / gap,
        lateral=received(senders[MAP]) / gap,
        unheard=tuple(sorted(name for name in others if received(senders[name]).any())),
    )


def _nominal(deployment: Deployment) -> Estimates:
    ones = np.ones(deployment.owners.size)
    gain = np.ones((ones.size, deployment.board.layout.slots))
    return Estimates(ones, ones, ones, np.ones((ones.size, PLASTIC + 1)), gain, ones > 0)


def _places(members: Ints, wanted: Ints) -> Ints:
    order = np.argsort(members)
    return order[np.searchsorted(members[order], wanted)]


def _charge(deployment: Deployment, found: Estimates, owner: Ints, kind: Ints | int) -> Floats:
    """What an event of weight 1 brings to some neurons, through some classes of synapse."""
    rises = np.array([[stage.rise_ms for stage in chip.filters] for chip in deployment.biases])
    rise = rises[owner // deployment.board.layout.neurons, kind] * found.tau_synapse[owner, kind]
    return np.where(kind == INHIBITORY, -rise, rise)


def _mapped(deployment: Deployment, found: Estimates) -> tuple[Ints, Ints, Floats]:
    """The source address, the target neuron's row and the charge of each mapper row."""
    board, table = deployment.board, deployment.mapper
    row, slot = addresses.synapse_position(board, table.target)
    owner = deployment.owners[row]
    kind = np.searchsorted([board.layout.inhibitory, board.layout.fixed], slot, side="right")
    weights = np.concatenate([_weights(deployment, chip) for chip in range(deployment.chips)])
    weight = weights[row, slot] * found.gain[row, slot] * table.probability / board.mapper.certain
    return table.source, owner, weight * _charge(deployment, found, owner, kind)


def _weights(deployment: Deployment, chip: int) -> Floats:
    """The nominal weight of each synapse of a chip, with the plastic ones at their efficacy."""
    layout, biases = deployment.board.layout, deployment.biases[chip]
    state = deployment.states[chip * layout.neurons : (chip + 1) * layout.neurons] / WHOLE
    if deployment.board.plasticity.binary:
        state = np.where(state > biases.learning.theta_state, 1.0, 0.0)
    weights = np.tile(np.array(biases.slot_weights(layout), np.float64), (layout.neurons, 1))
    weights[:, layout.fixed :] *= biases.plastic.low + (1 - biases.plastic.low) * state
    return weights


def _wired(deployment: Deployment, found: Estimates) -> list[tuple[Ints, Ints, Floats]]:
    """The same for each set of hard wires, whose gains calibration does not measure."""
    board = deployment.board
    return [
        (
            addresses.neuron_address(board, first + wires.source),
            first + wires.target,
            biases.wiring.weights[wires.entry]
            * _charge(deployment, found, first + wires.target, wires.synapse_class),
        )
        for chip, biases in enumerate(deployment.biases)
        for first in (chip * board.layout.neurons,)
        for wires in hard_wires(board.layout, biases)
    ]
