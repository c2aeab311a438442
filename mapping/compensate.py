"""The compiler stage that corrects the mismatch which is left after neurons have been chosen.

Fixed connections are corrected by their number of mapper rows. Plastic ones cannot be, so each
neuron's resting potential is moved until its plastic input is as far from threshold as the others'.
That *trim* is a steady train into the last excitatory slot, less a shared negative injection. Trim
also carries an injection that differs between neurons, even without a profile. Where the injection
itself is mismatched, trim brings each neuron's rest back to its nominal value.

A *profile* holds the measured mismatch. A *slot* is a synapse's place on its neuron. A *mapper row*
is an entry of the routing table, while `rows` of neurons are their numbers across the board.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC, Biases, slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS
from somchip.mapping.bias import ChipSetting
from somchip.mapping.bus_budget import chip_rate
from somchip.mapping.matching import sensitivity, whole_response
from somchip.mapping.place import Placement

#: How many rows the strongest trim takes.
_TRIM_LEVELS = 32
#: Trim moves a neuron by at most this share of its threshold, and is left out below the other.
_MOST_TRIM, _LEAST_TRIM = 0.4, 0.02
#: On a bus that queues, trim takes at most this share of a chip's time.
_TRIM_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Compensation:
    """The chips' settings with trim added, and what the router needs to know about each row.

    Attributes:
        worth: The effect of one event in each fixed slot, relative to a nominal neuron and
            synapse, shape (rows, fixed slots).
        trim_rows: How many mapper rows carry trim to each neuron. A fraction is a probability.
        measured: Whether a profile was used.
    """

    settings: tuple[ChipSetting, ...]
    worth: Floats
    trim_rows: Floats
    measured: bool


def compensate(
    placement: Placement,
    settings: Sequence[ChipSetting],
    offsets: Mapping[str, Floats],
    board: Board,
    estimates: Estimates | None,
    corrections: Floats,
) -> Compensation:
    """Return each neuron's trim, and the effect of an event in each of its fixed slots.

    `offsets` is the injection that neurons need beyond their chip's. Without a profile, it is all
    that trim carries. `corrections` are factors on the effect of each synapse class, beyond what
    the estimates say, shape (rows, classes).
    """
    layout, size = board.layout, len(settings) * board.layout.neurons
    worth, trim_rows, lacking = np.ones((size, layout.fixed)), np.zeros(size), np.zeros(size)
    for name, values in offsets.items():
        lacking[placement.rows[name]] = values

    used, trimmed = np.concatenate(list(placement.rows.values())), []
    placed = [np.empty(0, np.int64), *(each.address for each in placement.plastic.values())]
    synapses = addresses.synapse_position(board, np.concatenate(placed))
    budget = _TRIM_SHARE * TRIM_TICKS * chip_rate(board, len(settings))
    for chip, setting in enumerate(settings):
        rows, biases = used[used // layout.neurons == chip], setting.biases
        offset = lacking[rows]
        lift, rest = offset, _rest(biases) + offset * biases.neuron.ohmic
        error = np.zeros(rows.size)
        if estimates:
            injection = biases.injections(layout)[rows % layout.neurons]
            error = estimates.rest_error(biases.neuron, injection, rows)
        if setting.trims:
            if estimates and biases.neuron.ohmic:
                drive = _plastic_drive(synapses, setting, rows, estimates)
                drive = drive * corrections[rows, PLASTIC]
                lift = offset + _correction(biases, rest, estimates.threshold[rows], drive)
            biases, trim_rows[rows], lift = _trim(
                biases, rows, lift - error, board, estimates, budget, exact=bool(offset.any())
            )
        trimmed.append(replace(setting, biases=biases))
        if estimates is None:
            continue
        corrected = (lift + error - offset) * biases.neuron.ohmic
        gaps = _gap(biases.neuron.threshold, rest, estimates.threshold[rows], corrected)
        for name, members in placement.rows.items():
            if (mine := np.isin(rows, members)).any():
                moved = _fixed_drive(name, setting, rows[mine], board, estimates)
                moved *= corrections[rows[mine]][:, slot_classes(layout)[: layout.fixed]]
                merged = np.add.outer(np.arange(1 << biases.multiplexer), rows[mine])
                worth[merged] = estimates.gain[merged, : layout.fixed] * moved / gaps[mine, None]
    # Finer than 1% is measurement error, and would only turn certain rows into random ones.
    worth = np.where(worth > 0, np.maximum(worth.round(2), 0.01), 0)
    return Compensation(tuple(trimmed), worth, trim_rows, measured=estimates is not None)


def _fixed_drive(
    population: str, setting: ChipSetting, rows: Ints, board: Board, estimates: Estimates
) -> Floats:
    """Return how far a nominal event moves each neuron, shape (neurons, fixed slots).

    The values are relative to a nominal neuron.
    """
    biases, layout = setting.biases, board.layout
    incoming = [made for made in setting.carriers if made.projection.target == population]
    neuron, inhibitory, excitatory = biases.neuron, biases.inhibitory, biases.excitatory
    if any(made.projection.balanced for made in incoming):
        moved = (
            whole_response(neuron, inhibitory, INHIBITORY, estimates, rows),
            whole_response(neuron, excitatory, EXCITATORY, estimates, rows),
        )
    else:
        inhibition = [
            m.weight.max(initial=0) for m in incoming if m.projection.kind == "inhibitory"
        ]
        strongest = max(inhibition, default=0)
        moved = (
            sensitivity(neuron, inhibitory, INHIBITORY, estimates, rows, strongest=strongest),
            sensitivity(neuron, excitatory, EXCITATORY, estimates, rows),
        )
    return np.repeat(np.column_stack(moved), (layout.inhibitory, layout.excitatory), axis=1)


def _rest(biases: Biases) -> float:
    """Return the nominal resting potential under some biases, or 0 without an ohmic leak."""
    neuron = biases.neuron
    return neuron.injection - neuron.leak.hz * neuron.tau_m.ms / 1000 if neuron.ohmic else 0


def _gap(nominal_threshold: float, rest: Floats, threshold: Floats, lift: Floats) -> Floats:
    """Return each neuron's distance from rest to threshold, relative to the nominal distance."""
    nominal, least = nominal_threshold - rest, _MOST_TRIM * nominal_threshold
    found = (nominal_threshold * threshold - rest - lift) / np.maximum(nominal, least)
    # A neuron that fires almost by itself rests too near its threshold for this.
    return np.where(nominal < least, threshold, np.maximum(found, 0.1))


def _plastic_drive(
    synapses: tuple[Ints, Ints], setting: ChipSetting, rows: Ints, estimates: Estimates
) -> Floats:
    """Return each neuron's plastic drive relative to nominal, or 1 if it has none."""
    biases, (row, slot) = setting.biases, synapses
    owner = row >> biases.multiplexer << biases.multiplexer
    gains, counts = (
        np.bincount(owner, weights, estimates.alive.size)[rows]
        for weights in (estimates.gain[row, slot], np.ones(row.size))
    )
    moved = sensitivity(
        biases.neuron, biases.plastic, PLASTIC, estimates, rows, age=setting.match_at
    )
    return np.where(counts > 0, moved * gains / np.maximum(counts, 1), 1)


def _correction(biases: Biases, rest: Floats, factors: Floats, drive: Floats) -> Floats:
    """Return how far to raise each neuron's rest, given the measured factors on its threshold."""
    threshold = biases.neuron.threshold * factors
    lowest, highest = -_MOST_TRIM * threshold, _MOST_TRIM * threshold
    if biases.plastic.weight and biases.learning.enabled:
        # Learning reads the potential, so rest must stay well on its side of theta_v.
        room = (biases.learning.theta_v - rest) / 2
        lowest = np.where(room < 0, np.maximum(lowest, room), lowest)
        highest = np.where(room < 0, highest, np.minimum(highest, room))
    return np.clip(threshold - rest - drive * (biases.neuron.threshold - rest), lowest, highest)


def _trim(
    biases: Biases,
    rows: Ints,
    lift: Floats,
    board: Board,
    estimates: Estimates | None,
    budget: float,
    *,
    exact: bool,
) -> tuple[Biases, Floats, Floats]:
    """Return the biases with trim, each neuron's number of trim rows, and its resulting lift.

    `lift` is the wanted rise of each neuron's rest. If that is too small to be worth trim, the
    biases come back unchanged, with two arrays of zeros.

    On a bus that queues, the steps are no finer than is useful, or than `budget` rows allow. With
    `exact`, what falls between two steps is made of a row with a probability.
    """
    neuron = biases.neuron
    # Trim can only add, so the shared injection is lowered until no neuron has too much.
    varies = estimates is not None and estimates.injection is not None
    share = estimates.injection[rows] if estimates and estimates.injection is not None else 1
    least, base = _LEAST_TRIM * neuron.threshold, round(float((lift / share).min()), 4)
    needed = lift - base * share
    step = max(float(np.ptp(needed)), least) / _TRIM_LEVELS
    if board.mapper.queue:
        step = max(step, least, round(float(needed.sum()) / budget, 4))
    exact = exact or (varies and step > 2 * least)
    # Steps of over twice the largest correction would do more harm than good.
    if not exact and np.abs(lift).max() < max(least, step / 2):
        return biases, np.zeros(rows.size), np.zeros(rows.size)

    per_row = np.full(rows.size, step)
    if estimates:
        per_row *= estimates.gain[rows, board.layout.fixed - 1]
        per_row *= estimates.tau_synapse[rows, EXCITATORY]
    trim_rows = np.maximum(needed / per_row, 0)
    if not exact:
        trim_rows = np.minimum(np.rint(trim_rows), 2 * _TRIM_LEVELS)
    weight = round(step * TRIM_TICKS * TICK_MS / biases.excitatory.rise_ms, 7)
    others = biases.slot_weights(board.layout)[board.layout.inhibitory : board.layout.fixed - 1]
    pool = biases.wiring.pool_injection
    trimmed = biases.replace(
        wiring=biases.wiring.replace(pool_injection=None if pool is None else pool + base),
        neuron=neuron.replace(injection=neuron.injection + base),
        excitatory=biases.excitatory.replace(weights=(*others, weight)),
    )
    return trimmed, trim_rows, base * share + trim_rows * per_row
