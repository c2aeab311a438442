"""NIR graphs onto the chip's fixed synapses."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import field_validator

from somchip.exchange.nir_file import Graph, Node
from somchip.exchange.nir_layers import Layer, find_layers
from somchip.exchange.nir_neurons import Cells, Stepping, convert, hold_ticks, made_for_euler
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import SomchipError, collecting_warnings, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats, Record
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, TICKS_PER_S, Time
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.connect import MAX_PAIRS
from somchip.mapping.network import Levels, Network, Population, Projection, check_name
from somchip.mapping.refusals import check_size

_USUAL_DT = Time("0.1 ms")
#: The most rows that one weight may need, and the most levels that are chosen unasked.
_MOST_ROWS, _MOST_LEVELS = 1024, 256
#: One spike and the trim together may take this share of what the mapper passes in a tick.
_BUS_SHARE = 0.5
#: The threshold is lowered to as little as this, to leave the potential room below it.
_LOWEST_THRESHOLD = 1 / 16


class Reading(Record):
    """What NIR leaves unsaid. Where a key is not set, the graph's metadata or the graph decides.

    Attributes:
        dt: The time step that the graph was made for. A spike is a value of 1 for that long.
        stepping: Whether to follow the equations, or forward Euler's decay over that step.
        levels: As in a network. By default, as many as the mapper has time for.
    """

    dt: Time | None = None
    stepping: Stepping | None = None
    levels: Levels | None = None

    @field_validator("dt")
    @classmethod
    def _check_dt(cls, dt: Time | None) -> Time | None:
        if dt and not 0.001 <= dt.ms <= 1000:
            raise SomchipError(f"{dt} is outside 1 us to 1 s.")
        return dt


@dataclass(frozen=True, eq=False)
class GraphCompilation(Compilation):
    """A compiled NIR graph, with every way in which it differs from the graph."""

    approximations: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """What ``somchip compile --json`` prints."""
        return super().summary() | {"approximations": list(self.approximations)}


def compile_graph(
    graph: Graph, board: Board, reading: Reading, *, seed: int = 0, profile: Profile | None = None
) -> GraphCompilation:
    """Fit a graph onto a board. Its inputs and its nodes of neurons keep their names."""
    inputs, layers = find_layers(graph)
    for name in (*inputs, *(layer.node.name for layer in layers)):
        check_name(name)
    sizes = {node.name: Population(size=signal.bias.size) for node, signal in layers}
    check_size(Network(populations=sizes), board)

    notes: list[str] = []
    dt, stepping = _timing(graph, layers, reading, notes)
    with np.errstate(all="ignore"):
        cells = {layer.node.name: convert(layer, board, dt, stepping) for layer in layers}
        cells = _sharing_injection(cells)
        notes += [note for each in cells.values() for note in each.notes]
        trim = "trim"
        while trim in graph.nodes:
            trim += "_"
        network = _network(inputs, trim, layers, cells, board, notes)

    compiled = partial(compile_network, board=board, seed=seed, profile=profile)
    if (levels := reading.levels) is None:
        with collecting_warnings():  # they are of a table that is only measured
            coarse = compiled(network.replace(levels=1)).deployment
        levels = _affordable_levels(coarse, trim)
    with collecting_warnings() as losses:
        result = compiled(network.replace(levels=levels), audited=True)
    notes += [*_wiring_notes(result, layers, levels), *losses]
    found = {field.name: getattr(result, field.name) for field in fields(result)}
    found["deployment"] = _sent_as_trim(result.deployment, trim)
    return GraphCompilation(**found, approximations=tuple(notes))


def _timing(
    graph: Graph, layers: list[Layer], reading: Reading, notes: list[str]
) -> tuple[Time, Stepping]:
    dt = reading.dt
    if dt is None and "dt" in graph.metadata:
        try:
            dt = Reading(dt=Time(f"{float(graph.metadata['dt']):.6g} s")).dt
        except (TypeError, ValueError):
            raise SomchipError(
                f"the graph's metadata has a 'dt' of {graph.metadata['dt']}, not a number of "
                "seconds from 1e-6 to 1. Give the time step, as in --set dt=0.1ms."
            ) from None
    if dt is None:
        dt = _USUAL_DT
        notes.append(
            f"the graph gives no time step, so a spike is taken to last {dt}. "
            "If it was made for another, give that, as in --set dt=1ms."
        )
    if reading.stepping is None and made_for_euler(layers, dt):
        notes.append(
            "every 'r' is tau / dt, so the time constants are set to decay as forward Euler does. "
            "To follow the equations instead, use --set stepping=exact."
        )
        return dt, "euler"
    return dt, reading.stepping or "exact"


def _network(
    inputs: dict[str, int],
    trim: str,
    layers: list[Layer],
    cells: dict[str, Cells],
    board: Board,
    notes: list[str],
) -> Network:
    """The biases come from one more input, `trim`, which has a line for each tick of its beat."""
    charges = {layer.node.name: _charges(layer, cells[layer.node.name], trim) for layer in layers}
    depths = {name: _depth(cells[name], charges[name], trim) for name in cells}
    threshold, hold = _threshold(depths, board, notes), _hold(cells, charges, trim, board, notes)
    populations, rise = {}, board.ranges.rise[0]
    projections: list[Projection] = []
    for node, _ in layers:
        name = node.name
        populations[name] = _population(node, cells[name], threshold, hold, board)
        timing = {"tau": f"{cells[name].tau_synapse_ms} ms", "rise": str(rise)}
        for source, charge in charges[name].items():
            weights = threshold * charge / rise.ms
            if not np.abs(weights).max() <= _MOST_ROWS * board.ranges.weight[1]:
                what = "a bias" if source == trim else f"a weight from '{source}'"
                raise node.error(
                    f"gets {what} that needs over {_MOST_ROWS:,} mapper rows of the strongest "
                    "synapse. Check the graph's units, and its time step (--set dt=...)."
                )
            projections += _projections(weights, {"from": source, "to": name, **timing})
    if any(projection.source == trim for projection in projections):
        inputs = inputs | {trim: TRIM_TICKS}
    return Network(inputs=inputs, populations=populations, projections=tuple(projections))


def _threshold(depths: dict[str, float], board: Board, notes: list[str]) -> float:
    """The highest threshold that keeps potentials off the floor, which NIR does not have."""
    threshold, room = 1.0, -board.ranges.potential[0]
    lowest = max(_LOWEST_THRESHOLD, board.ranges.threshold[0])
    while threshold / 2 >= lowest and threshold * max(depths.values()) > room:
        threshold /= 2
    notes += [
        f"under strong inhibition, node '{name}' stops at the chip's floor, "
        f"{room / threshold:g} times its threshold below 0."
        for name, depth in depths.items()
        if threshold * depth > room
    ]
    return threshold


def _hold(
    cells: dict[str, Cells],
    charges: dict[str, dict[str, Floats]],
    trim: str,
    board: Board,
    notes: list[str],
) -> Time:
    """One refractory time for all nodes without a synapse, so that they can share a chip."""
    ticks = [
        hold_ticks(cells[name], float(charge.max()), board.ranges.rise[0].ms)
        for name in cells
        for source, charge in charges[name].items()
        if cells[name].direct and source != trim
    ]
    hold = Time(f"{max(ticks, default=0) / TICKS_PER_MS} ms")
    if ticks:
        notes.append(
            f"LIF and IF neurons stay at reset for {hold}, while the event that fired them ends."
        )
    return hold


def _population(node: Node, cells: Cells, threshold: float, hold: Time, board: Board) -> Population:
    injection, (low, high) = threshold * _injection(cells), board.ranges.injection
    if not low <= injection <= high:
        raise node.error(
            f"has a 'v_leak' of {injection / threshold:g} times its threshold; the board allows "
            f"{low / threshold:g} to {high / threshold:g}."
        )
    return Population(
        size=cells.rest.size,
        tau_m=Time(f"{cells.tau_m_ms} ms"),
        ohmic=cells.ohmic,
        refractory=hold if cells.direct else Time("0 ms"),
        threshold=threshold,
        reset=threshold * cells.reset,
        floor=board.ranges.potential[0],
        injection=injection,
    )


def _sharing_injection(cells: dict[str, Cells]) -> dict[str, Cells]:
    """Where nodes differ in nothing but their leak, it becomes trim, so that they share a chip."""

    def circuit(each: Cells) -> tuple[object, ...]:
        return each.tau_m_ms, each.tau_synapse_ms, each.ohmic, each.direct, each.reset

    shared = dict(cells)
    for name, own in cells.items():
        if len({_injection(each) for each in cells.values() if circuit(each) == circuit(own)}) > 1:
            shared[name] = replace(own, rest=0 * own.rest, bias=own.bias + own.rest)
    return shared


def _injection(cells: Cells) -> float:
    return round(float(np.median(cells.rest)), 6)


def _charges(layer: Layer, cells: Cells, trim: str) -> dict[str, Floats]:
    """What each sender's events bring to each neuron, shape (senders, neurons)."""
    charges = {}
    for source, weights in layer.signal.weights.items():
        if (pairs := weights.shape[0] * weights.shape[1]) > MAX_PAIRS:
            raise layer.node.error(
                f"and '{source}' span {pairs:,} pairs; the limit is {MAX_PAIRS:,}. Split them."
            )
        charges[source] = weights.toarray().T * cells.charge
    steady = cells.bias + (cells.rest - _injection(cells)).round(5)
    return charges | {trim: np.tile(steady * TICK_MS, (TRIM_TICKS, 1))}


def _depth(cells: Cells, charges: dict[str, Floats], trim: str) -> float:
    """How far below 0 a neuron would sink if all that inhibit it fired in every tick."""
    falling = [np.minimum(c, 0).sum(axis=0) for source, c in charges.items() if source != trim]
    lowest = float(np.min(_injection(cells) + sum(falling, charges[trim][0]) / TICK_MS))
    return max(-cells.reset, -lowest if cells.ohmic or lowest >= 0 else np.inf)


def _projections(weights: Floats, keys: dict[str, str]) -> Iterator[Projection]:
    for kind, part in (("excitatory", weights), ("inhibitory", -weights)):
        if (strongest := float(part.max())) > 0:
            pattern = np.maximum(part, 0) / strongest
            yield Projection.model_validate(
                {**keys, "kind": kind, "weight": strongest, "connect": pattern}
            )


def _affordable_levels(coarse: Deployment, trim: str) -> int:
    """Rows grow with the levels, so a table of one level shows how many the mapper has time for."""
    mapper = coarse.board.mapper
    sources = np.unique(coarse.mapper.source)
    events = np.bincount(np.searchsorted(sources, coarse.mapper.source), coarse.mapper.probability)
    steady = np.isin(sources, coarse.inputs.get(trim, ()))
    busiest = (events[steady].max(initial=0) + events[~steady].max(initial=0)) / mapper.certain
    budget = _BUS_SHARE * min(mapper.event_rate.hz, mapper.chip_event_rate.hz) / TICKS_PER_S
    return int(np.clip(budget / max(busiest, 1), 1, _MOST_LEVELS))


def _sent_as_trim(deployment: Deployment, trim: str) -> Deployment:
    """Trim line k fires at tick k of each beat, so a full set of them fires in every tick."""
    if trim not in deployment.inputs:
        return deployment
    inputs = dict(deployment.inputs)
    lines = np.concatenate([inputs.pop(trim), deployment.trim])
    return replace(deployment, inputs=inputs, trim=lines)


def _wiring_notes(result: Compilation, layers: list[Layer], levels: int) -> Iterator[str]:
    deployment = result.deployment
    if (deployment.mapper.probability < deployment.board.mapper.certain).any():
        yield (
            f"weights and biases are made of mapper rows in {counted(levels, 'step')}. What falls "
            "between two steps passes at random, and is right on average to within "
            f"{result.max_weight_error:.2g} of the strongest."
        )
    if any(name in deployment.populations for _, signal in layers for name in signal.weights):
        yield f"a neuron's spike reaches other neurons one tick, {TICK_MS} ms, later."
