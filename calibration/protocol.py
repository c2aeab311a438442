"""The steps that are played on a chip to measure it.

A *step* is one setting of the chip's shared parameters (*biases*), with a stimulus. In each *turn*
of it, trains go into some *slots*, or synapses, of every neuron.

No step depends on what an earlier one gave, so a lab can play them all from files. They set only
biases that the chip has: the reset and the floor stay at 0, and no current is taken to be exact.

Neurons are mostly biased as slow integrators, with their ohmic leak off. The time between two
spikes then says how much charge came in, as a share of what takes that neuron to its threshold. A
long time constant under a strong current keeps noise small beside the signal, and the periods are
still hundreds of ticks long, so that a tick's rounding hardly matters. Times are in ticks.

Version 1 moved the reset and relied on an exact injection. Its steps are kept so that recordings of
them can still be fitted.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from somchip.calibration.steps import (
    GAP,
    KICK,
    SETTLE,
    BiasKeys,
    Draft,
    Step,
    Turn,
    as_time,
    build_step,
    bus_gap,
    in_ticks,
    kick,
)
from somchip.hwmodel.biases import EXCITATORY, FALL_TO_RISE, INHIBITORY, PLASTIC, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.units import TICKS_PER_S, Rate, Time

#: Recordings suit only the version of the steps that they were made with.
VERSION = 2
#: The steps with the ohmic leak on: each one's injection, in thresholds, and its length.
LEAKY_STEPS = {
    "leaky-low": (1.3, 25_000),
    "leaky-middle": (1.9, 30_000),
    "leaky-high": (3.6, 15_000),
}

#: The integrator's time constant, threshold and period. A lower threshold would lose the current in
#: the model's rounding, and a higher one or a slower membrane would dwarf the markers' kicks.
_TAU_M, _THRESHOLD, _PERIOD = 400, 0.4, 300
_FAST_FALL, _SLOW_FALL = 20, 300
#: The longest gap between the events of a train that still stands for a steady current.
_LONGEST_GAP = 32
#: The drift's step drives so many slots, since a neuron's synapses share their drift.
_DRIFT_SLOTS = 12


class _Setup(NamedTuple):
    """What all steps share: the integrator's biases, and the filters and gaps that a board allows.

    `gap` is that of a train into one slot, and `pair_gap` the least for trains into two.
    """

    board: Board
    neuron: dict[str, Any]
    fast_fall: float
    slow_fall: float
    gap: int
    pair_gap: int

    def biases(self, neuron: dict[str, Any] | None = None, **groups: dict[str, Any]) -> BiasKeys:
        """Return the integrator's biases with some changes, and other groups of biases."""
        return {"neuron": self.neuron | (neuron or {}), **groups}

    def synapse(self, kind: int, drive: float, gap: int, fall: float) -> dict[str, Any]:
        """Return a class's biases at which a train's mean current is `drive` injections."""
        weight = round(drive * self.neuron["injection"] * gap * FALL_TO_RISE / fall, 9)
        if kind == EXCITATORY:
            return {"tau": as_time(fall), "weights": (weight,) * self.board.layout.excitatory}
        return {"tau": as_time(fall), "weight": weight}

    def slots(self, kind: int) -> list[int]:
        """Return the slots of a synapse class."""
        return list(np.flatnonzero(slot_classes(self.board.layout) == kind).tolist())

    def pairs(self, kind: int) -> list[tuple[int, ...]]:
        """Return two pairs of a class's slots. A pair still works if one of its slots is dead."""
        slots = self.slots(kind)
        return [tuple(slots[:2]), tuple(slots[2:4] or slots[:2])]


@lru_cache(maxsize=8)
def protocol(board: Board, chips: int, version: int = VERSION) -> dict[str, Step]:
    """Return the steps that measure the first `chips` chips of a board, by the fit's names."""
    if (gap := bus_gap(board, chips, 1)) > _LONGEST_GAP:
        raise SomchipError(
            f"calibration sends each neuron an event at least every {as_time(_LONGEST_GAP)}, and "
            f"the bus of board '{board.name}' needs {as_time(gap)} for that. Raise "
            "mapper.chip_event_rate or mapper.event_rate, or use --no-calibrate."
        )
    fast, slow = (_within(fall, board.ranges.tau_synapse) for fall in (_FAST_FALL, _SLOW_FALL))
    setup = _Setup(board, _integrator(board), fast, slow, max(GAP, gap), bus_gap(board, chips, 2))
    if version == 1:
        drafts = [*_version_1(setup)]
    else:
        drafts = [*_neurons(setup), *_synapses(setup), *_comparators(setup), *_learning(setup)]
    return {each.name: build_step(board, chips, n, each) for n, each in enumerate(drafts, 1)}


def _within(ticks: float, limits: tuple[Time, Time]) -> float:
    """Return the number of ticks that is nearest to `ticks` within a range."""
    return float(min(max(ticks, in_ticks(limits[0])), in_ticks(limits[1])))


def _integrator(board: Board) -> dict[str, Any]:
    """Return the neuron's biases for most steps, as near to the usual ones as the ranges allow."""
    ranges, strongest = board.ranges, max(drive for drive, _ in LEAKY_STEPS.values())
    threshold = float(np.clip(min(_THRESHOLD, ranges.injection[1] / strongest), *ranges.threshold))
    if ranges.injection[1] < strongest * threshold:
        raise SomchipError(
            f"calibration needs an injection of {strongest} times the threshold, and board "
            f"'{board.name}' allows at most {ranges.injection[1]} with a threshold of at least "
            f"{threshold}. Widen ranges.injection or ranges.threshold, or use --no-calibrate."
        )
    tau_m = _within(_TAU_M, ranges.tau_m)
    return {
        "tau_m": as_time(tau_m),
        "refractory": ranges.refractory[0],
        "threshold": threshold,
        "injection": round(threshold * min(tau_m / _PERIOD, strongest), 6),
        "ohmic": False,
        "floor": 0,
    }


def _listen(ticks: int) -> list[Turn]:
    """Return the one turn of a step that sends no trains."""
    return [Turn((), 0, (0, ticks))]


def _neurons(setup: _Setup) -> Iterator[Draft]:
    """Yield the steps that measure the neurons."""
    neuron = setup.neuron
    yield Draft("period", "The period under a steady injection", setup.biases(), _listen(40_000))
    for name, (drive, ticks) in LEAKY_STEPS.items():
        leaky = {"ohmic": True, "injection": round(drive * neuron["threshold"], 6)}
        about = f"The same with the ohmic leak on, and an injection of {drive} thresholds"
        yield Draft(name, about, setup.biases(leaky), _listen(ticks))
    paused = setup.biases({"refractory": as_time(in_ticks(neuron["refractory"]) + 150)})
    # A marker's next pulse must come after the refractory time, on a slow chip too, and before the
    # neuron has fired by itself. A longer refractory time would leave too little room for that.
    about = "The period with a long refractory time"
    yield Draft("refractory", about, paused, _listen(25_000), recovery=1.6)
    climb_hz = neuron["injection"] / neuron["tau_m"].ms * 1000
    leaking = setup.biases({"leak": Rate(f"{0.3 * climb_hz:.4g} /s")})
    yield Draft("leak", "The period against a constant leak", leaking, _listen(15_000))


def _gains(setup: _Setup, lengths: tuple[int, ...], weak: float, strong: float) -> Iterator[Draft]:
    """Yield the steps that send a train of a class's length into each slot in turn."""
    turns = [
        [Turn((slot,), length, (SETTLE, length)) for slot in setup.slots(kind)]
        for kind, length in enumerate(lengths)
    ]
    inhibitory, excitatory, plastic = (
        setup.synapse(kind, drive, setup.gap, setup.fast_fall)
        for kind, drive in enumerate((weak, strong, strong))
    )
    about, fixed = "A train into each {} slot in turn", turns[INHIBITORY] + turns[EXCITATORY]
    biases = setup.biases(inhibitory=inhibitory, excitatory=excitatory)
    yield Draft("fixed-gains", about.format("fixed"), biases, fixed, setup.gap)
    biases = setup.biases(plastic=plastic)
    yield Draft("plastic-gains", about.format("plastic"), biases, turns[PLASTIC], setup.gap)


def _synapses(setup: _Setup) -> Iterator[Draft]:
    """Yield the steps that measure the synapses' gains and filters."""
    # Inhibition must not silence the neuron here, so it is weak, and is listened to for longer.
    yield from _gains(setup, (14_000, 3000, 2000), 0.22, 1.5)
    gap = max(GAP, setup.pair_gap)
    biases = setup.biases(inhibitory=setup.synapse(INHIBITORY, 4, gap, setup.slow_fall))
    turns = [Turn(setup.pairs(INHIBITORY)[0], 600, (600, 4200))] * 3
    about = "The wait for the first spike after strong inhibition"
    yield Draft("inhibitory-filters", about, biases, turns, gap, silence=3000)
    for kind, name in ((EXCITATORY, "excitatory"), (PLASTIC, "plastic")):
        biases = setup.biases() | {name: setup.synapse(kind, 3, gap, setup.slow_fall)}
        turns = [Turn(pair, 1200, (1200, 3300)) for pair in setup.pairs(kind)]
        yield Draft(f"{name}-filters", f"The tail of trains into {name} slots", biases, turns, gap)


def _open_rule(board: Board) -> dict[str, Any]:
    """Return learning biases with the calcium windows wide open, and the least drift."""
    always = (-1, min(1000, board.ranges.calcium[1]))
    drift = board.ranges.drift[0] if board.plasticity.binary else None
    return {"enabled": True, "up": always, "down": always, "drift": drift}


def _comparators(setup: _Setup) -> Iterator[Draft]:
    """Yield steps in which a neuron fires as soon as its potential passes ``theta_v``.

    A synapse jumps from low to high at its first event above ``theta_v``, and the next event fires
    the neuron. Below ``theta_v`` it jumps back. The refractory time outlasts the kick.
    """
    gap, (tau, weight) = max(GAP // 2, setup.pair_gap), kick(setup.board, 0.7 * KICK)
    paused = {"refractory": as_time(2 * (gap + 7 * in_ticks(tau)))}
    for name, share, ticks in (("low", 0.15, 15_000), ("high", 0.65, 30_000)):
        theta_v = round(share * setup.neuron["threshold"], 6)
        rule = _open_rule(setup.board) | {"theta_v": theta_v, "a": 1, "b": 1}
        biases = setup.biases(paused, plastic={"tau": tau, "weight": weight}, learning=rule)
        about = f"A neuron fires whenever its potential passes theta_v, at {share} thresholds"
        turn = Turn(setup.pairs(PLASTIC)[0], ticks, (SETTLE, ticks))
        yield Draft(f"comparator-{name}", about, biases, [turn], gap, 0)


def _learning(setup: _Setup, calcium: BiasKeys | None = None) -> Iterator[Draft]:
    """Yield the steps for the jumps, calcium and drift. `calcium` changes that step's biases."""
    board, gap, slots = setup.board, setup.gap, setup.slots(PLASTIC)
    # A graded synapse is read all along its way. A binary one must flip well inside its turn.
    jump, length = (1 / 90, 180 * gap) if board.plasticity.binary else (1 / 160, 160 * gap)
    # A synapse that starts low needs a spike before its train, to count the charge from.
    rising = [Turn((slot,), length, (-500, length)) for slot in slots]
    falling = [Turn((slot,), length, (SETTLE // 2, length)) for slot in slots]

    def jumping(theta_v: float, **more: object) -> BiasKeys:
        """Return the biases of a step in which synapses jump, under the given ``theta_v``."""
        rule = _open_rule(board) | {"theta_v": theta_v, "a": jump, "b": jump, **more}
        return setup.biases(plastic=setup.synapse(PLASTIC, 2, gap, setup.fast_fall), learning=rule)

    below, above = -0.5, 8
    yield Draft("jump-up", "Each plastic synapse rises from low", jumping(below), rising, gap, 0)
    yield Draft("jump-down", "Each one falls from high", jumping(above), falling, gap)

    # A spike resets the synapse. It jumps back, and fires the neuron, when calcium has fallen to
    # the top of the up window. So the period is the time that calcium takes to get there.
    threshold, (tau, weight) = setup.neuron["threshold"], kick(board, KICK / 4)
    neuron = {"ohmic": True, "tau_m": as_time(10), "refractory": as_time(60)}
    rule = _open_rule(board) | {"a": 1, "b": 1, "calcium_jump": 1, "tau_calcium": as_time(300)}
    calcium = calcium or {
        "neuron": {"injection": round(0.4 * threshold, 6)},
        "learning": {"theta_v": round(0.13 * threshold, 6)},
        "plastic": {"weight": weight * min(threshold, 1)},
    }
    for name, level, ticks in (("high", 0.3, 7000), ("low", 0.03, 12_000)):
        biases = setup.biases(
            neuron | calcium["neuron"],
            plastic={"tau": tau, "weight": weight} | calcium.get("plastic", {}),
            learning=rule | calcium["learning"] | {"up": (-1, level)},
        )
        turn = Turn(setup.pairs(PLASTIC)[0], ticks, (SETTLE, ticks))
        about = f"A neuron fires whenever its calcium has fallen to {level}"
        yield Draft(f"calcium-{name}", about, biases, [turn], max(GAP // 2, setup.pair_gap), 0)

    if board.plasticity.binary:
        against = jumping(below, drift=Rate(f"{jump / 3 / gap * TICKS_PER_S:.3g} /s"))
        about = "Synapses rise against their drift"
        yield Draft("drift", about, against, rising[:_DRIFT_SLOTS], gap, 0)


def _version_1(setup: _Setup) -> Iterator[Draft]:
    """Yield the steps of version 1, exactly as they were played."""
    neuron = {"tau_m": as_time(80), "refractory": as_time(0), "threshold": 1, "injection": 0.2}
    setup, deeper = setup._replace(neuron=setup.neuron | neuron), {"reset": -1, "floor": -1}
    for name, about, changes in (
        ("period", "The period under a steady injection", {}),
        ("reset", "The same from a deeper reset", deeper),
        ("refractory", "The same with a refractory time", {**deeper, "refractory": as_time(400)}),
    ):
        yield Draft(name, about, setup.biases(changes), _listen(10_000))
    yield from _gains(setup, (8000, 3000, 2200), 0.2, 1)
    gap = max(GAP, setup.pair_gap)
    inhibitory, excitatory, plastic = (
        setup.synapse(kind, drive, gap, _SLOW_FALL) for kind, drive in enumerate((0.2, 0.5, 0.5))
    )
    tails = [
        [Turn(pair, 1500, (start, 3600)) for pair in setup.pairs(kind)]
        for kind, start in enumerate((700, 1500, 1500))
    ]
    fixed, about = setup.biases(inhibitory=inhibitory, excitatory=excitatory), "The tail of trains"
    yield Draft("fixed-filters", about, fixed, tails[INHIBITORY] + tails[EXCITATORY], gap)
    yield Draft("plastic-filters", about, setup.biases(plastic=plastic), tails[PLASTIC], gap)
    yield from _learning(
        setup, {"neuron": {**deeper, "injection": 0}, "learning": {"theta_v": -0.5}}
    )
