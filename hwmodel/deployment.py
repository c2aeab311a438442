"""`Deployment`: exactly what a real board would be sent. It holds no mismatch.

A deployment is the biases of each chip, the mapper table and the first plastic states, with the
names that lead back to the network. `check_limits` holds it to every limit of its board when it is
constructed, whoever made it.

*Biases* are the settings that a whole chip shares. Each row of the *mapper table* sends one
source's spikes to one synapse. *Trim* is a steady train of input events that shifts a neuron's
resting potential.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import INHIBITORY, Biases, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.events import Events, in_order
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Bools, Floats, Int32s, Ints
from somchip.hwmodel.sources import Sources, check_sources
from somchip.hwmodel.wiring import hard_wires

#: So many rows stay in the processor's cache while they are worked on.
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class MapperTable:
    """Rows of source address, target address and probability code. Rows may repeat."""

    source: Ints
    target: Ints
    probability: NDArray[np.uint8]

    @classmethod
    def empty(cls) -> "MapperTable":
        """Return a table with no rows."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint8))

    def __len__(self) -> int:
        return self.source.size

    def select(self, rows: Bools | slice) -> "MapperTable":
        """Return a table of the rows that a mask or a slice selects."""
        return MapperTable(self.source[rows], self.target[rows], self.probability[rows])

    def pieces(self) -> Iterator["MapperTable"]:
        """Yield the table in consecutive pieces, so that a long table needs little memory."""
        for start in range(0, len(self), _ROWS_AT_ONCE):
            yield self.select(slice(start, start + _ROWS_AT_ONCE))


@dataclass(frozen=True, eq=False)
class PlasticSynapses:
    """One plastic projection: per synapse, its source index, target index and address."""

    pre: Ints
    post: Ints
    address: Ints


@dataclass(frozen=True, eq=False)
class Contents:
    """Biases, mapper table and first states, with the names that lead back to a network.

    Attributes:
        board: The kind of board this is for.
        biases: One record per chip in use, from chip 0 on.
        mapper: Every connection that is not hard-wired.
        states: Plastic states, shape (rows of the chips in use, plastic slots); 2**30 is 1.
        inputs: The host addresses of each named input.
        populations: The neuron addresses of each named population. Only these neurons run.
        plastic: The synapses of each named plastic projection.
        trim: Host addresses that carry a steady train. Line k fires when the clock reads k,
            modulo `TRIM_TICKS`. Every backend sends these by itself.
        calibrated_for: The instance whose profile this was compiled with, if any.
        sources: The spike trains that `somchip.run` makes for some of the named inputs.
        units: For the populations where it is not 1, what a potential of 1 on each neuron is in
            the network's own units.
        stretch: How many ticks of the chip stand for one tick of the network's own time.
    """

    board: Board
    biases: tuple[Biases, ...]
    mapper: MapperTable
    states: Int32s
    inputs: Mapping[str, Ints]
    populations: Mapping[str, Ints]
    plastic: Mapping[str, PlasticSynapses] = field(default_factory=dict)
    trim: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    calibrated_for: int | None = None
    sources: Sources = field(default_factory=dict)
    units: Mapping[str, Floats] = field(default_factory=dict)
    stretch: int = 1

    @property
    def chips(self) -> int:
        """How many chips are in use."""
        return len(self.biases)

    @property
    def noisy(self) -> bool:
        """Whether any membrane has noise, from its bias or from the board's conditions."""
        return bool(self.board.conditions.noise) or any(chip.neuron.noise for chip in self.biases)

    def fan_out(self, *, weighted: bool) -> Ints:
        """Return the number of mapper rows from each source to each chip, shape (sources, chips).

        The sources are `neurons`, then `lines`. With `weighted`, each row counts as its probability
        code.
        """
        sources, mapper = np.concatenate([self.neurons, self.lines]), self.board.mapper
        counts = np.zeros(sources.size * self.chips, np.int64)
        for piece in self.mapper.pieces():
            pair = np.searchsorted(sources, piece.source) * self.chips
            pair += (piece.target >> mapper.shift) - mapper.channels
            np.add.at(counts, pair, piece.probability.astype(np.int64) if weighted else 1)
        return counts.reshape(-1, self.chips)

    @cached_property
    def neurons(self) -> Ints:
        """The addresses of all named neurons, ascending."""
        return np.sort(np.concatenate([np.empty(0, np.int64), *self.populations.values()]))

    @cached_property
    def lines(self) -> Ints:
        """The addresses of all named inputs and of the trim lines, ascending."""
        return np.sort(np.concatenate([self.trim, *self.inputs.values()]))

    @cached_property
    def owners(self) -> Ints:
        """For each row of synapses, the row of the neuron that the multiplexer feeds it to."""
        merges = np.repeat([chip.multiplexer for chip in self.biases], self.board.layout.neurons)
        return np.asarray(np.arange(merges.size) >> merges << merges, np.int64)

    @cached_property
    def named_states(self) -> Ints:
        """The index of each named plastic synapse in the flattened `states`, projection by
        projection.
        """
        named = [np.empty(0, np.int64), *(synapses.address for synapses in self.plastic.values())]
        return addresses.state_index(self.board, np.concatenate(named))


#: The gap between the events of a trim train: 1 kHz, which the synapse and membrane smooth out.
TRIM_TICKS = 10


@dataclass(frozen=True, eq=False)
class Deployment(Contents, Displayed):
    """Biases, mapper table and first states, checked against the board when constructed.

    Its base class says what each attribute holds.
    """

    headline = ("board", "chips", "neurons", "mapper_rows")

    def __post_init__(self) -> None:
        check_limits(self)
        check_sources(self.sources, {name: lines.size for name, lines in self.inputs.items()})
        for name, units in self.units.items():
            if name not in self.populations or units.shape != self.populations[name].shape:
                raise SomchipError(f"the units of '{name}' do not suit a population of that name.")

    def events(self, name: str, ticks: ArrayLike, indices: ArrayLike) -> Events:
        """Return input events for the members `indices` of a named input, at the given ticks."""
        if name not in self.inputs:
            raise SomchipError(f"there is no input '{name}'. {suggest(name, self.inputs)}")
        lines, events = self.inputs[name], Events(ticks, indices)
        outside = events.addresses[(events.addresses < 0) | (events.addresses >= lines.size)]
        if outside.size:
            raise SomchipError(
                f"input '{name}' has no index {outside[0]}; they run from 0 to {lines.size - 1}."
            )
        return Events(events.ticks, lines[events.addresses])

    def trim_events(self, start: int, stop: int) -> Events:
        """Return the events of the trim trains from tick `start` up to tick `stop`."""
        if not self.trim.size:
            return Events()
        beats = np.arange(start - start % TRIM_TICKS, stop, TRIM_TICKS)
        period = Events(np.arange(self.trim.size) % TRIM_TICKS, self.trim)
        ticks = (beats[:, None] + period.ticks).ravel()
        return in_order(ticks, np.tile(period.addresses, beats.size)).between(start, stop)

    def source_events(self, seed: int, start: int, stop: int) -> Events:
        """Return the events of `sources` from tick `start` up to `stop`, in the network's time."""
        return Events.join(
            source.events(
                self.inputs[name], draws.key(draws.Stream.SOURCES, seed, number), start, stop
            )
            for name, trains in self.sources.items()
            for number, source in enumerate(trains)
        )

    def neuron_units(self) -> Floats:
        """Return, for each of `neurons`, what a potential of 1 is in the network's own units."""
        found = np.ones(self.neurons.size)
        for name, units in self.units.items():
            found[np.searchsorted(self.neurons, self.populations[name])] = units
        return found

    def spikes(self, name: str, events: Events) -> tuple[Ints, Ints]:
        """Return the ticks and neuron indices of one population's spikes among output events."""
        if name not in self.populations:
            raise SomchipError(
                f"there is no population '{name}'. {suggest(name, self.populations)}"
            )
        return events.among(self.populations[name])

    def frozen(self) -> "Deployment":
        """Return the same deployment with learning off on every chip."""
        biases = tuple(
            chip.replace(learning=chip.learning.replace(enabled=False)) for chip in self.biases
        )
        return replace(self, biases=biases)

    def _facts(self) -> dict[str, object]:
        """Return the board's name and the deployment's sizes, for display."""
        sizes = {"chips": self.chips, "neurons": self.neurons.size, "mapper_rows": len(self.mapper)}
        groups = {name: members.size for name, members in self.populations.items()}
        return {"board": self.board.name, **sizes, "populations": groups}


def depression_depth_at(deployment: Contents, synapses: Ints) -> Floats:
    """Return the nominal depth of depression at each synapse address; 0 where there is none."""
    layout = deployment.board.layout
    depths = np.zeros((deployment.chips, layout.slots))
    depths[:, layout.inhibitory : layout.fixed] = [b.depths(layout) for b in deployment.biases]
    row, slot = addresses.synapse_position(deployment.board, synapses)
    return depths[row // layout.neurons, slot]


def adapts_or_depresses(deployment: Contents) -> bool:
    """Return whether adaptation or depression is on, on any chip."""
    return any(b.neuron.adaptation or any(b.excitatory.depression) for b in deployment.biases)


MAX_INPUT_LINES = 1 << 20
#: A real table may be longer, but this many rows already take gigabytes to compile.
MAX_ROWS = 1 << 26


def check_limits(deployment: Contents) -> None:
    """Raise `SomchipError` for the first thing that the board could not be sent."""
    board = deployment.board
    if not 1 <= deployment.chips <= board.chips:
        raise SomchipError(
            f"the deployment uses {counted(deployment.chips, 'chip')}; "
            f"board '{board.name}' has {board.chips}."
        )
    for chip, biases in enumerate(deployment.biases):
        _check_biases(board, chip, biases)
    check_states(deployment, deployment.states)
    _check_names(deployment)
    _check_rows(deployment)
    _check_plastic(deployment)
    if not board.extras.wires:
        _check_filters(deployment)
    if not board.mapper.queue:
        _check_fan_out(deployment)


def check_states(deployment: Contents, states: Int32s) -> None:
    """Refuse plastic states of the wrong shape, type or range."""
    layout = deployment.board.layout
    shape = (deployment.chips * layout.neurons, layout.plastic)
    if states.shape != shape or states.dtype.kind not in "iu":
        raise SomchipError(
            f"plastic states must be integers of shape {shape}; "
            f"these are {states.dtype} of shape {states.shape}."
        )
    _require((states >= 0) & (states <= WHOLE), states, "plastic state {} is outside 0 to 2^30.")


def check_row_count(board: Board, rows: int) -> None:
    """Refuse a table that is longer than the mapper's memory."""
    for limit, whose in (
        (board.mapper.rows, f"board '{board.name}' has"),
        (MAX_ROWS, "somchip takes"),
    ):
        if rows > limit:
            raise SomchipError(
                f"the connections need {counted(rows, 'mapper row')}; {whose} {limit:,}. "
                "Use fewer connections, or fewer weight levels."
            )


def _require(holds: Bools, values: Ints | Int32s, message: str) -> None:
    """Raise `message`, filled in with the first of `values` for which `holds` is false."""
    if not holds.all():
        raise SomchipError(message.format(values[~holds][0]))


@lru_cache(maxsize=64)  # each copy of a deployment is checked, mostly with the same biases
def _check_biases(board: Board, chip: int, biases: Biases) -> None:
    try:
        Biases.model_validate(biases.model_dump(), context=board)
    except ValidationError as error:
        first = error.errors()[0]
        inner = getattr(first.get("ctx", {}).get("error"), "path", ())
        key = ".".join(map(str, (*first["loc"], *inner)))
        reason = first["msg"].removeprefix("Value error, ")
        raise SomchipError(f"chip {chip}, bias {key}: {reason}") from None
    if biases.multiplexer > board.layout.max_multiplexer:
        raise SomchipError(
            f"chip {chip} has multiplexer setting {biases.multiplexer}; "
            f"board '{board.name}' allows 0 to {board.layout.max_multiplexer}."
        )
    for kind, values in (
        ("excitatory weight", biases.excitatory.weights),
        ("depression depth", biases.excitatory.depression),
    ):
        if len(values) not in (0, board.layout.excitatory):
            raise SomchipError(
                f"chip {chip} has {counted(len(values), kind)}; "
                f"board '{board.name}' takes {board.layout.excitatory}, one per slot."
            )


def _check_names(deployment: Contents) -> None:
    """Refuse named neurons and input lines that do not exist, or that are named twice."""
    board, neurons, lines = deployment.board, deployment.neurons, deployment.lines
    exists = addresses.is_neuron(board, neurons, deployment.chips)
    _require(exists, neurons, "address {} is not a neuron of a chip in use.")
    line = lines - addresses.host_address(board, 0)
    _require((line >= 0) & (line < MAX_INPUT_LINES), lines, "address {} is not a host input line.")
    for named in (neurons, lines):
        _require(named[1:] != named[:-1], named[1:], "address {} is named twice.")
    rows = addresses.neuron_row(board, neurons)
    survives = deployment.owners[rows] == rows
    _require(survives, neurons, "the multiplexer has switched off the neuron at address {}.")
    for chip, biases in enumerate(deployment.biases):
        for wires in hard_wires(board.layout, biases):
            joined = chip * board.layout.neurons + np.union1d(wires.source, wires.target)
            _require(
                np.isin(joined, rows),
                joined % board.layout.neurons,
                f"chip {chip} has hard-wired connections on, so its neuron {{}} takes part, but "
                "the deployment does not name it. Name them all.",
            )


def _check_rows(deployment: Contents) -> None:
    """Refuse mapper rows with an unknown source, an unknown target or a bad probability."""
    board, table = deployment.board, deployment.mapper
    if not table.source.shape == table.target.shape == table.probability.shape == (len(table),):
        raise SomchipError("the mapper table's three columns must be flat and of one length.")
    check_row_count(board, len(table))
    certain, found = board.mapper.certain, [np.empty(0, np.int64)]
    named = np.concatenate([deployment.neurons, deployment.lines])
    nearest = np.append(named, np.iinfo(np.int64).min)
    for piece in table.pieces():
        code = piece.probability.astype(np.int32)
        inside = (code >= 0) & (code <= certain)
        _require(inside, code, f"probability {{}} is outside 0 to {certain}.")
        known = nearest[np.searchsorted(named, piece.source)] == piece.source
        _require(known, piece.source, "mapper source {} is not a named neuron or input.")
        found.append(piece.target[np.diff(piece.target, prepend=piece.target[0] + 1) != 0])
    targets = np.unique(np.concatenate(found))
    exists = addresses.is_synapse(board, targets, deployment.chips)
    _require(exists, targets, "mapper target {} is not a synapse of a chip in use.")
    row, _ = addresses.synapse_position(board, targets)
    heard = np.isin(addresses.neuron_address(board, deployment.owners[row]), deployment.neurons)
    _require(heard, targets, "mapper target {} is a synapse of a neuron that is not named.")


def _check_plastic(deployment: Contents) -> None:
    """Refuse a plastic synapse with several sources, and a named one that does not exist."""
    board, table = deployment.board, deployment.mapper
    pairs = [np.empty(0, np.int64)]
    for piece in table.pieces():
        plastic = addresses.is_plastic(board, piece.target)
        pairs.append(piece.target[plastic] << 32 | piece.source[plastic])
    targets = np.unique(np.concatenate(pairs)) >> 32
    _require(
        targets[1:] != targets[:-1],
        targets[1:],
        "the plastic synapse at address {} has several sources; it has one state, so takes one.",
    )
    for name, synapses in deployment.plastic.items():
        if not synapses.pre.shape == synapses.post.shape == synapses.address.shape:
            raise SomchipError(f"the columns of plastic projection '{name}' differ in length.")
        exists = addresses.is_synapse(board, synapses.address, deployment.chips)
        exists &= addresses.is_plastic(board, synapses.address)
        _require(exists, synapses.address, "address {} is not a plastic synapse of a chip in use.")


def _check_filters(deployment: Contents) -> None:
    """Refuse a neuron that gets both hard wires and mapper rows of one synapse class.

    On the chip the hard wires have filters of their own. The model has one filter for each class,
    so it is right only if one of the two feeds it.
    """
    board, layout = deployment.board, deployment.board.layout
    for chip, biases in enumerate(deployment.biases):
        for wires in hard_wires(layout, biases):
            row, slot = addresses.synapse_position(board, np.unique(deployment.mapper.target))
            fed = deployment.owners[row[slot_classes(layout)[slot] == wires.synapse_class]]
            kind = "inhibitory" if wires.synapse_class == INHIBITORY else "excitatory"
            _require(
                ~np.isin(chip * layout.neurons + wires.target, fed),
                wires.target,
                f"neuron {{}} of chip {chip} has both hard wires and mapper rows that are {kind}. "
                "On this board each has a filter of its own, and somchip models one. Keep the "
                "projection on the mapper with 'wired: false'.",
            )


def _check_fan_out(deployment: Contents) -> None:
    """Refuse a source whose events the bus cannot all deliver within one tick."""
    mapper, rows = deployment.board.mapper, deployment.fan_out(weighted=False)
    for passage, limit, most in (
        ("the mapper", mapper.events_per_tick, rows.sum(axis=1)),
        ("one chip", mapper.chip_events_per_tick, rows.max(axis=1)),
    ):
        if most.max(initial=0) > limit:
            source = np.concatenate([deployment.neurons, deployment.lines])[most.argmax()]
            raise SomchipError(
                f"one spike from address {source} makes {most.max():,} "
                f"events; {passage} on board '{deployment.board.name}' passes {limit:,} in a "
                "tick. Use fewer connections, or fewer weight levels."
            )
