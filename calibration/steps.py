"""`Step`: one setting of the biases and the mapper, and the stimulus that is played under it.

`protocol.py` says which steps there are, as `Draft`s. This module turns a draft into a deployment
and its events: it holds the biases to the board's ranges, paces the trains to the bus, and adds the
markers by which a recording is aligned. Times are in ticks.

*Biases* are the settings that a chip shares, and the *mapper* routes events to *slots*, the
synapses of a neuron. A *deployment* holds both, ready to be sent to a board.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import EXCITATORY, PLASTIC, Biases, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, Time
from somchip.mapping.bus_budget import chip_rate

#: How long a fast synapse takes to settle, and the gap between the events of a train.
SETTLE, GAP = 160, 10
#: Through a filter with this fall time, this weight fires most neurons within a tick or two.
KICK, KICK_FALL = 1000, 2
#: The share of the bus's time that trains may take. The rest lets each burst clear.
_MOST_LOAD = 0.8
#: A marker fires so many neurons, whose spikes the mapper can look up within a tick.
_MARKED = 64

#: Biases by group and key, as `Biases` takes them.
BiasKeys = dict[str, dict[str, Any]]


class Turn(NamedTuple):
    """Trains of `length` ticks into some slots of every neuron.

    Spikes count between the two times of `listen`, which are measured from the trains' first event.
    """

    slots: tuple[int, ...]
    length: int
    listen: tuple[int, int]


class Draft(NamedTuple):
    """A step without its markers, which take a synapse class that `biases` leaves free.

    `about` describes it for the lab's instructions, and `gap` is the ticks between a train's
    events.

    Attributes:
        state: The state that all plastic synapses start in.
        silence: The longest that all neurons may be silent, if that is unusually long.
        recovery: The time between a marker's pulses, in refractory times.
    """

    name: str
    about: str
    biases: BiasKeys
    turns: Sequence[Turn]
    gap: int = GAP
    state: int = WHOLE
    silence: int | None = None
    recovery: float = 1.25


@dataclass(frozen=True, eq=False)
class Step:
    """One setting of the board, and the stimulus to play from rest.

    `about` describes it, `deployment` is the setting, and `events` is the stimulus, made of
    `turns`.

    Attributes:
        onsets: When each turn's trains start.
        gap: The time between the events of a train.
        markers: Shape (2, pulses). At the start and at the end, pulses fire some neurons in a
            rhythm that no other step has. A recording gets its clock and its name from them.
        marked: Those neurons are the rows that are multiples of this.
        silence: The longest that all neurons are silent in a good recording.
    """

    name: str
    about: str
    deployment: Deployment
    events: Events
    turns: tuple[Turn, ...]
    onsets: Ints
    gap: int
    markers: Ints
    marked: int
    silence: int

    @property
    def ticks(self) -> int:
        """How long the step lasts."""
        return int(self.markers[1, -1]) + SETTLE

    @property
    def biases(self) -> Biases:
        """The biases of every chip."""
        return self.deployment.biases[0]

    def delays(self, slots: int = 1) -> Floats:
        """Return each neuron's mean wait for the bus, in ticks, when so many slots are driven."""
        board, chips = self.deployment.board, self.deployment.chips
        neurons = board.layout.neurons
        ahead = np.arange(chips * neurons)[:, None] % neurons + neurons * np.arange(slots)
        rate = chip_rate(board, chips) if board.mapper.queue else math.inf
        return np.asarray((ahead // rate).mean(axis=1))

    def current(self, slot: int) -> float:
        """Return the mean current of a train into a nominal synapse at its full efficacy."""
        layout = self.deployment.board.layout
        rise = self.biases.filters[slot_classes(layout)[slot]].rise_ms * TICKS_PER_MS
        current = self.biases.slot_weights(layout)[slot] * rise / self.gap
        return -current if slot < layout.inhibitory else current


def as_time(ticks: float) -> Time:
    """Return a number of ticks as a `Time`."""
    return Time(f"{ticks / TICKS_PER_MS} ms")


def in_ticks(time: Time) -> float:
    """Return a time in ticks, which need not be a whole number."""
    return round(time.ms * TICKS_PER_MS, 9)


def bus_gap(board: Board, chips: int, slots: int) -> int:
    """Return the least gap between the events of trains into so many slots of every neuron."""
    if not board.mapper.queue:
        return 1
    return math.ceil(slots * board.layout.neurons / (_MOST_LOAD * chip_rate(board, chips)))


def kick(board: Board, weight: float) -> tuple[Time, float]:
    """Return the time constant and the weight of a kick, on the fastest filter that a board has.

    The kick carries the charge that `weight` does through a filter of `KICK_FALL`.
    """
    fall = max(KICK_FALL, in_ticks(board.ranges.tau_synapse[0]))
    return as_time(fall), min(weight * KICK_FALL / fall, board.ranges.weight[1])


def build_step(board: Board, chips: int, number: int, draft: Draft) -> Step:
    """Return the step with a given number in the protocol, for the first `chips` chips."""
    layout = board.layout
    marking = PLASTIC if "excitatory" in draft.biases else EXCITATORY
    biases = _biases(board, draft, marking)
    # Neurons may be refractory at the first pulse, but it readies them for the others.
    recovery = int(draft.recovery * in_ticks(biases.neuron.refractory))
    beat = max(40, 2 * bus_gap(board, chips, 1)) + recovery
    marker = SETTLE + np.cumsum([0, beat, beat, beat + 8 * number])
    onsets, free = [], int(marker[-1]) + beat
    for turn in draft.turns:
        onsets.append(free + (SETTLE - turn.listen[0] if turn.listen[0] < 0 else 0))
        free = onsets[-1] + turn.listen[1]
    markers = np.stack([marker, marker + free])

    trains = [(layout.fixed if marking == PLASTIC else layout.inhibitory, markers.ravel())]
    for onset, turn in zip(onsets, draft.turns, strict=True):
        trains += [(slot, np.arange(onset, onset + turn.length, draft.gap)) for slot in turn.slots]
    marked = math.ceil(chips * layout.neurons / _MARKED)
    strides = {slot: 1 for slot, _ in trains} | {trains[0][0]: marked}
    deployment = _deployment(board, chips, biases, strides, draft.state)
    lines = {slot: deployment.inputs[f"slot{slot}"] for slot, _ in trains}
    events = Events(
        np.concatenate([ticks.repeat(lines[slot].size) for slot, ticks in trains]),
        np.concatenate([np.tile(lines[slot], ticks.size) for slot, ticks in trains]),
    )
    return Step(
        name=f"{number:02}-{draft.name}",
        about=draft.about,
        deployment=deployment,
        events=events,
        turns=tuple(draft.turns),
        onsets=np.array(onsets),
        gap=draft.gap,
        markers=markers,
        marked=marked,
        silence=draft.silence or (900 if len(draft.turns) > 1 else 2000),
    )


def _biases(board: Board, draft: Draft, marking: int) -> Biases:
    """Return a draft's biases with those of the markers, each held to the board's range."""
    tau, weight = kick(board, KICK)
    groups: BiasKeys = {"learning": {"enabled": False, "calcium_jump": 0}}
    if marking == PLASTIC:
        groups["plastic"] = {"tau": tau, "weight": weight}
    else:
        groups["excitatory"] = {"tau": tau, "weights": (weight,) * board.layout.excitatory}
    for name, keys in draft.biases.items():
        groups[name] = groups.get(name, {}) | keys
    return Biases.model_validate(groups).within(board)


def _deployment(
    board: Board, chips: int, biases: Biases, strides: dict[int, int], state: int
) -> Deployment:
    """Return a deployment of all neurons, with host lines to some slots of every so many rows.

    Each chip has a line for each of those slots. On a bus that queues, one line serves a slot on
    all chips, and the chips take turns.
    """
    layout, rows = board.layout, np.arange(chips * board.layout.neurons)
    order = np.argsort(rows % layout.neurons, kind="stable") if board.mapper.queue else rows
    slots = sorted(strides)
    reached = [order[order % strides[slot] == 0] for slot in slots]
    row, slot = np.concatenate(reached), np.repeat(slots, [each.size for each in reached])
    line = slot if board.mapper.queue else row // layout.neurons * layout.slots + slot
    source = addresses.host_address(board, line)
    return Deployment(
        board=board,
        biases=(biases,) * chips,
        mapper=MapperTable(
            source=source,
            target=addresses.synapse_address(board, row, slot),
            probability=np.full(row.size, board.mapper.certain, np.uint8),
        ),
        states=np.full((rows.size, layout.plastic), state, np.int32),
        inputs={f"slot{each}": np.unique(source[slot == each]) for each in slots},
        populations={"all": addresses.neuron_address(board, rows)},
    )
