"""Estimates from the intervals between spikes, which a lost or a stray spike does not spoil.

An interval that spans a lost spike is a whole number of periods, and counts as that many. One that
fits no whole number is left out. All circuits are handled at once.

A *step* is one setting of the chip with its stimulus, and a *turn* is the part of it that drives
certain synapses. A *row* is a neuron's number across the board.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from somchip.calibration.steps import Step
from somchip.hwmodel import portable
from somchip.hwmodel.records import Bools, Floats, Ints

#: The variance of a time that is rounded to a tick.
ROUNDING = 1 / 12
#: How far from a whole number of periods an interval may be, as a share of one.
_STEADY_SLACK, _MODEL_SLACK = 0.03, 0.2
#: Noise widens the first of those by so many typical changes from one interval to the next.
_JITTERS, _MOST_SLACK = 6, 0.3
#: What it costs to explain an interval by a lost spike, and by a stray one, in such shares.
_LOST_COST, _STRAY_COST = 0.1, 0.3
#: An interval is never taken for more periods than this.
_MOST_PERIODS = 4
_HALVINGS, _ROUNDS = 9, 4


class Spikes(NamedTuple):
    """What a step gave, in order of time: ticks on the step's clock, and rows."""

    times: Floats
    rows: Ints


class PlayedStep(NamedTuple):
    """One step of the protocol, and the spikes that it gave."""

    step: Step
    spikes: Spikes


class Intervals(NamedTuple):
    """Pairs of successive spikes within a turn, sorted by row and time.

    Each has its neuron's `row`, the index of its `turn`, and the ticks of its two spikes, `start`
    and `stop`, counted from the turn's onset.
    """

    row: Ints
    turn: Ints
    start: Floats
    stop: Floats


class Estimate(NamedTuple):
    """Values and their standard errors. Both are NaN for what could not be measured."""

    value: Floats
    error: Floats

    @property
    def relative(self) -> Floats:
        """The errors as shares of the values' sizes; NaN where a value is 0."""
        return np.asarray(self.error / np.where(self.value != 0, np.abs(self.value), np.nan))


class Periods(NamedTuple):
    """Mean periods in ticks, their standard errors, and the variance that noise gives one."""

    value: Floats
    error: Floats
    variance: Floats


def hypot(*errors: Floats | float) -> Floats:
    """Return the error of a sum, given the independent errors of its terms."""
    return np.asarray(np.sqrt(sum(each * each for each in errors)))


def robust_sd(values: Floats) -> float:
    """Return a standard deviation from the median distance to the median, which ignores strays."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


#: The charge that some intervals' neurons have had by some times, given the unknown for each.
ChargeModel = Callable[[Ints, Floats, Floats], Floats]


def intervals(step: Step, spikes: Spikes) -> Intervals:
    """Return the intervals between spikes that fall inside a step's listening windows."""
    edges = (step.onsets[:, None] + [turn.listen for turn in step.turns]).ravel()
    narrow = np.min_scalar_type(step.deployment.neurons.size)  # which numpy sorts much faster
    order = np.argsort(spikes.rows.astype(narrow), kind="stable")
    place = np.searchsorted(edges, spikes.times, side="right")[order]
    times, rows = spikes.times[order], spikes.rows[order]
    (first,) = np.nonzero((rows[1:] == rows[:-1]) & (place[1:] == place[:-1]) & (place[1:] & 1 > 0))
    turn = place[first] >> 1
    # A neuron is reset at the end of the tick in which it fires.
    zero = step.onsets[turn] - 1
    return Intervals(rows[first], turn, times[first] - zero, times[first + 1] - zero)


def periods(step: Step, spikes: Spikes) -> Periods:
    """Return each neuron's mean period in ticks, with its standard error and its variance.

    Each has the shape (rows, turns). The period is NaN where the neuron does not fire regularly.
    """
    found, shape = intervals(step, spikes), (step.deployment.neurons.size, len(step.turns))
    group, length = found.row * shape[1] + found.turn, found.stop - found.start

    def total(values: Floats | Bools) -> Floats:
        """Return the sum of the intervals' values, shape (rows, turns)."""
        return _sums(group, values, shape[0] * shape[1]).reshape(shape)

    follows = group[1:] == group[:-1]
    changes = (np.abs(np.diff(length)) / np.maximum(length[1:], 1))[follows]
    jitter = float(np.median(changes[:: changes.size // 2000 + 1])) if changes.size else 0
    slack = min(_STEADY_SLACK + _JITTERS * jitter, _MOST_SLACK)
    usual = _medians(group, length, shape[0] * shape[1])[group]
    count = np.rint(length / usual).clip(1, _MOST_PERIODS)
    miss = length - count * usual
    ripple = step.gap if step.turns[0].slots else 2  # a train moves a spike by up to a gap
    fits = np.abs(miss) <= np.sqrt(count) * (ripple + slack * usual)
    time, cycles = total(length * fits), total(count * fits)
    cycles[(time == 0) | (time < 0.7 * total(length))] = np.nan
    period = time / cycles

    # Noise in the membrane adds up from one interval to the next. Jitter in the time stamps does
    # not: it shortens the next interval by what it adds to one, so the products take it out.
    miss = np.nan_to_num(length - count * period.ravel()[group]) * fits
    products = np.append(miss[1:] * miss[:-1] * follows, 0)[: miss.size]
    walk = total(miss * miss + 2 * products) / np.maximum(cycles - 3, 1)
    typical = float(np.median(walk[np.isfinite(walk)])) if np.isfinite(walk).any() else 0
    # Without noise, the same part of a tick is lost in every period. Noise averages that out.
    rounding = ROUNDING * portable.exp(-max(typical, 0))
    variance = np.maximum(walk, max(typical, 0) / 20)
    return Periods(period, np.sqrt(rounding + variance / cycles), variance)


def _medians(group: Ints, length: Floats, size: int) -> Floats:
    """Return each group's median interval, or the shorter of the two in the middle."""
    # Both in one number, since sorting values is far faster than sorting indices.
    apart = 2.0 ** int(length.max(initial=0) + 2).bit_length()
    keys, counts = np.append(np.sort(group * apart + length), 0), np.bincount(group, minlength=size)
    middle = np.cumsum(counts) - counts + (counts - 1) // 2
    return np.asarray(np.maximum(keys[middle] % apart, 1))


def solve(
    found: Intervals,
    group: Ints,
    size: int,
    charge: Floats,
    model: ChargeModel,
    bounds: tuple[float, float],
) -> Estimate:
    """Return, for each of `size` groups of intervals, the unknown with which `model` fits it.

    `charge` is what takes each interval's neuron from reset to threshold. The charge that the model
    gives a group must rise, or fall, with the unknown all the way between the `bounds`.

    The estimate has its standard error, and is NaN where no value within the bounds fits.
    """
    everyone, length = np.arange(group.size), found.stop - found.start
    count, kept = np.ones(group.size), np.ones(group.size, bool)

    value = slope = np.full(size, np.nan)
    for _ in range(_ROUNDS):
        wanted = _sums(group, _spent(count, length) * charge * kept, size)
        anew = _root(_totals(found, group, size, kept, model), wanted, bounds)
        # The interval that said most may be among those left out. Then the last value stands.
        stands = np.isnan(anew[1]) & np.isfinite(value)
        value, slope = np.where(stands, (value, slope), anew)
        own = value[group]
        came = model(everyone, found.stop, own) - model(everyone, found.start, own)
        recount = np.maximum(np.rint(came / charge), 1)
        miss = came - _spent(recount, length) * charge
        fits = np.abs(miss) < _MODEL_SLACK * charge
        if np.array_equal(recount, count) and np.array_equal(fits, kept):
            break
        # Until a group's lost spikes are counted in, none of its intervals need fit.
        unsettled = np.bincount(group, recount != count, size) > 0
        count, kept = recount, fits | unsettled[group]
    error = np.sqrt(np.bincount(group, miss * miss * kept, size)) / np.abs(slope)
    explained = np.bincount(group, np.where(fits, length, -length), size) > 0
    return Estimate(np.where(explained & np.isfinite(slope), value, np.nan), error)


def switches(found: Intervals, group: Ints, size: int, before: Floats, after: Floats) -> Floats:
    """Return when each group's current went from `before` to `after` periods a tick, or NaN.

    That is in the interval which leaves those on either side of it best explained. Groups must be
    in ascending order.
    """
    length = found.stop - found.start
    counts = np.array([[1], [2]])
    spent, lost = _spent(counts, length), _LOST_COST * (counts - 1)
    early, late = (
        np.minimum((np.abs(rate * length - spent) + lost).min(axis=0), _STRAY_COST)
        for rate in (before, after)
    )
    share = (spent / length - after) / np.where(before == after, np.nan, before - after)
    inner = np.nan_to_num(np.abs(share - share.clip(0, 1)), nan=1) * np.abs(before - after) * length
    cost = np.cumsum(early - late) - early + (inner + lost).min(axis=0)
    order = np.lexsort((cost, group))
    best = order[np.flatnonzero(np.diff(group, prepend=-1))]
    share = share[(inner + lost).argmin(axis=0), np.arange(group.size)]
    # With nothing but one of the two currents to be seen, the switch came earlier or later.
    sizes = np.bincount(group, minlength=size)
    seen = [
        np.bincount(group, np.abs(rate * length - spent[0]) > _MODEL_SLACK / 3, size) > 0
        for rate in (before, after)
    ]
    when = np.full(size, np.nan)
    when[group[best]] = (found.start + share.clip(0, 1) * length)[best]
    return np.where(seen[0] & seen[1] & (sizes > 1), when, np.nan)


def _sums(group: Ints, values: Floats | Bools, size: int) -> Floats:
    """Return the sum of the values in each of `size` groups."""
    return np.asarray(np.bincount(group, values, size), np.float64)


def _spent(count: Floats | Ints, length: Floats) -> Floats:
    """Return the periods' worth of charge in intervals. A crossing is seen half a tick late."""
    return np.asarray(count * length / np.maximum(length - count / 2, 0.5))


def _totals(
    found: Intervals, group: Ints, size: int, kept: Bools, model: ChargeModel
) -> Callable[[Floats], Floats]:
    """Return a function from each group's unknown to the charge in its kept intervals.

    Only the ends of unbroken runs count.
    """
    joined = kept[1:] & kept[:-1] & (found.row[1:] == found.row[:-1])
    joined &= (found.turn[1:] == found.turn[:-1]) & (found.start[1:] == found.stop[:-1])
    first, last = (np.flatnonzero(kept & ~np.insert(joined, at, False)) for at in (0, joined.size))
    ends, times = np.append(first, last), np.append(found.start[first], found.stop[last])
    signs, groups = np.repeat([-1, 1], first.size), group[ends]
    return lambda value: _sums(groups, signs * model(ends, times, value[groups]), size)


def _root(
    function: Callable[[Floats], Floats], wanted: Floats, bounds: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return where a monotonic function meets its target, and its slope; or a bound and NaN."""
    low, high = (np.full(wanted.size, float(bound)) for bound in bounds)
    at_low, at_high = function(low) - wanted, function(high) - wanted
    inside, nearer = at_low * at_high < 0, np.where(np.abs(at_low) < np.abs(at_high), low, high)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        at_middle = function(middle) - wanted
        above = at_middle * at_low > 0
        low, at_low = np.where(above, middle, low), np.where(above, at_middle, at_low)
        high, at_high = np.where(above, high, middle), np.where(above, at_high, at_middle)
    slope = np.where(inside, at_high - at_low, np.nan) / (high - low)
    return np.where(inside, low - at_low / slope, nearer), slope


def root(
    function: Callable[[Floats], Floats], wanted: Floats, bounds: tuple[float, float]
) -> Floats:
    """Return where a monotonic function equals `wanted`, or NaN if that is outside the bounds."""
    value, slope = _root(function, wanted, bounds)
    return np.where(np.isnan(slope), np.nan, value)
