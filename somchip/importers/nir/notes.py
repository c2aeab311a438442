"""The notes that tell a user how the chip changes a NIR graph, and what each change costs.

A cost is measured in floating point, by running the graph with and without the change.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from somchip.hwmodel import draws
from somchip.hwmodel.errors import counted
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICK_MS
from somchip.importers.nir.circuits import (
    Circuit,
    follows_frames,
    frames_to_decay,
    with_mean_decays,
)
from somchip.importers.nir.conventions import Framework, ImportSettings, membrane_key, recognise
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.layers import GraphLayers
from somchip.importers.nir.network import BusLoad
from somchip.importers.nir.simulation import GraphModel, LayerDynamics, SpikeCounts, build_model
from somchip.mapping.network import Network

#: Without samples, so many runs of random input stand in. Each lasts three of the slowest
#: membrane's time constants, within these numbers of frames.
_RUNS, _FEWEST_FRAMES, _MOST_FRAMES = 4, 100, 500
#: How many of an exported map's test patterns are taken.
_PATTERNS = 32


def stored_patterns(graph: Graph, model: GraphModel) -> Bools | None:
    """Return the test patterns in an exported map's metadata as samples, if it has any."""
    ticks = np.asarray(graph.metadata.get("test_latencies", ()))
    fits = ticks.dtype.kind == "i" and ticks.shape[1:] == (sum(model.inputs.values()),)
    if not (fits and ticks.size and model.convention.dt.ms == TICK_MS):
        return None
    steps = np.arange(min(max(int(ticks.max()), 0) + _FEWEST_FRAMES, _MOST_FRAMES))
    return np.asarray(ticks[:: -(-len(ticks) // _PATTERNS), None] == steps[:, None])


@dataclass(frozen=True, eq=False)
class Probe:
    """Runs a graph, and changed copies of it, in floating point on samples or on random input."""

    model: GraphModel
    output: str
    samples: Bools | None

    def activity(self) -> dict[str, SpikeCounts] | None:
        """Return the spikes of every input and layer, or None if there are no samples."""
        return None if self.samples is None else self._spikes | self.model.by_input(self.samples)

    def cost(self, change: Callable[[LayerDynamics], LayerDynamics]) -> float:
        """Return the share by which a change to every layer moves the output's spike counts."""
        changed = replace(self._model, spiking=[change(cells) for cells in self.model.spiking])
        before, after = (
            spikes[self.output].sum(axis=1)
            for spikes in (self._spikes, changed.spikes(self._input))
        )
        return float(np.abs(after - before).sum() / max(before.sum(), after.sum(), 1))

    def count(self, other: GraphModel | None = None) -> int:
        """Return how many spikes the output layer fires, in this model or in `other`."""
        if other is None:
            return int(self._spikes[self.output].sum())
        other = replace(other, framewise=self._model.framewise)
        return int(other.spikes(self._input)[self.output].sum())

    @property
    def given(self) -> str:
        """What messages call the input."""
        return "random input" if self.samples is None else "the samples"

    def describe(self, cost: float) -> str:
        """Return the end of a sentence that gives a cost and the input it was measured on."""
        if not (cost or self.count()):
            return f"is not measured, since {self.given} left '{self.output}' silent"
        return f"moves the spike counts of '{self.output}' by {cost:.1%} on {self.given}"

    @cached_property
    def _model(self) -> GraphModel:
        """Random input comes frame by frame, since a step may be as long as a second."""
        if self.samples is not None:
            return self.model
        return replace(self.model, framewise=True)

    @cached_property
    def _input(self) -> Bools:
        if self.samples is not None:
            return self.samples
        decays = [frames_to_decay(cells.leak) for cells in self.model.spiking]
        slowest = 0 if self.model.convention.clocked else max(decays)
        frames = int(np.clip(3 * slowest, _FEWEST_FRAMES, _MOST_FRAMES))
        places = np.ix_(range(_RUNS), range(frames), range(sum(self.model.inputs.values())))
        chances = 0.4 / 2 ** places[0]
        return np.asarray(draws.uniform(draws.key(draws.Stream.STIMULUS, *places)) < chances)

    @cached_property
    def _spikes(self) -> dict[str, SpikeCounts]:
        return self._model.spikes(self._input)


#: How far a node's time constants may be from their mean, which then stands for all unasked.
TOLERANCE = 0.05
#: A change that moves less of the output than this is not worth a note.
_NEGLIGIBLE = 0.001
_TITLES = {"snntorch": "snnTorch", "sinabs": "Sinabs", "norse": "Norse", "rockpool": "Rockpool"}
#: Readings that leave no mark on a graph, and whom each is for.
_UNMARKED = (
    ("framework", "norse", "Norse wrote the graph"),
    ("dt", "1s", "its spikes are Dirac pulses"),
)


def check_time_constants(probe: Probe) -> None:
    """Refuse a layer whose neurons have different time constants, and say what their mean would
    cost.
    """
    for cells, spread, off in _spreads(probe.model):
        if off > TOLERANCE:
            raise cells.layer.node.error(
                f"has {spread}, but a chip has one such bias. With --set taus=mean, the neurons "
                f"of each node get their mean. That {probe.describe(probe.cost(with_mean_decays))}."
            )


def other_readings(
    probe: Probe, graph: Graph, layers: GraphLayers, reading: ImportSettings
) -> Iterator[str]:
    """Yield a hint for each setting that makes a nearly silent graph of unknown origin fire."""
    convention, count = probe.model.convention, probe.count()
    if convention.framework != "nir" or convention.stated or reading.framework:
        return
    plain = all((layer.parameter("r") == 1).all() for layer in layers.spiking)
    possible = {"framework": plain, "dt": not count and probe.samples is None}
    for key, value, case in _UNMARKED:
        if possible[key]:
            other = build_model(layers, recognise(graph, layers, reading.replace(**{key: value})))
            if (then := probe.count(other)) > 4 * count:
                yield (
                    f"if {case}, use --set {key}={value}: '{probe.output}' then fires "
                    f"{counted(then, 'time')} on {probe.given}, not {count:,}."
                )


def list_notes(
    probe: Probe, read_out: list[str], network: Network, circuits: list[Circuit], load: BusLoad
) -> list[str]:
    """Return the notes on an import: an overloaded bus, each approximation by its cost, and how the
    graph was read.
    """
    measured = [
        (cost, f"{what}, which {probe.describe(cost)}.")
        for what, change, always in _changes(probe.model, network, circuits)
        if (cost := probe.cost(change)) >= _NEGLIGIBLE or always
    ]
    notes = [*_overload(probe, network.levels, load)]
    notes += [note for _, note in sorted(measured, reverse=True)]
    notes += _timing(probe.model, network.stretch)
    if read_out:
        nodes = " and ".join(f"'{name}'" for name in read_out)
        notes.append(
            f"only spikes leave the chip, so what follows '{probe.output}' ({nodes}) is a "
            "read-out, which 'somchip evaluate' runs on the host."
        )
    return notes


def summarise(notes: Sequence[str]) -> str:
    """Return all notes joined into one warning."""
    first, *others = notes
    return " ".join([first, *(note[0].upper() + note[1:] for note in others)])


def _spreads(model: GraphModel) -> Iterator[tuple[LayerDynamics, str, float]]:
    """Yield each layer whose time constants differ, their range in words, and the largest relative
    distance from their mean.
    """
    for cells in model.spiking:
        for key, share in (
            (membrane_key(cells.layer), cells.leak),
            ("tau_syn", cells.synapse_decay),
        ):
            if key and share is not None and np.ptp(share) > 1e-5 * share.mean():
                off = float(np.abs(share / share.mean() - 1).max())
                yield cells, _span(cells, key, share, model.convention.framework), off


def _span(cells: LayerDynamics, key: str, share: Floats, framework: Framework) -> str:
    """Return the range of a time constant in words, as the graph's tool names it."""
    if framework == "snntorch":
        name = "alpha" if key == "tau_syn" else "beta"
        return f"'{name}' from {1 - share.max():.3g} to {1 - share.min():.3g}"
    scale, unit = (1, "steps") if framework == "sinabs" else (1000, "ms")
    taus = scale * cells.layer.parameter(key)
    return f"'{key}' from {taus.min():.4g} to {taus.max():.4g} {unit}"


def _changes(
    model: GraphModel, network: Network, circuits: list[Circuit]
) -> Iterator[tuple[str, Callable[[LayerDynamics], LayerDynamics], bool]]:
    """Yield each approximation: its description, a function that applies it to a layer, and whether
    to report it even if it costs nothing.
    """
    made = {each.cells.name: each for each in circuits}
    if spreads := [f"node '{cells.name}' has {spread}" for cells, spread, _ in _spreads(model)]:
        yield f"{', '.join(spreads)}; all get their node's mean", with_mean_decays, True

    def zero(cells: LayerDynamics) -> SpikeCounts:
        return cells.threshold - made[cells.name].span

    if moved := [f"'{cells.name}'" for cells in model.spiking if zero(cells).any()]:
        what = f"the neurons of {' and '.join(moved)} start at 'v_reset', not at 0"
        yield what, lambda cells: replace(cells, start=zero(cells)), True

    if endless := [f"'{n}'" for n, e in made.items() if not e.ohmic and e.cells.leak.max() > 1e-8]:
        what = f"the leak of {' and '.join(endless)} is too slow for the chip, and is left out"
        yield what, lambda c: replace(c, leak=c.leak * made[c.name].ohmic), True

    if deaf := [name for name, each in made.items() if _misses_own_layer(each, model, network)]:
        names = " and ".join(f"'{name}'" for name in deaf)
        what = f"with no delay to be had, a neuron of {names} that fires misses its layer's spikes"
        yield what, lambda cells: replace(cells, deaf=cells.name in deaf), True

    def floored(cells: LayerDynamics) -> LayerDynamics:
        population = network.populations[cells.name]
        depth = population.floor / population.threshold
        return replace(cells, floor=zero(cells) + depth * made[cells.name].span)

    yield "potentials stop at the chip's floor", floored, False

    def noisy(cells: LayerDynamics) -> LayerDynamics:
        return replace(cells, variance=_variance(made[cells.name], network))

    steps = counted(network.levels, "level")
    yield f"weights are in {steps}, and what falls between two passes at random", noisy, False


def _misses_own_layer(circuit: Circuit, model: GraphModel, network: Network) -> bool:
    """Return whether a layer's spikes come back in their own frame, and are lost in the reset."""
    cells, frame_ms = circuit.cells, model.convention.frame_ms * network.stretch
    return (
        cells.name in cells.layer.signal.weights
        and cells.synapse_decay is None
        and follows_frames(frame_ms)
    )


def _variance(circuit: Circuit, network: Network) -> dict[str, sparse.csr_array]:
    """Return the variance of each weight, in the graph's units.

    It comes from the mapper row that carries the weight's remainder with a probability.
    """
    units = {}
    for kind in ("excitatory", "inhibitory"):
        strongest = [
            each.weight for each in network.projections if each.kind == kind and not each.coarse
        ]
        units[kind] = min(strongest, default=1) / network.levels
    threshold = network.populations[circuit.cells.name].threshold
    scale, found = threshold * circuit.charge / circuit.synapse.rise_ms, {}
    for source, matrix in circuit.cells.layer.signal.weights.items():
        own = np.repeat(scale, np.diff(matrix.indptr))
        unit = np.where(own * matrix.data > 0, units["excitatory"], units["inhibitory"])
        chance = (np.abs(own * matrix.data) / unit).round(6) % 1
        variance = np.nan_to_num(chance * (1 - chance) * (unit / own) ** 2)
        found[source] = sparse.csr_array((variance, matrix.indices, matrix.indptr), matrix.shape)
    return found


def _overload(probe: Probe, levels: int, load: BusLoad) -> Iterator[str]:
    if (times := load.ticks(levels) / load.limit) <= 1:
        return
    when = "if many fire at once, " if probe.samples is None else ""
    note = (
        f"{when}weights in {counted(levels, 'level')} ask {times:.2g} times what the bus of board "
        f"'{load.board.name}' carries."
    )
    fewer = load.affordable()
    yield f"{note} --set levels={fewer} fits." if load.ticks(fewer) <= load.limit else note


def _timing(model: GraphModel, stretch: int) -> Iterator[str]:
    convention = model.convention
    if convention.framework == "nir" and convention.stated and stretch == 1:
        return
    if convention.clocked and convention.framework in _TITLES:
        note = f"the graph is read as {_TITLES[convention.framework]} runs it with a hard reset"
    else:
        note = f"the graph is read as {'forward Euler' if convention.euler else 'its equations'}"
    if convention.stated or convention.framework in ("snntorch", "norse"):
        note += f", in steps of {convention.dt}"
    else:
        note += f"; it gives no time step, so one is taken to last {convention.dt}"
    if stretch > 1:
        note += (
            f". That is too fast for the chip, so time is stretched {stretch} times there; your "
            "events and results stay in the graph's time"
        )
    yield f"{note}."
