"""A population's parameters and weights, estimated from a deployment and its profile.

An export may use only what the owner of a chip can know, so this never reads the true mismatch.

A *deployment* is the compiled network, and a *profile* is the mismatch that calibration measured. A
*row* is a neuron's number across the board, and a *slot* is one of its synapses.

*Trim* is a steady train of events that shifts a neuron's resting potential.
"""

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import INHIBITORY, PLASTIC, Biases, slot_classes
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS
from somchip.hwmodel.wiring import hard_wires

#: For each connection: its source's address, its neuron's row, its synapse class and its charge.
_Links = tuple[Ints, Ints, Ints, Floats]


class EstimatedPopulation:
    """One population. Without a profile, every circuit is taken to be nominal.

    Attributes:
        biases: Those of its first chip. Other chips differ in their weights and trim, and in what
            makes up for their own offsets.
        tau_synapse: Each neuron's time constant of each synapse class, over that in `biases`.
        injection: The steady current into each neuron, without trim.
        rest: The same with trim.
        tau_m_ms: Each neuron's membrane time constant. `refractory_ms` and `threshold` are per
            neuron too.
    """

    def __init__(self, deployment: Deployment, profile: Profile | None, name: str) -> None:
        board = deployment.board
        # On a board that has no mismatch, a profile holds nothing but its own error.
        found = profile.estimates if profile and board.mismatch.scale else _nominal(deployment)
        self._rows = rows = addresses.neuron_row(board, deployment.populations[name])
        parts = zip(_mapped(deployment, found), *_wired(deployment, found), strict=True)
        source, target, kind, charge = map(np.concatenate, parts)
        mine = np.isin(target, rows)
        self._links = source[mine], _places(rows, target[mine]), kind[mine], charge[mine]

        self.biases: Biases = deployment.biases[rows[0] // board.layout.neurons]
        neuron = self.biases.neuron
        taus = np.array(
            [[b.neuron.tau_m.ms, *(f.tau.ms for f in b.filters)] for b in deployment.biases]
        )[rows // board.layout.neurons]
        self.tau_m_ms: Floats = taus[:, 0] * found.tau_m[rows]
        self.tau_synapse: Floats = found.tau_synapse[rows] * (taus[:, 1:] / taus[0, 1:])
        refractory_ms = np.array([each.neuron.refractory.ms for each in deployment.biases])
        self.refractory_ms: Floats = (
            refractory_ms[rows // board.layout.neurons] * found.refractory[rows]
        )
        self.threshold: Floats = neuron.threshold * found.threshold[rows]
        self.injection: Floats = found.steady_currents(deployment)[rows] * found.alive[rows]
        trim = self.received(deployment.trim).sum(axis=1) / (TRIM_TICKS * TICK_MS)
        self.rest: Floats = self.injection + trim * found.alive[rows]

    def received(self, senders: Ints, synapse_class: int | None = None) -> Floats:
        """Return the mean charge that a spike of each sender brings, shape (neurons, senders)."""
        source, neuron, kind, charge = self._links
        chosen = np.isin(source, senders) & (synapse_class is None or kind == synapse_class)
        matrix = np.zeros((self._rows.size, senders.size))
        np.add.at(matrix, (neuron[chosen], _places(senders, source[chosen])), charge[chosen])
        return matrix

    def hears(self, senders: Ints) -> bool:
        """Return whether any of these senders is connected to this population."""
        source, *_, charge = self._links
        return bool(charge[np.isin(source, senders)].any())


def _nominal(deployment: Deployment) -> Estimates:
    """Return the estimates of a board without mismatch."""
    ones = np.ones(deployment.owners.size)
    gain = np.ones((ones.size, deployment.board.layout.slots))
    return Estimates(ones, ones, ones, np.ones((ones.size, PLASTIC + 1)), gain, ones > 0)


def _places(members: Ints, wanted: Ints) -> Ints:
    """Return the index in `members` of each value of `wanted`."""
    order = np.argsort(members)
    return order[np.searchsorted(members[order], wanted)]


def _charge(deployment: Deployment, found: Estimates, owner: Ints, kind: Ints | int) -> Floats:
    """Return the signed charge that an event of weight 1 brings to rows, by synapse class."""
    rises = np.array([[stage.rise_ms for stage in chip.filters] for chip in deployment.biases])
    rise = rises[owner // deployment.board.layout.neurons, kind] * found.tau_synapse[owner, kind]
    return np.where(kind == INHIBITORY, -rise, rise)


def _mapped(deployment: Deployment, found: Estimates) -> _Links:
    """Return the connections that the mapper's rows make, with their mean charges."""
    board, table = deployment.board, deployment.mapper
    row, slot = addresses.synapse_position(board, table.target)
    owner = deployment.owners[row]
    kind = slot_classes(board.layout)[slot]
    weights = np.concatenate([_weights(deployment, chip) for chip in range(deployment.chips)])
    weight = weights[row, slot] * found.gain[row, slot] * table.probability / board.mapper.certain
    return table.source, owner, kind, weight * _charge(deployment, found, owner, kind)


def _weights(deployment: Deployment, chip: int) -> Floats:
    """Return the nominal weight of each synapse of a chip, shape (neurons, slots).

    A plastic synapse has the weight that its present state gives it.
    """
    layout, biases = deployment.board.layout, deployment.biases[chip]
    state = deployment.states[chip * layout.neurons : (chip + 1) * layout.neurons] / WHOLE
    if deployment.board.plasticity.binary:
        state = np.where(state > biases.learning.theta_state, 1.0, 0.0)
    weights = np.tile(np.array(biases.slot_weights(layout), np.float64), (layout.neurons, 1))
    weights[:, layout.fixed :] *= biases.plastic.low + (1 - biases.plastic.low) * state
    return weights


def _wired(deployment: Deployment, found: Estimates) -> list[_Links]:
    """Return the connections of each set of hard wires. Their gains are not measured."""
    board = deployment.board
    return [
        (
            addresses.neuron_address(board, first + wires.source),
            first + wires.target,
            np.full(wires.target.size, wires.synapse_class),
            biases.wiring.weights[wires.entry]
            * _charge(deployment, found, first + wires.target, wires.synapse_class),
        )
        for chip, biases in enumerate(deployment.biases)
        for first in (chip * board.layout.neurons,)
        for wires in hard_wires(board.layout, biases)
    ]
