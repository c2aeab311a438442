"""Fits the synapses and the learning circuits to the spikes of integrating neurons.

Each current here is in units of the neuron's own injection, whatever that truly is. Times are in
ticks, and charges in current times ticks. NaN stands for what was not measured.

A *step* is one setting of the chip with its stimulus. In each *turn* of it, trains go into some
*slots* (synapses) of every neuron. A *row* is a neuron. `a` and `b` are the learning rule's upward
and downward jumps.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from somchip.calibration.intervals import (
    ROUNDING,
    Estimate,
    Intervals,
    PlayedStep,
    Spikes,
    hypot,
    intervals,
    periods,
    root,
    solve,
    switches,
)
from somchip.calibration.steps import Step, in_ticks
from somchip.hwmodel import portable
from somchip.hwmodel.biases import FALL_TO_RISE, slot_classes
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import TICKS_PER_S

#: A circuit with less than this share of its nominal effect is taken for dead.
_LEAST = 0.05
#: A calcium jump of over so many times the bias comes of a period that was misread.
_MOST_CALCIUM = 30


class Integrators(NamedTuple):
    """What is known of the neurons when their synapses are fitted.

    Attributes:
        charge: What takes each neuron from reset to threshold; NaN if it is dead.
        refractory: The factor on each one's refractory time.
        latency: The time from threshold to spike.
        diffusion: The variance that noise adds to a typical membrane in a tick, in thresholds.
    """

    charge: Estimate
    refractory: Floats
    latency: Floats | float
    diffusion: float

    @property
    def usable_charge(self) -> Floats:
        """`charge`, with 1 for dead neurons."""
        return np.nan_to_num(self.charge.value, nan=1)

    def pauses(self, step: Step) -> Floats:
        """Return the part of each neuron's interval in which charge does not count."""
        return in_ticks(step.biases.neuron.refractory) * self.refractory + self.latency

    def climbs(self, step: Step, spikes: Spikes) -> Intervals:
        """Return a step's intervals, less their refractory times and latencies."""
        found = intervals(step, spikes)
        held = in_ticks(step.biases.neuron.refractory) * self.refractory[found.row]
        stop = found.stop - np.broadcast_to(self.latency, self.refractory.shape)[found.row]
        return found._replace(start=np.minimum(found.start + held, stop - 1), stop=stop)


def fit_gains(played: Mapping[str, PlayedStep], known: Integrators) -> Estimate:
    """Return the charge of an event in each slot over the nominal one, shape (rows, slots).

    It is 0 for a dead synapse.
    """
    return _joined(_gains(*played[f"{kind}-gains"], known) for kind in ("fixed", "plastic"))


def fit_filters(
    played: Mapping[str, PlayedStep], known: Integrators, carried: Estimate
) -> Estimate:
    """Return the factor on each synapse class's time constant, shape (rows, classes)."""
    names = ("fixed-filters", "excitatory-filters", "plastic-filters")
    parts = [_tails(*played[name], known, carried) for name in names if name in played]
    if "inhibitory-filters" in played:
        parts.insert(0, _release(*played["inhibitory-filters"], known, carried))
    return _joined(parts)


def fit_learning(
    played: Mapping[str, PlayedStep], known: Integrators, carried: Estimate, tau: Floats
) -> dict[str, Estimate]:
    """Return the factors ``a``, ``b``, ``tau_calcium``, ``calcium_jump`` and perhaps ``drift``.

    The first two have the shape (rows, plastic slots), and the others one value for each row. `tau`
    is the factor on each neuron's plastic filter.

    Spikes show a binary synapse's jumps only as a share of the way to its own ``theta_state``, and
    the calcium jump as a share of the neuron's own calcium threshold. The board's spreads of those
    comparators are counted into the errors.
    """
    found = _jumps(played, known, carried, tau) | _calcium(played, np.isfinite(known.charge.value))
    board = played["jump-up"].step.deployment.board
    flips = 2 * board.mismatch.spread("comparator") * board.plasticity.binary
    for name, unseen in (
        ("a", flips),
        ("b", flips),
        ("calcium_jump", board.mismatch.spread("window")),
    ):
        value, error = found[name]
        found[name] = Estimate(value, hypot(error, value * unseen))
    return found


def _gains(step: Step, spikes: Spikes, known: Integrators) -> Estimate:
    """Return the gain of each turn's slot, shape (rows, turns), from the change in period."""
    period, drives = periods(step, spikes), [step.current(turn.slots[0]) for turn in step.turns]
    climb = period.value - 0.5 - known.pauses(step)[:, None]
    current = known.charge.value[:, None] / np.where(climb > 0, climb, np.nan)
    gain = (current - step.biases.neuron.injection) / drives
    error = current * hypot(period.error / climb, known.charge.relative[:, None]) / np.abs(drives)
    return Estimate(np.where(gain > np.maximum(_LEAST, 4 * error), gain, 0), error)


def _trains(step: Step, carried: Estimate) -> tuple[Estimate, Floats]:
    """Return the mean current of each turn's trains and its lag, both of shape (rows, turns)."""
    slots = [list(turn.slots) for turn in step.turns]
    drives = np.array([step.current(each[0]) for each in slots])
    current = np.column_stack([carried.value[:, each].sum(axis=1) for each in slots])
    variance = np.column_stack([np.nansum(carried.error[:, each] ** 2, axis=1) for each in slots])
    # Each event stands for the stretch around it.
    lag = np.column_stack([step.delays(len(each)) - step.gap / 2 for each in slots])
    return Estimate(current * drives, np.sqrt(variance) * np.abs(drives)), lag


def _tails(step: Step, spikes: Spikes, known: Integrators, carried: Estimate) -> Estimate:
    """Return each filter's fall time over its bias, from the spikes after trains stop.

    A slower filter has more charge still to come.
    """
    found, layout = known.climbs(step, spikes), step.deployment.board.layout
    classes = slot_classes(layout)[[turn.slots[0] for turn in step.turns]]
    fall, length = in_ticks(step.biases.filters[classes[0]].tau), step.turns[0].length
    trains, lag = _trains(step, carried)
    current, late = trains.value[found.row, found.turn], lag[found.row, found.turn]
    sent = len(range(0, length, step.gap)) * step.gap

    def model(some: Ints, time: Floats, factor: Floats) -> Floats:
        """Return the charge that the neurons of the intervals `some` have had by `time`."""
        on, off = _step_integral(time - late[some] - [[0], [sent]], factor * fall)
        return np.asarray(step.biases.neuron.injection * time + current[some] * (on - off))

    shape = known.refractory.size, int(np.ptp(classes)) + 1
    group = found.row * shape[1] + classes[found.turn] - classes[0]
    charge = known.usable_charge[found.row]
    value, error = solve(found, group, shape[0] * shape[1], charge, model, (0.1, 4))
    heard = np.bincount(group, current != 0, value.size) > 0
    value = np.where(heard, value, np.nan).reshape(shape)
    # An error in the trains' current is one in all the charge of their tail.
    first_turns = np.unique(classes, return_index=True)[1]
    return Estimate(value, hypot(error.reshape(shape), value * trains.relative[:, first_turns]))


def _release(step: Step, spikes: Spikes, known: Integrators, carried: Estimate) -> Estimate:
    """Return the inhibitory fall time over its bias, from the first spike after inhibition.

    The neuron starts to climb when the inhibition has decayed to the size of its injection.
    """
    rows, turns, (start, stop) = known.refractory.size, len(step.turns), step.turns[0].listen
    turn = np.searchsorted(step.onsets, spikes.times, side="right") - 1
    time = spikes.times - step.onsets[turn] + 0.5
    heard, first = (turn >= 0) & (time > start) & (time < stop), np.full(rows * turns, np.inf)
    np.minimum.at(first, (spikes.rows * turns + turn)[heard], time[heard])
    trains, lag = _trains(step, carried)
    sent = len(range(0, step.turns[0].length, step.gap)) * step.gap
    # The median, since a lost or a stray spike may have spoilt one turn.
    wait = np.median(first.reshape(rows, turns), axis=1) - lag[:, 0] - sent - known.latency
    injection, nominal = step.biases.neuron.injection, in_ticks(step.biases.inhibitory.tau)
    strength, climb = -trains.value[:, 0] / injection, known.usable_charge / injection
    valid = np.isfinite(wait) & (strength > 1.5)
    wait, strength = np.where(valid, wait, 1), np.where(valid, strength, 2)

    def log_height(fall: Floats) -> Floats:
        """Return the log of the decaying current at the trains' end, over the injection."""
        charged = 1 - portable.exp(-sent / fall)
        return portable.log(strength * charged * FALL_TO_RISE / (FALL_TO_RISE - 1))

    def climbed(factor: Floats) -> Floats:
        """Return the charge, over the injection, that came in between the release and the spike."""
        fall = factor * nominal
        since = np.maximum(wait / fall - log_height(fall), 0)
        return np.asarray(fall * (since - 1 + portable.exp(-since)))

    factor = np.where(valid, root(climbed, climb, (0.1, 4)), np.nan)
    fall = np.nan_to_num(factor, nan=1) * nominal
    jitter = np.sqrt(known.diffusion * (climb + fall) * 1.3 / turns) * climb
    wait_error = hypot(jitter, fall * trains.relative[:, 0], np.sqrt(ROUNDING))
    error = wait_error / (nominal * np.maximum(log_height(fall) + 0.5, 1))
    return Estimate(factor[:, None], error[:, None])


def _step_integral(time: Floats, fall: Floats) -> Floats:
    """Return the integral of a two-stage filter's response to a unit step."""
    rise, time = fall / FALL_TO_RISE, np.maximum(time, 0)
    slow, fast = 1 - portable.exp(-time / np.stack([fall, rise])[:, None])
    return np.asarray(time - (fall * fall * slow - rise * rise * fast) / (fall - rise))


def _jumps(
    played: Mapping[str, PlayedStep], known: Integrators, carried: Estimate, tau: Floats
) -> dict[str, Estimate]:
    """Return the jumps a and b of each synapse and, if states drift, each neuron's drift."""
    step = played["jump-up"].step
    up, down = (_speed(*played[name], known, carried, tau) for name in ("jump-up", "jump-down"))
    found, slowed = {}, np.zeros((1, 1))
    if "drift" in played and _drift(played["drift"].step) > _drift(step):
        against = _speed(*played["drift"], known, carried, tau)
        slots = against.value.shape[1]
        lost = up.value[:, :slots] - against.value
        heard = np.where(np.isfinite(lost).sum(axis=1) > 1, 1, np.nan)
        lost[np.isnan(heard)] = 0
        extra = _drift(played["drift"].step) - _drift(step)
        drift = np.nanmedian(lost, axis=1) * heard / extra
        # The error of a median, from the scatter between a neuron's synapses.
        scatter = 1.86 * np.nanmedian(np.abs(lost / extra - np.nan_to_num(drift)[:, None]), axis=1)
        error = scatter / np.sqrt(np.isfinite(lost).sum(axis=1))
        found["drift"] = Estimate(np.where(drift > _LEAST, drift, np.nan), error)
        slowed = np.nan_to_num(found["drift"].value, nan=1)[:, None] * _drift(step)
    jump = step.biases.learning.a
    for name, speed in (("a", up), ("b", down)):
        found[name] = Estimate((speed.value + slowed) / jump, speed.error / jump)
    return found


def _drift(step: Step) -> float:
    """Return how far a nominal state drifts between two events of a step."""
    rate = step.biases.learning.drift
    return rate.hz / TICKS_PER_S * step.gap if rate else 0


def _speed(
    step: Step, spikes: Spikes, known: Integrators, carried: Estimate, tau: Floats
) -> Estimate:
    """Return how far each event moves a synapse's state, shape (rows, turns), from the charge
    passed.
    """
    found, slots = known.climbs(step, spikes), [turn.slots[0] for turn in step.turns]
    carried = Estimate(*(each[:, slots] for each in carried))
    group, size = found.row * len(slots) + found.turn, carried.value.size
    injection, charge = step.biases.neuron.injection, known.usable_charge[found.row]
    full = step.current(slots[0]) * carried.value.ravel()[group]
    lag = in_ticks(step.biases.plastic.tau) * (1 + 1 / FALL_TO_RISE) * tau + step.delays()
    late, rising = lag - step.gap / 2, not step.deployment.states.any()

    if step.deployment.board.plasticity.binary:
        rates = injection / charge, (injection + full) / charge
        flips = switches(found, group, size, *rates[:: 1 if rising else -1])
        events = (flips.reshape(-1, len(slots)) - late[:, None]) / step.gap - 0.5
        speed = (0.5 - _drift(step)) / np.where(events > 1, events, np.nan)
        # A flip waits for an event, and noise moves the spikes on either side of it.
        climb, added = known.usable_charge[:, None] / injection, step.current(slots[0]) / injection
        jitter = (
            np.sqrt(known.diffusion * climb / 2)
            * climb
            / (added * np.maximum(carried.value, _LEAST))
        )
        return Estimate(speed, speed * hypot(jitter / step.gap, np.sqrt(ROUNDING)) / events)

    def passed(events: Floats | float, speed: Floats) -> Floats:
        """The sum of the efficacies of the first so many events."""
        ramp = np.minimum(events, 1 / speed + 0.5)
        risen: Floats = speed * ramp * (ramp - 1) / 2 + events - ramp
        return risen if rising else events - risen

    def model(some: Ints, time: Floats, speed: Floats) -> Floats:
        """Return the charge that the neurons of the intervals `some` have had by `time`."""
        events = np.maximum(time - late[found.row[some]], 0) / step.gap
        return np.asarray(injection * time + full[some] * step.gap * passed(events, speed))

    jump, sent = step.biases.learning.a, step.turns[0].length / step.gap
    solved = solve(found, group, size, charge, model, (_LEAST * jump, 10 * jump))
    speed, error = (each.reshape(carried.value.shape) for each in solved)
    speed = np.where(carried.value > 0, speed, np.nan)
    # An error in the gain is one in all the charge that was passed.
    leverage = 0.01 / np.abs(passed(sent, 1.01 * speed) / passed(sent, speed) - 1)
    return Estimate(speed, hypot(error, speed * leverage * carried.relative))


def _calcium(played: Mapping[str, PlayedStep], alive: Bools) -> dict[str, Estimate]:
    """Return each neuron's factors ``tau_calcium`` and ``calcium_jump``, from two of its periods.

    They obey ``jump = level * (exp(period / tau) - 1)``.
    """
    steps = [played[name].step for name in ("calcium-high", "calcium-low")]
    levels = [step.biases.learning.up[1] for step in steps]
    nominal, gap = in_ticks(steps[0].biases.learning.tau_calcium), steps[0].gap
    quick, slow = (periods(*played[name]).value[:, 0] for name in ("calcium-high", "calcium-low"))
    # A neuron that fires as soon as it can is not waiting for its calcium.
    valid = alive & (quick > 2 * in_ticks(steps[0].biases.neuron.refractory)) & (slow > quick)
    # Periods are whole gaps. Each is moved by its error, to see what that does.
    blur = gap * np.sqrt(ROUNDING) * np.eye(3)[1:, :, None]
    quick, slow = (
        np.stack([np.where(valid, quick, 1), np.where(valid, slow, 1)])[:, None] + blur
    ).reshape(2, -1)

    def ratio(factor: Floats) -> Floats:
        """Return the ratio of the two calcium levels that these factors on tau would explain."""
        high, low = portable.exp(np.stack([quick, slow]) / (factor * nominal)) - 1
        return np.asarray(high / low)

    tau = root(ratio, np.full(quick.size, levels[1] / levels[0]), (0.1, 10))
    tau[~np.tile(valid, 3)] = np.nan
    ticks = np.nan_to_num(tau, nan=1) * nominal
    # The synapse jumps at the first event after the level is passed, and the next one fires.
    wait = 1.5 * gap + 1
    jump = levels[1] * (portable.exp((slow - wait) / ticks) - portable.exp(-wait / ticks))
    tau[jump > _MOST_CALCIUM] = np.nan
    jump[np.isnan(tau)] = np.nan
    found = {"tau_calcium": tau.reshape(3, -1), "calcium_jump": jump.reshape(3, -1)}
    return {name: Estimate(each[0], hypot(*(each[1:] - each[0]))) for name, each in found.items()}


def _joined(parts: Iterable[Estimate]) -> Estimate:
    """Return the estimates joined side by side."""
    return Estimate(*map(np.hstack, zip(*parts, strict=True)))
