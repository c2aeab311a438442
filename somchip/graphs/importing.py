"""NIR graphs onto the chip's fixed synapses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from somchip.graphs.file import Graph
from somchip.graphs.layers import find_layers
from somchip.graphs.load import measure_load
from somchip.graphs.model import Model, Trains, build_model
from somchip.graphs.network import BIAS, bias_as_trim, graph_network
from somchip.graphs.neurons import FRAME_TICKS, Circuit, frames_to_decay, make_circuits
from somchip.graphs.notes import check_time_constants, list_notes, other_readings
from somchip.graphs.probe import Probe, stored_patterns
from somchip.graphs.reading import Reading, Summary, recognise
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICK_MS, Time
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network, Population, check_name
from somchip.mapping.refusals import check_size

__all__ = ["GraphCompilation", "ImportedGraph", "Reading", "compile_graph", "import_graph"]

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
    model: Model
    output: str
    readout: Summary
    latency: dict[str, int]
    notes: tuple[str, ...]

    @property
    def dt(self) -> Time:
        """One step of the samples, in the graph's time."""
        return self.model.convention.dt

    def reference(self, samples: Bools) -> dict[str, Trains]:
        """Each population's spike counts in floating point, shape (samples, steps, neurons)."""
        return self.model.spikes(samples)

    def scores(self, spikes: Mapping[str, Trains]) -> Floats:
        """The output's spike counts, or the read-out's values, shape (samples, classes)."""
        return self.model.scores(spikes, self.readout)


def import_graph(
    graph: Graph, board: Board, reading: Reading, samples: Bools | None = None
) -> ImportedGraph:
    """Inputs and nodes of neurons keep their names. `samples` show what the bus must carry."""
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
    """Those with the busiest steps, and others from all over."""
    if samples.ndim != 3 or len(samples) <= _PLANNING_SAMPLES:
        return samples
    busiest = np.argsort(-samples.sum(axis=2).max(axis=1), kind="stable")
    spread = np.linspace(0, len(samples) - 1, _PLANNING_SAMPLES // 2).astype(int)
    return np.asarray(samples[np.union1d(busiest[: _PLANNING_SAMPLES // 2], spread)])


def _stretch(model: Model, board: Board, bus_ticks: float = 0) -> int:
    """The least at which the chip keeps up with the graph, and a step is whole ticks."""
    convention, ranges = model.convention, board.ranges
    frame, step = convention.frame_ms / TICK_MS, convention.dt.ms / TICK_MS
    leaks = [frames_to_decay(cells.leak) for cells in model.spiking]
    fades = [frames_to_decay(cells.fade) for cells in model.spiking if cells.fade is not None]
    # Behind a synapse, a tick can stand for a frame. Without one, events take ticks to arrive.
    direct = [frames_to_decay(cells.leak) for cells in model.spiking if cells.fade is None]
    wanted = max(
        bus_ticks / convention.frames,
        FRAME_TICKS * bool(direct and convention.clocked),
        _MEMBRANE_TICKS / min(direct, default=math.inf),
        ranges.tau_m[0].ms / TICK_MS / min(leaks),
        ranges.tau_synapse[0].ms / TICK_MS / min(fades, default=math.inf),
    )
    if wanted > frame * 1.0001:
        # Whole beats of trim, so that every frame gets the same.
        wanted = FRAME_TICKS * math.ceil(max(bus_ticks / convention.frames, 1) / FRAME_TICKS)
    # No slower than the biases go. A leak that is slower still, in steps, can be left out.
    room = [ranges.tau_synapse[1].ms / each for each in fades]
    room += [ranges.tau_m[1].ms / each for each in leaks if not convention.clocked]
    wanted = min([wanted, *(ms / TICK_MS for ms in room if ms)])
    least = max(1, math.floor(wanted / frame + 1e-4))
    whole = (n for n in range(least, least + 100) if math.isclose(n * step, round(n * step)))
    return next(whole, least)


def _latency(circuits: list[Circuit]) -> dict[str, int]:
    """A spike takes a tick to the next layer, and a synapse its rise time."""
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
        """What ``somchip compile --json`` prints."""
        return super().summary() | {
            "approximations": list(self.approximations),
            "output": self.output,
            "levels": self.levels,
            "stretch": self.deployment.stretch,
        }


def compile_graph(
    imported: ImportedGraph, board: Board, seed: int, profile: Profile | None, *, audited: bool
) -> GraphCompilation:
    """Fit an imported graph onto its board. The compiler's warnings join its notes."""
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
