"""NIR graphs onto the chip's fixed synapses."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import field_validator

from somchip.exchange.nir_file import Graph
from somchip.exchange.nir_layers import Layer, find_layers
from somchip.exchange.nir_network import graph_network
from somchip.exchange.nir_neurons import Stepping, convert, made_for_euler
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, collecting_warnings, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Record
from somchip.hwmodel.units import TICK_MS, TICKS_PER_S, Time
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Levels, Network, Population, check_name
from somchip.mapping.refusals import check_size

_USUAL_DT = Time("0.1 ms")
#: The most levels that are chosen unasked.
_MOST_LEVELS = 256
#: One spike and the trim together may take this share of what the mapper passes in a tick.
_BUS_SHARE = 0.5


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
        notes += [note for each in cells.values() for note in each.notes]
        trim = "trim"
        while trim in graph.nodes:
            trim += "_"
        network = graph_network(inputs, trim, layers, cells, board, notes)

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
