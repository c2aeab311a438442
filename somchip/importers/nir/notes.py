"""The notes that tell a user how the chip changes a NIR graph, and what each change costs.

A cost is measured in floating point, by running the graph with and without the change.

The *stretch* is how many times slower than the graph the chip runs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from somchip.hwmodel.errors import counted
from somchip.hwmodel.records import Floats
from somchip.importers.nir.circuits import (
    Circuit,
    follows_frames,
    with_mean_decays,
)
from somchip.importers.nir.conventions import Convention
from somchip.importers.nir.frameworks import TITLES, Framework, membrane_key
from somchip.importers.nir.network import BusLoad
from somchip.importers.nir.probe import Probe
from somchip.importers.nir.simulation import GraphModel, LayerDynamics, SpikeCounts
from somchip.mapping.network import Network

#: How far a node's time constants may be from their mean, which then stands for all unasked.
TOLERANCE = 0.05
#: A change that moves less of the output than this is not worth a note.
_NEGLIGIBLE = 0.001


def check_time_constants(probe: Probe) -> None:
    """Refuse a layer whose time constants differ, and say what taking their mean would cost."""
    for cells, spread, off in _spreads(probe.model):
        if off > TOLERANCE:
            raise cells.layer.node.error(
                f"has {spread}, but a chip has one such bias. With --set taus=mean, the neurons "
                f"of each node get their mean. That {probe.describe(probe.cost(with_mean_decays))}."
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
    notes += _room(circuits)
    notes += _timing(probe.model, network.stretch)
    if read_out:
        nodes = " and ".join(f"'{name}'" for name in read_out)
        notes.append(
            f"only spikes leave the chip, so what follows '{probe.output}' ({nodes}) is a "
            "read-out, which 'somchip evaluate' runs on the host."
        )
    return notes


def summarise(notes: Sequence[str]) -> str:
    """Return all notes as one warning, with a line for each."""
    first, *others = notes
    return "\n  - ".join([first, *(note[0].upper() + note[1:] for note in others)])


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
        """Return, per neuron, the graph's potential that is 0 on the chip."""
        return cells.threshold - made[cells.name].span

    if moved := [f"'{c.name}'" for c in model.spiking if not np.allclose(zero(c), c.start)]:
        what = f"the neurons of {' and '.join(moved)} start at 'v_reset', not where the graph's do"
        yield what, lambda cells: replace(cells, start=zero(cells)), True

    if endless := [f"'{n}'" for n, e in made.items() if not e.ohmic and e.cells.leak.max() > 1e-8]:
        what = f"the leak of {' and '.join(endless)} is too slow for the chip, and is left out"
        yield what, lambda c: replace(c, leak=c.leak * made[c.name].ohmic), True

    if deaf := [name for name, each in made.items() if _misses_own_layer(each, model, network)]:
        names = " and ".join(f"'{name}'" for name in deaf)
        what = f"with no delay to be had, a neuron of {names} that fires misses its layer's spikes"
        yield what, lambda cells: replace(cells, deaf=cells.name in deaf), True

    leaky = {name for name, each in made.items() if each.ohmic and not each.has_room}
    if hard := [c.name for c in model.spiking if c.name in leaky and c.rules.reset == "subtract"]:
        what = (
            f"the chip resets {' and '.join(map(repr, hard))} to 'v_reset', and does not subtract"
        )
        yield what, lambda cells: _with_hard_reset(cells) if cells.name in hard else cells, True

    def floored(cells: LayerDynamics) -> LayerDynamics:
        """Return the layer with the chip's lowest potential as its floor."""
        if made[cells.name].has_room:
            return cells
        population = network.populations[cells.name]
        depth = population.floor / population.threshold
        return replace(cells, floor=zero(cells) + depth * made[cells.name].span)

    yield "potentials stop at the chip's floor", floored, False

    def noisy(cells: LayerDynamics) -> LayerDynamics:
        """Return the layer with the variance that sending weights by chance gives them."""
        return replace(cells, variance=_variance(made[cells.name], network))

    events = counted(network.levels, "event")
    what = f"the largest weight is sent as {events}, and a fraction of an event is sent by chance"
    yield what, noisy, False


def _with_hard_reset(cells: LayerDynamics) -> LayerDynamics:
    """Return the layer with a reset to 'v_reset', and at most one spike in a frame."""
    return replace(cells, rules=cells.rules.replace(reset="zero", multispike=None))


def _misses_own_layer(circuit: Circuit, model: GraphModel, network: Network) -> bool:
    """Return whether a layer's spikes come back in their own frame, and are lost in the reset."""
    cells, frame_ms = circuit.cells, model.convention.frame_ms * network.stretch
    direct = cells.synapse_decay is None and not circuit.has_room and follows_frames(frame_ms)
    drops_input = (
        circuit.ohmic or cells.rules.reset == "zero"
    ) and not cells.rules.refractory_steps
    return cells.name in cells.layer.signal.weights and direct and drops_input


def _variance(circuit: Circuit, network: Network) -> dict[str, sparse.csr_array]:
    """Return the variance of each weight in the graph's units, as a matrix for each sender.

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
    """Yield a note if weights in `levels` levels overload the bus."""
    if (times := load.ticks(levels) / load.limit) <= 1:
        return
    when = "if many fire at once, " if probe.samples is None else ""
    note = (
        f"{when}weights in {counted(levels, 'level')} ask {times:.2g} times what the bus of board "
        f"'{load.board.name}' carries."
    )
    fewer = load.affordable()
    yield f"{note} --set levels={fewer} fits." if load.ticks(fewer) <= load.limit else note


def _room(circuits: list[Circuit]) -> Iterator[str]:
    """Yield a note that names the layers with room below rest, if any. See `room.py`."""
    if roomy := [f"'{each.cells.name}'" for each in circuits if each.has_room]:
        yield (
            f"to make room below rest, the chip keeps the memory of {' and '.join(roomy)} in slow "
            "synapses, and resets those neurons by inhibition. --set room=no turns that off."
        )


def _describe_resets(convention: Convention) -> str:
    """Return a phrase for the graph's kind of reset, such as ``a hard reset``."""
    resets = {rules.reset for rules in convention.rules.values()}
    if len(resets) > 1:
        return "resets of both kinds"
    return "a hard reset" if resets == {"zero"} else "a reset by subtraction"


def _timing(model: GraphModel, stretch: int) -> Iterator[str]:
    """Yield a note on how the graph's time is read, unless it runs just as it states."""
    convention = model.convention
    if convention.framework == "nir" and convention.stated and stretch == 1:
        return
    if convention.clocked and (title := TITLES.get(convention.framework)):
        note = f"the graph is read as {title} runs it with {_describe_resets(convention)}"
    else:
        note = f"the graph is read as {'forward Euler' if convention.euler else 'its equations'}"
    if convention.stated or convention.framework in ("snntorch", "spikingjelly"):
        note += f", in steps of {convention.dt}"
    else:
        note += f"; it gives no time step, so one is taken to last {convention.dt}"
    if stretch > 1:
        note += (
            f". That is too fast for the chip, so time is stretched {stretch} times there; your "
            "events and results stay in the graph's time"
        )
    yield f"{note}."
