"""Fits every circuit's mismatch to the spikes that the protocol gave, live or recorded.

An integrating neuron's period is a straight line in each unknown:

    period = refractory + tau_m * (threshold - reset) / current

Times are in ticks, and charges in current times ticks. NaN stands for what was not measured.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from somchip.calibration.intervals import (
    ROUNDING,
    Estimate,
    Spikes,
    intervals,
    periods,
    root,
    solve,
    switches,
)
from somchip.calibration.protocol import Step
from somchip.hwmodel import portable
from somchip.hwmodel.biases import FALL_TO_RISE, PLASTIC, slot_classes
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import TICKS_PER_S

#: A circuit with less than this share of its nominal effect is taken for dead.
_LEAST = 0.05
#: A neuron that fires so often in the first step, and cannot be measured, is hot rather than dead.
_HOT_SPIKES = 10
_MOST_NAMED = 8
#: A calcium jump of over so many times the bias comes of a period that was misread.
_MOST_CALCIUM = 30


class PlayedStep(NamedTuple):
    """One step of the protocol, and the spikes that it gave."""

    step: Step
    spikes: Spikes


class _Known(NamedTuple):
    """What later steps are read with.

    Attributes:
        charge: What takes each neuron from reset to threshold.
        carried: The charge of an event in each slot, beside a nominal one; 0 if it is dead.
    """

    charge: Floats
    carried: Estimate


def fit(played: Mapping[str, PlayedStep], chip: int) -> Profile:
    """Return the profile of the instance that gave these spikes.

    The learning circuits are fitted only if their steps were played.
    """
    board = played["period"].step.deployment.board
    charge, found = _neurons(played)
    alive = np.isfinite(charge.value)
    _report_hot(played["period"], alive)
    carried = _joined(_gains(*played[f"{kind}-gains"], charge) for kind in ("fixed", "plastic"))
    known = _Known(np.where(alive, charge.value, 1), carried)
    filters = _joined(_filters(*played[f"{kind}-filters"], known) for kind in ("fixed", "plastic"))
    # An event's charge is its weight times the rise time, so the latter has to be divided out.
    tau_synapse, classes = np.nan_to_num(filters.value, nan=1), slot_classes(board.layout)
    gain = carried.value / tau_synapse[:, classes]
    relative = _hypot(_relative(carried), _relative(filters)[:, classes])
    found |= {"tau_synapse": filters, "gain": Estimate(gain, gain * relative)}
    values = {name: np.nan_to_num(each.value, nan=1).round(4) for name, each in found.items()}
    if "jump-up" in played:
        learning = _jumps(played, known, tau_synapse[:, PLASTIC]) | _calcium(played, alive)
        values |= {name: np.nan_to_num(each.value).round(4) for name, each in learning.items()}
        found |= learning
    errors = {name: _relative(each) for name, each in found.items()}
    return Profile(
        board,
        chip,
        Estimates(alive=alive, **values),
        sum(step.ticks for step, _ in played.values()) / TICKS_PER_S,
        errors={
            name: round(float(np.sqrt(np.nanmean(each * each))), 4)
            for name, each in errors.items()
            if np.isfinite(each).any()
        },
    )


def _neurons(played: Mapping[str, PlayedStep]) -> tuple[Estimate, dict[str, Estimate]]:
    """Return each neuron's charge from reset to threshold, and its own factors by name."""
    neuron = played["refractory"].step.biases.neuron
    (plain, plain_error), (deeper, deeper_error), (paused, paused_error) = (
        np.array(periods(*played[name]))[:, :, 0] for name in ("period", "reset", "refractory")
    )
    nominal, pause = neuron.tau_m.ticks / neuron.injection, neuron.refractory.ticks
    alive = np.where(np.isfinite(paused) & (deeper - plain > _LEAST * nominal), 1, np.nan)
    # Half a tick is what a threshold crossing waits, on average, to be noticed.
    climb, unit = (plain - 0.5) * alive, (deeper - plain) * alive
    threshold_error = _hypot(plain_error * deeper, deeper_error * climb) / (unit * unit)
    # Both periods lose the same part of a tick, but the refractory time is whole ticks itself.
    pause_error = np.sqrt(paused_error**2 + deeper_error**2 - ROUNDING)
    return Estimate(climb * neuron.injection, plain_error * neuron.injection), {
        "threshold": Estimate(climb / unit, threshold_error),
        "tau_m": Estimate(unit / nominal, _hypot(plain_error, deeper_error) / nominal),
        "refractory": Estimate(np.maximum(paused - deeper, 1) * alive / pause, pause_error / pause),
    }


def _report_hot(played: PlayedStep, alive: Bools) -> None:
    """Warn of neurons that fire often but do not follow their biases."""
    counts = np.bincount(intervals(*played).row, minlength=alive.size)
    hot = played.step.deployment.neurons[~alive & (counts >= _HOT_SPIKES)]
    if 0 < hot.size <= alive.sum():  # any more, and the fault is not the neurons'
        named = ", ".join(map(str, hot[:_MOST_NAMED])) + " and more" * (hot.size > _MOST_NAMED)
        warn(
            f"{counted(hot.size, 'hot neuron')} fired out of step with the biases, and will be "
            f"left out like dead ones. Addresses: {named}."
        )


def _gains(step: Step, spikes: Spikes, charge: Estimate) -> Estimate:
    """Return the charge of an event in each slot over the nominal one, from the periods."""
    period, drives = periods(step, spikes), [step.current(turn.slots[0]) for turn in step.turns]
    current = charge.value[:, None] / (period.value - 0.5)
    gain = (current - step.biases.neuron.injection) / drives
    error = current * _hypot(_relative(period), _relative(charge)[:, None]) / np.abs(drives)
    return Estimate(np.where(gain > _LEAST, gain, 0), error)


def _filters(step: Step, spikes: Spikes, known: _Known) -> Estimate:
    """Return each synapse class's time constant over its bias, from the spikes after a train stops.

    The slower the filter, the more of the train's charge is still to come.
    """
    found, layout = intervals(step, spikes), step.deployment.board.layout
    classes = slot_classes(layout)[[turn.slots[0] for turn in step.turns]]
    fall, length = step.biases.filters[classes[0]].tau.ticks, step.turns[0].length
    current, late = (
        np.column_stack(columns)[found.row, found.turn]
        for columns in (
            [sum(step.current(s) * known.carried.value[:, s] for s in t.slots) for t in step.turns],
            # Each event stands for the stretch around it.
            [step.delays(len(turn.slots)) - step.gap / 2 for turn in step.turns],
        )
    )
    sent = len(range(0, length, step.gap)) * step.gap

    def model(some: Ints, time: Floats, factor: Floats) -> Floats:
        on, off = _step_integral(time - late[some] - [[0], [sent]], factor * fall)
        return np.asarray(step.biases.neuron.injection * time + current[some] * (on - off))

    shape = known.charge.size, int(np.ptp(classes)) + 1
    group = found.row * shape[1] + classes[found.turn] - classes[0]
    value, error = solve(
        found, group, shape[0] * shape[1], known.charge[found.row], model, (0.1, 4)
    )
    heard = np.bincount(group, current != 0, value.size) > 0
    return Estimate(np.where(heard, value, np.nan).reshape(shape), error.reshape(shape))


def _step_integral(time: Floats, fall: Floats) -> Floats:
    """Return the integral of a two-stage filter's response to a unit step."""
    rise, time = fall / FALL_TO_RISE, np.maximum(time, 0)
    slow, fast = 1 - portable.exp(-time / np.stack([fall, rise])[:, None])
    return np.asarray(time - (fall * fall * slow - rise * rise * fast) / (fall - rise))


def _jumps(played: Mapping[str, PlayedStep], known: _Known, tau: Floats) -> dict[str, Estimate]:
    """Return the jumps a and b of each synapse and, if states drift, each neuron's drift."""
    step = played["jump-up"].step
    up, down = (_speed(*played[name], known, tau) for name in ("jump-up", "jump-down"))
    found, slowed = {}, np.zeros((1, 1))
    if "drift" in played:
        against = _speed(*played["drift"], known, tau)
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


def _speed(step: Step, spikes: Spikes, known: _Known, tau: Floats) -> Estimate:
    """Return how far each event of a train moves a synapse's state, from the charge passed."""
    found, slots = intervals(step, spikes), [turn.slots[0] for turn in step.turns]
    carried = Estimate(*(each[:, slots] for each in known.carried))
    group, size = found.row * len(slots) + found.turn, carried.value.size
    injection, charge = step.biases.neuron.injection, known.charge[found.row]
    full = step.current(slots[0]) * carried.value.ravel()[group]
    lag = step.biases.plastic.tau.ticks * (1 + 1 / FALL_TO_RISE) * tau + step.delays()
    late, rising = lag - step.gap / 2, not step.deployment.states.any()

    if step.deployment.board.plasticity.binary:
        rates = injection / charge, (injection + full) / charge
        flips = switches(found, group, size, *rates[:: 1 if rising else -1])
        events = (flips.reshape(-1, len(slots)) - late[:, None]) / step.gap - 0.5
        speed = (0.5 - _drift(step)) / np.where(events > 1, events, np.nan)
        return Estimate(speed, speed * np.sqrt(ROUNDING) / events)  # a flip waits for an event

    def passed(events: Floats | float, speed: Floats) -> Floats:
        """The sum of the efficacies of the first so many events."""
        ramp = np.minimum(events, 1 / speed + 0.5)
        risen: Floats = speed * ramp * (ramp - 1) / 2 + events - ramp
        return risen if rising else events - risen

    def model(some: Ints, time: Floats, speed: Floats) -> Floats:
        events = np.maximum(time - late[found.row[some]], 0) / step.gap
        return np.asarray(injection * time + full[some] * step.gap * passed(events, speed))

    jump, sent = step.biases.learning.a, step.turns[0].length / step.gap
    solved = solve(found, group, size, charge, model, (_LEAST * jump, 10 * jump))
    speed, error = (each.reshape(carried.value.shape) for each in solved)
    speed = np.where(carried.value > 0, speed, np.nan)
    # An error in the gain is one in all the charge that was passed.
    leverage = 0.01 / np.abs(passed(sent, 1.01 * speed) / passed(sent, speed) - 1)
    return Estimate(speed, _hypot(error, speed * leverage * _relative(carried)))


def _calcium(played: Mapping[str, PlayedStep], alive: Bools) -> dict[str, Estimate]:
    """Return each neuron's calcium time constant and jump, from its periods at two calcium levels.

    They obey ``jump = level * (exp(period / tau) - 1)``.
    """
    steps = [played[name].step for name in ("calcium-high", "calcium-low")]
    levels = [step.biases.learning.up[1] for step in steps]
    nominal, gap = steps[0].biases.learning.tau_calcium.ticks, steps[0].gap
    quick, slow = (periods(*played[name]).value[:, 0] for name in ("calcium-high", "calcium-low"))
    # A neuron that fires as soon as it can is not waiting for its calcium.
    valid = alive & (quick > 2 * steps[0].biases.neuron.refractory.ticks) & (slow > quick)
    # Periods are whole gaps. Each is moved by its error, to see what that does.
    blur = gap * np.sqrt(ROUNDING) * np.eye(3)[1:, :, None]
    quick, slow = (
        np.stack([np.where(valid, quick, 1), np.where(valid, slow, 1)])[:, None] + blur
    ).reshape(2, -1)

    def ratio(factor: Floats) -> Floats:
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
    return {name: Estimate(each[0], _hypot(*(each[1:] - each[0]))) for name, each in found.items()}


def _joined(parts: Iterable[Estimate]) -> Estimate:
    return Estimate(*map(np.hstack, zip(*parts, strict=True)))


def _relative(estimate: Estimate) -> Floats:
    return np.asarray(estimate.error / np.where(estimate.value > 0, estimate.value, np.nan))


def _hypot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.hypot(first, second))
