"""Import a NIR graph as a network on the chip's fixed synapses, and compile it.

The import chooses a *stretch*, how many times slower than the graph the chip runs. Compiling may
use a *profile*, the measured mismatch of one board.

*Room below rest* lets inhibition count on a membrane that cannot fall below its reset; see
`room.py`. A *frame* is one update of the graph.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import collecting_warnings, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import TICK_MS, Time
from somchip.importers.nir.checking import (
    Reading,
    Verdict,
    compare_readings,
    match_outputs,
    order_by_labels,
)
from somchip.importers.nir.circuits import (
    FRAME_TICKS,
    Circuit,
    frames_to_decay,
    latency_ticks,
    make_circuits,
)
from somchip.importers.nir.conventions import Design, ImportSettings, Summary, declared
from somchip.importers.nir.layers import GraphLayers
from somchip.importers.nir.network import BIAS, BusLoad, bias_as_trim, graph_network, measure_load
from somchip.importers.nir.notes import check_time_constants, list_notes
from somchip.importers.nir.probe import Probe, stored_patterns
from somchip.importers.nir.room import plan_rooms, with_rooms
from somchip.importers.nir.simulation import GraphModel, SpikeCounts
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network, Population, check_name
from somchip.mapping.refusals import check_size

__all__ = ["GraphCompilation", "ImportSettings", "ImportedGraph", "compile_graph", "import_graph"]

#: The fewest ticks for the time constant of a membrane that has no synapse before it.
_MEMBRANE_TICKS = 20
#: The fewest ticks for a frame of integrators that reset by subtraction.
_SUBTRACTING_TICKS = 40
#: Behind a queue, the events of the busiest step may take this share of a step.
_BUSY_SHARE = 0.5
#: How many samples are run in floating point to plan with.
_PLANNING_SAMPLES = 32


class Examples(NamedTuple):
    """Samples that an import can plan with, and check itself against.

    Attributes:
        trains: Their spikes, shape (samples, steps, input lines).
        outputs: The output spikes that the user's own tool gave for them.
        labels: The output that should win for each.
    """

    trains: SpikeCounts
    outputs: SpikeCounts | None = None
    labels: Ints | None = None


@dataclass(frozen=True, eq=False)
class ImportedGraph:
    """A graph as a network for one board, and in floating point.

    Attributes:
        output: The population that feeds the graph's output.
        latency: The chip's ticks by which each population's spikes lag the reference's.
        notes: How the graph was read and what was approximated, the largest effect first.
        reading: The graph with the settings that it was read under in the end.
        circuits: The chip's parameters for each spiking layer.
        design: The choices that were made from the samples.
        warnings: Reasons to doubt that this is the user's network.
        network: The network for the chip's compiler.
        model: The graph in floating point, which is the reference.
        readout: Which of a read-out layer's values over a sample is its score.
    """

    network: Network
    model: GraphModel
    output: str
    readout: Summary
    latency: dict[str, int]
    notes: tuple[str, ...]
    reading: Reading
    circuits: list[Circuit]
    design: Design
    warnings: tuple[str, ...] = ()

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

    def with_floor_at_reset(self) -> "ImportedGraph":
        """Return a copy whose floating-point neurons cannot fall below their reset or start."""
        floored = [
            replace(each, floor=np.maximum(each.floor, np.minimum(each.reset, each.start)))
            for each in self.model.spiking
        ]
        return replace(self, model=replace(self.model, spiking=floored))

    def without_floor(self, board: Board) -> Network:
        """Return the network as it would be if `board` had a bias for the floor."""
        lowest, populations = {"floor": board.ranges.potential[0]}, dict(self.network.populations)
        for each in self.model.spiking:
            if each.rules.floor is None:
                populations[each.name] = populations[each.name].replace(**lowest)
        return self.network.replace(populations=populations)


@np.errstate(all="ignore")  # an absurd parameter is refused by name, once its effect is known
def import_graph(reading: Reading, board: Board, examples: Examples | None = None) -> ImportedGraph:
    """Return a graph as a network for a board. Inputs and nodes of neurons keep their names."""
    _check_fit(reading, board)
    examples = None if examples is None else _to_plan_with(examples)
    verdict, probe = _check_reading(reading, examples)
    settings, layers = verdict.reading.settings, verdict.reading.layers
    if settings.taus == "equal":
        check_time_constants(probe)
    stored = declared(reading.graph, settings).design
    pinned = stored if stored and stored.board == _board_mark(board) else None
    design, circuits, network, load = _design(probe, settings, board, pinned)
    changes = list_notes(probe, layers.outputs[0].read_out, network, circuits, load)
    if stored and not pinned:
        changes.insert(0, f"the graph was adapted to another kind of board than '{board.name}'.")
    return ImportedGraph(
        network=network,
        model=probe.model,
        output=probe.output,
        readout=settings.readout,
        latency=latency_ticks(circuits, probe.model.convention.frame_ms * network.stretch),
        notes=(*layers.notes, *changes, *_input_note(layers, examples), *verdict.notes),
        reading=verdict.reading,
        circuits=circuits,
        design=design,
        warnings=verdict.warnings,
    )


def _input_note(layers: GraphLayers, examples: Examples | None) -> list[str]:
    """Return a list with one note of which columns of the samples go to which input.

    It is empty without examples, or with only one input.
    """
    parts = ", then ".join(f"{size:,} for '{name}'" for name, size in layers.inputs.items())
    return [f"the samples' inputs are {parts}."] if examples and len(layers.inputs) > 1 else []


def _check_fit(reading: Reading, board: Board) -> None:
    """Refuse a name that a network cannot have, and more neurons than the board has."""
    layers = reading.layers
    sizes = {each.node.name: Population(size=each.signal.bias.size) for each in layers.spiking}
    for name in (*layers.inputs, *sizes):
        if check_name(name) == BIAS:
            raise reading.graph.nodes[name].error("has the name of the biases' input. Rename it.")
    check_size(Network(populations=sizes), board)


def _to_plan_with(examples: Examples) -> Examples:
    """Return a few of the samples: those with the busiest steps, and others evenly spaced."""
    trains = examples.trains
    if trains.ndim != 3 or len(trains) <= _PLANNING_SAMPLES:
        return examples
    busiest = np.argsort(-trains.sum(axis=2).max(axis=1), kind="stable")
    spread = np.linspace(0, len(trains) - 1, _PLANNING_SAMPLES // 2).astype(int)
    chosen = np.union1d(busiest[: _PLANNING_SAMPLES // 2], spread)
    return Examples._make(None if each is None else each[chosen] for each in examples)


def _check_reading(reading: Reading, examples: Examples | None) -> tuple[Verdict, Probe]:
    """Return a verdict on how to read the graph, and a probe of the graph under that reading.

    The verdict holds the reading that the examples bear out, with its warnings and notes.
    """
    verdict, doubts = None, tuple[str, ...]()
    if examples and examples.outputs is not None:
        verdict = match_outputs(reading, examples.trains, examples.outputs)
        reading = verdict.reading
    elif examples and examples.labels is not None:
        ordered = order_by_labels(reading, examples.trains, examples.labels)
        reading, doubts = ordered.reading, ordered.warnings
    model = reading.model()
    samples = examples.trains if examples else stored_patterns(reading.graph, model)
    probe = Probe(model, reading.layers.output_population, samples)
    verdict = verdict or compare_readings(reading, probe)
    return replace(verdict, warnings=(*doubts, *verdict.warnings)), probe


def _design(
    probe: Probe, settings: ImportSettings, board: Board, pinned: Design | None
) -> tuple[Design, list[Circuit], Network, BusLoad]:
    """Choose the stretch, the weight levels and the room below rest, unless they are set or pinned.

    Return those choices, the layers' circuits, their network, and its load on the bus.
    """
    model, convention, queues = probe.model, probe.model.convention, bool(board.mapper.queue)

    def network_of(circuits: list[Circuit], stretch: int) -> Network:
        return graph_network(model.inputs, circuits, stretch, convention.frame_ms * stretch, board)

    fixed_stretch = settings.stretch or (pinned.stretch if pinned else None)
    fixed_levels = settings.levels or (pinned.levels if pinned else None)
    stretch = fixed_stretch or _stretch(model, board)
    plain = make_circuits(model, stretch, board)
    load = measure_load(network_of(plain, stretch), board, probe.activity())
    levels = fixed_levels or load.affordable()
    if queues and not fixed_stretch and (probe.samples is not None or convention.clocked):
        stretch = _stretch(model, board, load.ticks(levels) / _BUSY_SHARE)
        plain = make_circuits(model, stretch, board)

    if pinned and settings.room in ("auto", bool(pinned.rooms)):
        rooms = pinned.rooms
    else:
        rooms = plan_rooms(probe, plain, stretch, board, settings.room)
    circuits = with_rooms(plain, rooms, convention, stretch, board)
    network = network_of(circuits, stretch)
    if rooms:  # their self-inhibition adds events
        load = measure_load(network, board, probe.activity())
        levels = fixed_levels or min(levels, load.affordable())

    network = network.replace(levels=levels, wait=load.wait(levels) if queues else network.wait)
    design = Design(board=_board_mark(board), stretch=stretch, levels=levels, rooms=rooms)
    return design, circuits, network, load


def _board_mark(board: Board) -> str:
    """Return a hash of what a design depends on: a board's bus, and which biases it has."""
    mapper = board.mapper
    parts = mapper.queue, mapper.event_rate.hz, mapper.chip_event_rate.hz, board.extras.floor
    return hashlib.sha256(repr((*parts, board.extras.rise)).encode()).hexdigest()[:12]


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
    if convention.clocked and _subtracts_without_leak(model):
        frame_ticks = max(frame_ticks, _SUBTRACTING_TICKS)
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


def _subtracts_without_leak(model: GraphModel) -> bool:
    """Return whether a layer must keep what passes its threshold, of which a tick drops some."""
    return any(e.rules.reset == "subtract" and not e.leak.any() for e in model.spiking)


def _longest_frame_ticks(model: GraphModel, board: Board) -> float:
    """Return the most ticks for a frame at which no time constant is too long for the chip.

    The result is infinite if nothing limits it.
    """
    limits_ms = []
    for cells in model.spiking:
        if cells.synapse_decay is not None:
            limits_ms.append(board.ranges.tau_synapse[1].ms / frames_to_decay(cells.synapse_decay))
        if not model.convention.clocked:  # in a clocked graph, so slow a leak is left out
            limits_ms.append(board.ranges.tau_m[1].ms / frames_to_decay(cells.leak))
    return min((ms / TICK_MS for ms in limits_ms if ms), default=math.inf)


@dataclass(frozen=True, eq=False)
class GraphCompilation(Compilation):
    """A compiled NIR graph, with every way in which it differs from the graph.

    Attributes:
        approximations: Those differences, as warnings and notes for the user.
        output: The population that feeds the graph's output.
        levels: The number of events as which the largest weight is sent.
    """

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
    """Return an imported graph compiled for its board. The compiler's warnings join its notes."""
    with collecting_warnings() as losses:
        result = compile_network(
            imported.network, board, seed=seed, profile=profile, audited=audited
        )
    # The compiler names each projection that loses a weight, with advice that it has not tried.
    losses = [each for each in losses if "too weak for a mapper row" not in each]
    if result.vanished:
        lost = counted(result.vanished, "weight")
        losses.append(f"the chip leaves out {lost} too small for it to send.")
    result = replace(result, deployment=bias_as_trim(result.deployment))
    return GraphCompilation(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        approximations=(*imported.warnings, *imported.notes, *losses),
        output=imported.output,
        levels=imported.network.levels,
    )
