"""Lays a deployment's circuits and mapper table out for the kernel."""

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.memory import Routes, cell_of
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.circuits import Circuits, slot_classes
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.fixedpoint import LIMIT
from somchip.hwmodel.records import Int32s, Ints
from somchip.hwmodel.wiring import hard_wires

#: Routes, and the source of each.
_Sourced = tuple[Ints, NDArray[np.void]]


def load_parameters(cells: Int32s, deployment: Deployment, circuits: Circuits) -> None:
    """Write the parameters of the neurons in use into their blocks, leaving the state alone."""
    rows = addresses.neuron_row(deployment.board, deployment.neurons)
    cell = cell_of(np.arange(rows.size))
    for field, values in {
        at.RISE_RATE: circuits.rise_rate,
        at.FALL_RATE: circuits.fall_rate,
        at.MEMBRANE_RATE: circuits.membrane_rate,
        at.CALCIUM_RATE: circuits.calcium_rate,
        at.CALCIUM_JUMP: circuits.calcium_jump,
        at.ALIVE: circuits.alive,
        at.OHMIC: -circuits.ohmic,  # all bits set, to mask V with
        at.OFFSET: circuits.offset,
        at.THRESHOLD: circuits.threshold,
        at.RESET: circuits.reset,
        at.FLOOR: circuits.floor,
        at.REFRACTORY: circuits.refractory_ticks,
        at.NOISE_GAIN: circuits.noise_gain,
    }.items():
        for number, vector in enumerate(np.atleast_2d(values[rows].T)):
            cells[cell + field + number * LANES] = vector
    cells[cell + at.NOISE_KEY] = draws.key(deployment.neurons).astype(np.int32)


def build_routes(deployment: Deployment, circuits: Circuits) -> Routes:
    """The mapper table and the hard-wired connections, grouped by source."""
    table = deployment.mapper
    order = np.lexsort((table.probability, table.target, table.source))
    source, target = table.source[order], table.target[order]
    code = table.probability[order].astype(np.int64)
    plastic = addresses.is_plastic(deployment.board, target)
    fixed = [
        _fixed_routes(deployment, circuits, source[~plastic], target[~plastic], code[~plastic]),
        *_wired_routes(deployment, circuits),
    ]
    learning = _plastic_routes(
        deployment, circuits, source[plastic], target[plastic], code[plastic]
    )
    return Routes(*_grouped(deployment, _merged(fixed)), *_grouped(deployment, learning))


def source_number(deployment: Deployment, address: Ints) -> Ints:
    """The kernel's numbers for neurons and host lines."""
    return np.searchsorted(np.concatenate([deployment.neurons, deployment.lines]), address)


def _cell_of_row(deployment: Deployment, row: Ints) -> Ints:
    return cell_of(source_number(deployment, addresses.neuron_address(deployment.board, row)))


def _new_routes(
    kind: np.dtype[np.void], deployment: Deployment, source: Ints, target: Ints, code: Ints
) -> NDArray[np.void]:
    """Routes for sorted mapper rows, with their chances and the keys of their draws."""
    routes = np.zeros(source.size, kind)
    certain = deployment.board.mapper.certain
    routes["chance"] = code * at.ALWAYS // certain
    pair = source << 32 | target
    random = np.flatnonzero(code < certain)
    rank = random - np.searchsorted(pair, pair[random])
    routes["key"][random] = draws.key(source[random], target[random], rank).astype(np.uint32)
    return routes


def _fixed_routes(
    deployment: Deployment, circuits: Circuits, source: Ints, target: Ints, code: Ints
) -> _Sourced:
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    stage = at.FIRST_STAGE + slot_classes(deployment.board.layout)[slot] * LANES
    routes["stage"] = _cell_of_row(deployment, deployment.owners[row]) + stage
    routes["weight"] = circuits.weight[row, slot]
    return source, routes


def _wired_routes(deployment: Deployment, circuits: Circuits) -> list[_Sourced]:
    board, found = deployment.board, []
    for chip, biases in enumerate(deployment.biases):
        first_row = chip * board.layout.neurons
        for wires in hard_wires(board.layout, biases):
            row = first_row + wires.target
            routes = np.zeros(row.size, at.FIXED_ROUTE)
            routes["chance"] = at.ALWAYS
            stage = at.FIRST_STAGE + wires.synapse_class * LANES
            routes["stage"] = _cell_of_row(deployment, row) + stage
            routes["weight"] = circuits.wired_weight[row, wires.entry]
            found.append((addresses.neuron_address(board, first_row + wires.source), routes))
    return found


def _plastic_routes(
    deployment: Deployment, circuits: Circuits, source: Ints, target: Ints, code: Ints
) -> _Sourced:
    row, slot = addresses.synapse_position(deployment.board, target)
    owner, column = deployment.owners[row], slot - deployment.board.layout.fixed
    routes = _new_routes(at.PLASTIC_ROUTE, deployment, source, target, code)
    routes["cell"] = _cell_of_row(deployment, owner)
    routes["synapse"] = addresses.state_index(deployment.board, target)
    routes["low"], routes["high"] = circuits.low_weight[row, column], circuits.weight[row, slot]
    routes["a"], routes["b"] = circuits.a[row, column], circuits.b[row, column]
    routes["up_low"], routes["up_high"] = circuits.up_window[owner].T
    routes["down_low"], routes["down_high"] = circuits.down_window[owner].T
    for name in ("theta_v", "theta_state", "drift"):
        routes[name] = getattr(circuits, name)[owner]
    return source, routes


def _merged(parts: list[_Sourced]) -> _Sourced:
    """Fixed synapses are linear, so all certain routes from a source to a stage become one."""
    source, routes = (np.concatenate(column) for column in zip(*parts, strict=True))
    certain = routes["chance"] == at.ALWAYS
    pair = source[certain] << 32 | routes["stage"][certain]
    _, first, group = np.unique(pair, return_index=True, return_inverse=True)
    sums = routes[certain][first]
    # Just past the limit is as good as any larger sum: it saturates, and is counted.
    sums["weight"] = np.minimum(np.bincount(group, routes["weight"][certain]), LIMIT + 1)
    return (
        np.concatenate([source[certain][first], source[~certain]]),
        np.concatenate([sums, routes[~certain]], dtype=at.FIXED_ROUTE),
    )


def _grouped(
    deployment: Deployment, sourced: _Sourced
) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    number = source_number(deployment, sourced[0])
    order = np.argsort(number, kind="stable")
    sources = np.arange(deployment.neurons.size + deployment.lines.size + 1)
    return np.searchsorted(number[order], sources).astype(np.uint64), sourced[1][order]
