"""The steps that are played on a chip to measure it: biases, a mapper table and a stimulus.

No step depends on what an earlier one gave, so a lab can play them all from files. Neurons are
mostly biased as slow integrators, with their ohmic leak off. The time between two spikes then says
how much charge came in, and is hundreds of ticks long, so that a tick's rounding hardly matters.
Times are in ticks.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import EXCITATORY, FALL_TO_RISE, PLASTIC, Biases, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Rate, Time
from somchip.mapping.bus_budget import chip_rate

#: Recordings suit only the version of the steps that they were made with.
VERSION = 1

#: Weaker currents would be lost in the rounding of a slow filter, and stronger would dwarf a kick.
_TAU_M, _INJECTION = 80, 0.2
#: Long enough for two periods of a neuron six times slower than nominal.
_WINDOW = 10_000
_FAST_FALL, _SLOW_FALL, _SETTLE = 20, 300, 160
#: The gap between the events of a train, unless the bus needs longer, and the longest that still
#: stands for a steady current.
_GAP, _LONGEST_GAP = 10, 32
#: The share of the bus's time that trains may take. The rest lets each burst clear.
_MOST_LOAD = 0.8
#: Through this filter, this weight fires most neurons in the tick of the event.
_KICK, _KICK_FALL = 1000, 2
#: A marker fires so many neurons, whose spikes the mapper can look up within a tick.
_MARKED = 64
#: The drift's step drives so many slots, since a neuron's synapses share their drift.
_DRIFT_SLOTS = 12


class Turn(NamedTuple):
    """Trains into some slots of every neuron. `listen` counts from their first event."""

    slots: tuple[int, ...]
    length: int
    listen: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Step:
    """One setting of the board, and the stimulus to play from rest.

    Attributes:
        onsets: When each turn's trains start.
        gap: The time between the events of a train.
        markers: Shape (2, pulses). At the start and at the end, pulses fire some neurons in a
            rhythm that no other step has. A recording gets its clock and its name from them.
        marked: Those neurons are the rows that are multiples of this.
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

    @property
    def ticks(self) -> int:
        """How long it lasts."""
        return int(self.markers[1, -1]) + _SETTLE

    @property
    def biases(self) -> Biases:
        """Those of every chip."""
        return self.deployment.biases[0]

    def delays(self, slots: int = 1) -> Floats:
        """How long each neuron's events wait for the bus, on average, with so many slots driven."""
        board, chips = self.deployment.board, self.deployment.chips
        neurons = board.layout.neurons
        ahead = np.arange(chips * neurons)[:, None] % neurons + neurons * np.arange(slots)
        rate = chip_rate(board, chips) if board.mapper.queue else math.inf
        return np.asarray((ahead // rate).mean(axis=1))

    def current(self, slot: int) -> float:
        """The mean current of a train into a nominal synapse at its full efficacy."""
        layout = self.deployment.board.layout
        rise = self.biases.filters[slot_classes(layout)[slot]].rise_ms * TICKS_PER_MS
        current = self.biases.slot_weights(layout)[slot] * rise / self.gap
        return -current if slot < layout.inhibitory else current


@lru_cache(maxsize=8)
def protocol(board: Board, chips: int) -> dict[str, Step]:
    """Return the steps that measure the first `chips` chips of a board, by the fit's names for
    them.
    """
    if (gap := _bus_gap(board, chips, 1)) > _LONGEST_GAP:
        raise SomchipError(
            f"calibration sends each neuron an event at least every {_time(_LONGEST_GAP)}, and the "
            f"bus of board '{board.name}' needs {_time(gap)} for that. Raise "
            "mapper.chip_event_rate or mapper.event_rate, or use --no-calibrate."
        )
    gaps = max(_GAP, gap), _bus_gap(board, chips, 2)
    drafts = (*_neurons(), *_synapses(board, *gaps), *_learning(board, *gaps))
    return {draft.name: _step(board, chips, n, draft) for n, draft in enumerate(drafts, 1)}


class _Draft(NamedTuple):
    """A step without its marker, which takes the synapse class that `biases` leaves free."""

    name: str
    about: str
    biases: dict[str, dict[str, Any]]
    turns: Sequence[Turn] = (Turn((), 0, (0, _WINDOW)),)
    gap: int = _GAP
    state: int = WHOLE


def _neurons() -> Iterator[_Draft]:
    deeper = {"reset": -1, "floor": -1}
    yield _Draft("period", "The period under a steady injection", {})
    yield _Draft("reset", "The same from a deeper reset", {"neuron": deeper})
    paused = {**deeper, "refractory": _time(400)}
    yield _Draft("refractory", "The same with a refractory time", {"neuron": paused})


def _synapses(board: Board, gap: int, pair_gap: int) -> Iterator[_Draft]:
    layout, pair_gap = board.layout, max(_GAP, pair_gap)
    classes = [np.flatnonzero(slot_classes(layout) == n).tolist() for n in range(PLASTIC + 1)]
    # Inhibition must not silence the neuron, so it is weak, and is listened to for longer.
    gains = [
        [Turn((slot,), length, (_SETTLE, length)) for slot in slots]
        for slots, length in zip(classes, (8000, 3000, 2200), strict=True)
    ]
    # Inhibition delays the first spike after a train, so that interval must be heard too.
    tails = [
        [Turn(tuple(pair), 1500, (start, 3600)) for pair in (slots[:2], slots[2:4] or slots[:2])]
        for slots, start in zip(classes, (700, 1500, 1500), strict=True)
    ]
    for name, about, turns, fall, each, drives in (
        ("gains", "A train into each {} slot in turn", gains, _FAST_FALL, gap, (0.2, 1)),
        ("filters", "The tail of trains into {} slots", tails, _SLOW_FALL, pair_gap, (0.2, 0.5)),
    ):
        weak, strong = (_weight(drive, each, fall) for drive in drives)
        fixed: dict[str, dict[str, Any]] = {
            "inhibitory": {"tau": _time(fall), "weight": weak},
            "excitatory": {"tau": _time(fall), "weights": (strong,) * layout.excitatory},
        }
        plastic = {"plastic": {"tau": _time(fall), "weight": strong}}
        yield _Draft(f"fixed-{name}", about.format("fixed"), fixed, turns[0] + turns[1], each)
        yield _Draft(f"plastic-{name}", about.format("plastic"), plastic, turns[PLASTIC], each)


def _learning(board: Board, gap: int, pair_gap: int) -> Iterator[_Draft]:
    slots, binary = range(board.layout.fixed, board.layout.slots), board.plasticity.binary
    always = (-1, min(1000, board.ranges.calcium[1]))
    least = {"enabled": True, "down": always, "drift": board.ranges.drift[0] if binary else None}

    # A graded synapse is read all along its way. A binary one must flip well inside its turn.
    jump, length = (1 / 90, 180 * gap) if binary else (1 / 160, 160 * gap)
    plastic = {"tau": _time(_FAST_FALL), "weight": _weight(2, gap, _FAST_FALL)}
    # A synapse that starts low needs a spike before its train, to count the charge from.
    rising = [Turn((slot,), length, (-500, length)) for slot in slots]
    falling = [Turn((slot,), length, (_SETTLE // 2, length)) for slot in slots]

    def jumping(theta_v: float, **more: object) -> dict[str, dict[str, Any]]:
        rule = {**least, "up": always, "theta_v": theta_v, "a": jump, "b": jump, **more}
        return {"plastic": plastic, "learning": rule}

    below, above = -0.5, min(8, board.ranges.potential[1])
    yield _Draft("jump-up", "Each plastic synapse rises from low", jumping(below), rising, gap, 0)
    yield _Draft("jump-down", "Each one falls from high", jumping(above), falling, gap)

    # A spike resets the synapse. It jumps back, and fires the neuron, when calcium has fallen to
    # the top of the up window. So the period is the time that calcium takes to get there.
    neuron = {"ohmic": True, "tau_m": _time(10), "refractory": _time(60), "injection": 0}
    neuron |= {"reset": -1, "floor": -1}
    rule = {**least, "theta_v": -0.5, "a": 1, "b": 1, "calcium_jump": 1, "tau_calcium": _time(300)}
    for name, level, ticks in (("high", 0.3, 7000), ("low", 0.03, 12_000)):
        biases: dict[str, dict[str, Any]] = {
            "neuron": neuron,
            "plastic": {"tau": _time(_KICK_FALL), "weight": min(_KICK / 4, board.ranges.weight[1])},
            "learning": {**rule, "up": (-1, level)},
        }
        turn = Turn(tuple(slots[:2]), ticks, (_SETTLE, ticks))
        about = f"A neuron fires whenever its calcium has fallen to {level}"
        yield _Draft(f"calcium-{name}", about, biases, [turn], max(_GAP // 2, pair_gap), 0)

    if binary:
        against = jumping(below, drift=Rate(f"{jump / 3 / gap * TICKS_PER_S:.3g} /s"))
        about = "Synapses rise against their drift"
        yield _Draft("drift", about, against, rising[:_DRIFT_SLOTS], gap, 0)


def _step(board: Board, chips: int, number: int, draft: _Draft) -> Step:
    layout = board.layout
    marking = PLASTIC if "excitatory" in draft.biases else EXCITATORY
    biases = _biases(board, draft, marking)
    # Neurons may be refractory at the first pulse, but it readies them for the others.
    beat = max(40, 2 * _bus_gap(board, chips, 1)) + 5 * biases.neuron.refractory.ticks // 4
    marker = _SETTLE + np.cumsum([0, beat, beat, beat + 8 * number])
    onsets, free = [], int(marker[-1]) + beat
    for turn in draft.turns:
        onsets.append(free + (_SETTLE - turn.listen[0] if turn.listen[0] < 0 else 0))
        free = onsets[-1] + turn.listen[1]
    markers = np.stack([marker, marker + free])

    trains = [(layout.fixed if marking == PLASTIC else layout.inhibitory, markers.ravel())]
    for onset, turn in zip(onsets, draft.turns, strict=True):
        trains += [(slot, np.arange(onset, onset + turn.length, draft.gap)) for slot in turn.slots]
    marked = math.ceil(chips * layout.neurons / _MARKED)
    strides = {slot: 1 for slot, _ in trains} | {trains[0][0]: marked}
    deployment = _deployment(board, chips, biases, strides, draft.state)
    lines = {slot: deployment.inputs[f"slot{slot}"] for slot, _ in trains}
    events = Events.join(
        Events(ticks.repeat(lines[slot].size), np.tile(lines[slot], ticks.size))
        for slot, ticks in trains
    )
    name, turns, starts = f"{number:02}-{draft.name}", tuple(draft.turns), np.array(onsets)
    return Step(name, draft.about, deployment, events, turns, starts, draft.gap, markers, marked)


def _biases(board: Board, draft: _Draft, marking: int) -> Biases:
    kick = min(_KICK, board.ranges.weight[1])
    integrator = {"tau_m": _time(_TAU_M), "refractory": _time(0), "injection": _INJECTION}
    usual: dict[str, dict[str, Any]] = {
        "neuron": {**integrator, "ohmic": False, "floor": 0},
        "learning": {"enabled": False, "calcium_jump": 0},
    }
    if marking == PLASTIC:
        usual["plastic"] = {"tau": _time(_KICK_FALL), "weight": kick}
    else:
        usual["excitatory"] = {
            "tau": _time(_KICK_FALL),
            "weights": (kick,) * board.layout.excitatory,
        }
    groups = {key: usual.get(key, {}) | draft.biases.get(key, {}) for key in usual | draft.biases}
    return Biases.model_validate(groups)


def _deployment(
    board: Board, chips: int, biases: Biases, strides: dict[int, int], state: int
) -> Deployment:
    """Every neuron in use, and on each chip a host line to some slots, of every so many rows.

    On a bus that queues, one line serves that slot on all chips, in turns.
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


def _bus_gap(board: Board, chips: int, slots: int) -> int:
    """The least gap between the events of trains that drive so many slots of every neuron."""
    if not board.mapper.queue:
        return 1
    return math.ceil(slots * board.layout.neurons / (_MOST_LOAD * chip_rate(board, chips)))


def _weight(drive: float, gap: int, fall: int) -> float:
    """The weight at which a train's mean current is `drive` times the injection."""
    return round(drive * _INJECTION * gap * FALL_TO_RISE / fall, 9)


def _time(ticks: float) -> Time:
    return Time(f"{ticks / TICKS_PER_MS} ms")
