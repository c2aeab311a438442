"""Input in physical addresses: those of the host's lines, or of synapses themselves.

A backend takes events on host lines only. So each synapse that is addressed directly gets a line
of its own, and one certain mapper row.
"""

from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Bools, Ints


@dataclass(frozen=True, eq=False)
class Addressing:
    """A deployment that accepts certain physical addresses as input.

    `used` lists those addresses in ascending order, and `lines` gives the host line of each.
    """

    deployment: Deployment
    used: Ints
    lines: Ints

    def translate(self, physical: Ints) -> Ints:
        """Return the host line of each physical address."""
        return self.lines[np.searchsorted(self.used, physical)]


def can_hear(deployment: Deployment, physical: Ints) -> Bools:
    """Return, for each address, whether it is a line of a named input or a synapse of the board."""
    board = deployment.board
    return _is_input(deployment, physical) | addresses.is_synapse(board, physical, board.chips)


def address(deployment: Deployment, used: Ints, origin: str) -> Addressing:
    """Return the deployment extended so that it accepts the ascending addresses `used` as input.

    A backend takes events on host lines only. Each synapse that is addressed directly therefore
    gets a new host line and one mapper row. `origin` names the input in messages.
    """
    if (unknown := used[~can_hear(deployment, used)]).size:
        raise _refusal(deployment, unknown, origin)
    direct = ~_is_input(deployment, used)
    if not direct.any():
        return Addressing(deployment, used, used)
    board, table, synapses = deployment.board, deployment.mapper, used[direct]
    lines = used.copy()
    first = deployment.lines.max(initial=int(addresses.host_address(board, -1))) + 1
    lines[direct] = first + np.arange(synapses.size)

    # A plastic synapse takes one source, so a line that the input never uses must give way.
    taken = np.isin(table.target, synapses) & addresses.is_plastic(board, table.target)
    busy = taken & (np.isin(table.source, used) | ~_is_input(deployment, table.source))
    if busy.any():
        raise SomchipError(
            f"{origin} addresses the plastic synapse {table.target[busy][0]}, which also hears "
            f"address {table.source[busy][0]}. It has one state, so takes one source. Drop one."
        )
    live = _is_live(deployment, synapses)
    if not live.all():
        warn(
            f"{origin} addresses {counted(int(np.sum(~live)), 'synapse')} of neurons that the "
            f"deployment does not use, such as {synapses[~live][0]}. Those events do nothing."
        )
    kept, name = table.select(~taken), "direct"
    while name in (*deployment.inputs, *deployment.populations):
        name += "_"
    mapper = MapperTable(
        np.append(kept.source, lines[direct][live]),
        np.append(kept.target, synapses[live]),
        np.append(kept.probability, np.full(live.sum(), board.mapper.certain, np.uint8)),
    )
    inputs = {**deployment.inputs, name: lines[direct]}
    return Addressing(replace(deployment, mapper=mapper, inputs=inputs), used, lines)


def _is_input(deployment: Deployment, physical: Ints) -> Bools:
    """Return, for each address, whether it is a host line that does not carry calibration's trim."""
    return np.isin(physical, np.setdiff1d(deployment.lines, deployment.trim))


def _is_live(deployment: Deployment, synapses: Ints) -> Bools:
    """Return, for each synapse address, whether the deployment uses the synapse's neuron."""
    rows, _ = addresses.synapse_position(deployment.board, synapses)
    owners = deployment.owners[np.minimum(rows, deployment.owners.size - 1)]
    named = np.isin(addresses.neuron_address(deployment.board, owners), deployment.neurons)
    return named & (rows < deployment.owners.size)


def _refusal(deployment: Deployment, unknown: Ints, origin: str) -> SomchipError:
    """Return the error for addresses that cannot be input. It lists the ranges that can."""
    board, first = deployment.board, unknown[:1]
    if addresses.is_neuron(board, first, board.chips)[0]:
        cause = "a neuron sends, and nothing listens to"
    elif np.isin(first, deployment.trim)[0]:
        cause = "carries trim, and the backend sends that by itself"
    else:
        cause = f"board '{board.name}' does not have as an input"
    more = f", and {unknown.size - 1:,} more that cannot be input" if unknown.size > 1 else ""
    choices = [
        f"{lines.min()} to {lines.max()} for input '{name}'"
        for name, lines in deployment.inputs.items()
    ]
    return SomchipError(
        f"{origin} has address {first[0]}, which {cause}{more}. "
        f"Use {', or '.join([*choices, _synapse_range(board)])}. If a sensor recorded it, map its "
        "addresses to an input with --sensor."
    )


def _synapse_range(board: Board) -> str:
    """Return a phrase that gives the board's lowest and highest synapse address."""
    everywhere = np.arange(board.chips * board.layout.neurons)
    first, last = addresses.synapse_address(board, everywhere[[0, -1]], [0, board.layout.slots - 1])
    return (
        f"a synapse's from {first} to {last} (the channel is shifted by {board.mapper.shift} bits)"
    )
