"""Lays a deployment's circuits and mapper table out for the kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import Sourced, grouped, joined, lay_out, merged, stirred
from somchip.backends.emulator.lanes import LANES
from somchip.backends.emulator.memory import Image, cell_of
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.circuits import Circuits, build_circuits, slot_classes
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.fixedpoint import FRACTION_BITS, WHOLE
from somchip.hwmodel.records import Int32s, Ints
from somchip.hwmodel.wiring import hard_wires


@dataclass(frozen=True, eq=False)
class _Part:
    """The chips that one kernel runs, with the circuits of the whole board."""

    deployment: Deployment
    circuits: Circuits
    chips: range

    @property
    def rows(self) -> slice:
        size = self.deployment.board.layout.neurons
        return slice(self.chips.start * size, self.chips.stop * size)

    @property
    def neurons(self) -> Ints:
        named = self.deployment.neurons
        chip = named >> self.deployment.board.mapper.shift
        return named[(chip >= self.chips.start) & (chip < self.chips.stop)]

    def cell_of_row(self, row: Ints) -> Ints:
        address = addresses.neuron_address(self.deployment.board, row)
        return cell_of(np.searchsorted(self.neurons, address))


def board_image(deployment: Deployment, instance: int) -> Image:
    """All chips and the mapper. The sources after the neurons are the host's input lines."""
    part = _Part(deployment, build_circuits(deployment, instance), range(deployment.chips))
    return _image(part, deployment.mapper, deployment.lines)


def chip_image(deployment: Deployment, instance: int, chip: int) -> Image:
    """One chip with no mapper. The sources after the neurons are its synapses, row by row."""
    board = deployment.board
    part = _Part(deployment, build_circuits(deployment, instance), range(chip, chip + 1))
    number = np.arange(board.layout.neurons * board.layout.slots)
    row, slot = part.rows.start + number // board.layout.slots, number % board.layout.slots
    lines = addresses.host_address(board, number)
    direct = MapperTable(
        lines,
        addresses.synapse_address(board, row, slot),
        np.full(lines.size, board.mapper.certain, np.uint8),
    )
    heard = np.isin(addresses.neuron_address(board, deployment.owners[row]), part.neurons)
    return _image(part, direct.select(heard), lines)


def mapper_routes(deployment: Deployment) -> tuple[NDArray[np.uint64], NDArray[np.void]]:
    """The mapper with no chips, grouped like `Routes.fixed`.

    A route's ``stage`` is its synapse, counted row by row across the board.
    """
    board = deployment.board
    source, target, code = _sorted(deployment.mapper)
    row, slot = addresses.synapse_position(board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    routes["stage"], routes["weight"] = row * board.layout.slots + slot, 1
    sources = np.concatenate([deployment.neurons, deployment.lines])
    return grouped(sources.size, merged(Sourced(np.searchsorted(sources, source), routes)))


def _image(part: _Part, table: MapperTable, lines: Ints) -> Image:
    source, target, code = _sorted(table)
    plastic = addresses.is_plastic(part.deployment.board, target)
    fixed = _fixed_routes(part, source[~plastic], target[~plastic], code[~plastic])
    learning = _plastic_routes(part, source[plastic], target[plastic], code[plastic])
    sources = np.concatenate([part.neurons, lines])
    numbered = (
        Sourced(np.searchsorted(sources, source), routes)
        for source, routes in (joined([fixed, *_wired_routes(part)]), learning)
    )
    states, binary = part.deployment.states[part.rows], part.deployment.board.plasticity.binary
    routes, places = lay_out(
        part.neurons.size, sources.size, next(numbered), next(numbered), states.size, binary=binary
    )
    return Image(
        sources=sources,
        neurons=part.neurons,
        cells=_parameters(part),
        routes=routes,
        places=places.reshape(states.shape),
        theta_state=part.circuits.theta_state[part.rows],
        drift=part.circuits.drift[part.rows],
        noisy=bool(part.circuits.noise_gain[part.rows].any()),
        binary=binary,
    )


def _sorted(table: MapperTable) -> tuple[Ints, Ints, Ints]:
    # All three columns in one key, since sorting values is far faster than sorting indices.
    senders = np.unique(table.source)
    keys = np.sort(
        np.searchsorted(senders, table.source) << 40 | table.target << 8 | table.probability
    )
    return senders[keys >> 40], keys >> 8 & 0xFFFFFFFF, keys & 0xFF


def _parameters(part: _Part) -> Int32s:
    circuits = part.circuits
    rows = addresses.neuron_row(part.deployment.board, part.neurons)
    cells, cell = at.new_cells(rows.size), cell_of(np.arange(rows.size))
    for field, values in {
        at.RISE_KEPT: _kept(circuits.rise_rate),
        at.FALL_KEPT: _kept(circuits.fall_rate),
        at.FALL_RATE: circuits.fall_rate,
        at.MEMBRANE_RATE: circuits.membrane_rate,
        at.CALCIUM_KEPT: _kept(circuits.calcium_rate),
        at.CALCIUM_JUMP: circuits.calcium_jump,
        at.ALIVE: circuits.alive,
        at.OHMIC: -circuits.ohmic,  # all bits set, to mask V with
        at.OFFSET: circuits.offset,
        at.THRESHOLD: circuits.threshold,
        at.RESET: circuits.reset,
        at.FLOOR: circuits.floor,
        at.REFRACTORY: circuits.refractory_ticks,
        at.NOISE_GAIN: circuits.noise_gain,
        at.THETA_V: circuits.theta_v,
        at.UP_WINDOW: circuits.up_window,
        at.DOWN_WINDOW: circuits.down_window,
    }.items():
        for number, vector in enumerate(np.atleast_2d(values[rows].T)):
            cells[cell + field + number * LANES] = vector
    cells[cell + at.NOISE_KEY] = stirred(draws.key(part.neurons))
    return cells


def _kept(rate: Int32s) -> Int32s:
    # With no rate at all, one unit less than all of a level still rounds to all of it.
    kept = (WHOLE - rate.astype(np.int64)) << 32 - FRACTION_BITS
    return np.minimum(kept, 0xFFFFFFFF).astype(np.int32)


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


def _fixed_routes(part: _Part, source: Ints, target: Ints, code: Ints) -> Sourced:
    deployment, circuits = part.deployment, part.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    routes = _new_routes(at.FIXED_ROUTE, deployment, source, target, code)
    stage = at.FIRST_STAGE + slot_classes(deployment.board.layout)[slot] * LANES
    routes["stage"] = part.cell_of_row(deployment.owners[row]) + stage
    routes["weight"] = circuits.weight[row, slot]
    return Sourced(source, routes)


def _wired_routes(part: _Part) -> list[Sourced]:
    board, found = part.deployment.board, []
    for chip in part.chips:
        first_row = chip * board.layout.neurons
        for wires in hard_wires(board.layout, part.deployment.biases[chip]):
            row = first_row + wires.target
            routes = np.zeros(row.size, at.FIXED_ROUTE)
            routes["chance"] = at.ALWAYS
            stage = at.FIRST_STAGE + wires.synapse_class * LANES
            routes["stage"] = part.cell_of_row(row) + stage
            routes["weight"] = part.circuits.wired_weight[row, wires.entry]
            found.append(Sourced(addresses.neuron_address(board, first_row + wires.source), routes))
    return found


def _plastic_routes(part: _Part, source: Ints, target: Ints, code: Ints) -> Sourced:
    deployment, circuits = part.deployment, part.circuits
    row, slot = addresses.synapse_position(deployment.board, target)
    owner, column = deployment.owners[row], slot - deployment.board.layout.fixed
    routes = _new_routes(at.PLASTIC_ROUTE, deployment, source, target, code)
    routes["cell"] = part.cell_of_row(owner)
    first_state = part.rows.start * deployment.board.layout.plastic
    routes["synapse"] = addresses.state_index(deployment.board, target) - first_state
    routes["low"], routes["high"] = circuits.low_weight[row, column], circuits.weight[row, slot]
    routes["a"], routes["b"] = circuits.a[row, column], circuits.b[row, column]
    for name in ("theta_state", "drift"):
        routes[name] = getattr(circuits, name)[owner]
    return Sourced(source, routes)
