"""Import a NIR graph as a network on the chip's fixed synapses, and compile it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICK_MS, Time
from somchip.importers.nir.circuits import FRAME_TICKS, Circuit, frames_to_decay, make_circuits
from somchip.importers.nir.conventions import ImportSettings, Summary, recognise
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.layers import find_layers
from somchip.importers.nir.network import BIAS, bias_as_trim, graph_network, measure_load
from somchip.importers.nir.notes import (
    Probe,
    check_time_constants,
    list_notes,
    other_readings,
    stored_patterns,
)
from somchip.importers.nir.simulation import GraphModel, SpikeCounts, build_model
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network, Population, check_name
from somchip.mapping.refusals import check_size

__all__ = ["GraphCompilation", "ImportSettings", "ImportedGraph", "compile_graph", "import_graph"]

#: The fewest ticks for the time constant of a membrane that has no synapse before it.
_MEMBRANE_TICKS = 20
#: Behind a queue, the events of the busiest step may take this share of a step.
_BUSY_SHARE = 0.5
#: How many samples are run in floating point to plan with.
_PLANNING_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class ImportedGraph:
    """A graph as a network for one board, and in floating point.

    Attributes:
        output: The population that feeds the graph's output.
        latency: The chip's ticks by which each population's spikes lag the reference's.
        notes: How the graph was read and what was approximated, the largest effect first.
    """

    network: Network
    model: GraphModel
    output: str
    readout: Summary
    latency: dict[str, int]
    notes: tuple[str, ...]

    @property
    def dt(self) -> Time:
        """The length of one step of the samples, in the graph's time."""
        return self.model.convention.dt

    def reference(self, samples: Bools) -> dict[str, SpikeCounts]:
        """Return each population's floating-point counts, shape (samples, steps, neurons)."""
        return self.model.spikes(samples)

    def scores(self, spikes: Mapping[str, SpikeCounts]) -> Floats:
        """Return the output's spike counts, or the read-out's values, shape (samples, classes)."""
        return self.model.scores(spikes, self.readout)


def import_graph(
    graph: Graph, board: Board, reading: ImportSettings, samples: Bools | None = None
) -> ImportedGraph:
    """Return a graph as a network for a board.

    Inputs and nodes of neurons keep their names, and `samples` show what the bus must carry.
    """
    layers = find_layers(graph)
    sizes = {each.node.name: Population(size=each.signal.bias.size) for each in layers.spiking}
    for name in (*layers.inputs, *sizes):
        if check_name(name) == BIAS:
            raise graph.nodes[name].error("has the name of the biases' input. Rename it.")
    check_size(Network(populations=sizes), board)

    with np.errstate(all="ignore"):
        model = build_model(layers, recognise(graph, layers, reading))
        output = next((name for name in layers.heard() if name in sizes), list(sizes)[-1])
        planned = stored_patterns(graph, model) if samples is None else _to_plan_with(samples)
        probe = Probe(model, output, planned)
        if reading.taus == "equal":
            check_time_constants(probe)

        def stretched(stretch: int) -> tuple[list[Circuit], Network]:
            made = make_circuits(model, stretch, board)
            frame_ms = model.convention.frame_ms * stretch
            return made, graph_network(layers.inputs, made, stretch, frame_ms, board)

        circuits, network = stretched(reading.stretch or _stretch(model, board))
        load = measure_load(network, board, probe.activity())
        levels = reading.levels or load.affordable()
        if board.mapper.queue:
            if not reading.stretch and (planned is not None or model.convention.clocked):
                busy = load.ticks(levels) / _BUSY_SHARE
                circuits, network = stretched(_stretch(model, board, busy))
            network = network.replace(wait=load.wait(levels))
        network = network.replace(levels=levels)
        notes = list_notes(probe, layers.read_out, network, circuits, load)
        hints = list(other_readings(probe, graph, layers, reading))
        notes = [*notes, *hints] if probe.count() else [*hints, *notes]
    return ImportedGraph(network, model, output, reading.readout, _latency(circuits), tuple(notes))


def _to_plan_with(samples: Bools) -> Bools:
    """Return a few of the samples: those with the busiest steps, and others evenly spaced."""
    if samples.ndim != 3 or len(samples) <= _PLANNING_SAMPLES:
        return samples
    busiest = np.argsort(-samples.sum(axis=2).max(axis=1), kind="stable")
    spread = np.linspace(0, len(samples) - 1, _PLANNING_SAMPLES // 2).astype(int)
    return np.asarray(samples[np.union1d(busiest[: _PLANNING_SAMPLES // 2], spread)])


def _stretch(model: GraphModel, board: Board, bus_ticks: float = 0) -> int:
    """Return the factor by which the graph's time is slowed on the chip.

    It is the smallest that fits the board's time constants, leaves the bus `bus_ticks` for each
    step, and makes a step a whole number of ticks.
    """
    convention = model.convention
    own_frame_ticks, step_ticks = convention.frame_ms / TICK_MS, convention.dt.ms / TICK_MS
    bus_frame_ticks = bus_ticks / convention.frames
    frame_ticks = max(bus_frame_ticks, _shortest_frame_ticks(model, board))
    if frame_ticks > own_frame_ticks * 1.0001:
        # A slowed frame lasts whole periods of trim, so that every frame gets the same bias.
        frame_ticks = FRAME_TICKS * math.ceil(max(bus_frame_ticks, 1) / FRAME_TICKS)
    frame_ticks = min(frame_ticks, _longest_frame_ticks(model, board))
    least = max(1, math.floor(frame_ticks / own_frame_ticks + 1e-4))
    for stretch in range(least, least + 100):
        if math.isclose(stretch * step_ticks, round(stretch * step_ticks)):
            return stretch
    return least


def _shortest_frame_ticks(model: GraphModel, board: Board) -> float:
    """Return the fewest ticks for a frame at which no time constant is too short for the chip."""
    shortest_membrane = board.ranges.tau_m[0].ms / TICK_MS
    shortest_synapse = board.ranges.tau_synapse[0].ms / TICK_MS
    needs = []
    for cells in model.spiking:
        membrane_frames = frames_to_decay(cells.leak)
        needs.append(shortest_membrane / membrane_frames)
        if cells.synapse_decay is not None:
            needs.append(shortest_synapse / frames_to_decay(cells.synapse_decay))
        else:
            # The graph's events act at once, and the chip's take some ticks to arrive.
            needs.append(_MEMBRANE_TICKS / membrane_frames)
            needs.append(FRAME_TICKS if model.convention.clocked else 0)
    return max(needs)


def _longest_frame_ticks(model: GraphModel, board: Board) -> float:
    """Return the most ticks for a frame at which no time constant is too long for the chip."""
    limits_ms = []
    for cells in model.spiking:
        if cells.synapse_decay is not None:
            limits_ms.append(board.ranges.tau_synapse[1].ms / frames_to_decay(cells.synapse_decay))
        if not model.convention.clocked:  # in a clocked graph, so slow a leak is left out
            limits_ms.append(board.ranges.tau_m[1].ms / frames_to_decay(cells.leak))
    return min((ms / TICK_MS for ms in limits_ms if ms), default=math.inf)


def _latency(circuits: list[Circuit]) -> dict[str, int]:
    """Return the ticks by which each layer lags the graph.

    A spike takes one tick to reach the next layer, and a synapse adds its rise time.
    """
    lags: dict[str, float] = {}
    for each in circuits:
        senders = [lags[name] + 1 for name in each.cells.layer.signal.weights if name in lags]
        lags[each.cells.name] = max(senders, default=0) + each.synapse.rise_ms / TICK_MS
    return {name: int(lag) for name, lag in lags.items()}


@dataclass(frozen=True, eq=False)
class GraphCompilation(Compilation):
    """A compiled NIR graph, with every way in which it differs from the graph."""

    approximations: tuple[str, ...] = ()
    output: str = ""
    levels: int = 0

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip compile --json`` prints."""
        return super().summary() | {
            "approximations": list(self.approximations),
            "output": self.output,
            "levels": self.levels,
            "stretch": self.deployment.stretch,
        }


def compile_graph(
    imported: ImportedGraph, board: Board, seed: int, profile: Profile | None, *, audited: bool
) -> GraphCompilation:
    """Compile an imported graph for its board. The compiler's warnings are added to its notes."""
    with collecting_warnings() as losses:
        result = compile_network(
            imported.network, board, seed=seed, profile=profile, audited=audited
        )
    # The compiler names each projection that loses a weight, with advice that it has not tried.
    losses = [each for each in losses if "too weak for a mapper row" not in each]
    if result.vanished:
        lost = counted(result.vanished, "weight")
        losses.append(f"the mapper has no row for {lost} of next to nothing.")
    result = replace(result, deployment=bias_as_trim(result.deployment))
    return GraphCompilation(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        approximations=(*imported.notes, *losses),
        output=imported.output,
        levels=imported.network.levels,
    )
