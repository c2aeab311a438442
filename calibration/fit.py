"""Fits a profile to the spikes that the protocol gave, live or recorded.

A *profile* holds the factor by which each circuit departs from its *bias*, the setting that its
chip shares. The *protocol* is the fixed series of stimuli that measures this.

An integrating neuron's period is a straight line in each unknown:

    period = refractory + tau_m * threshold / current

Spikes show a current only as a share of the neuron's own threshold. So each neuron's injection and
synapses are first found as such shares. The threshold itself comes from the comparator on
``theta_v``, and turns the shares into multiples of their biases. Its error cancels wherever the
compiler divides a gain by the threshold again.

Times are in ticks. NaN stands for what was not measured. `fit_neurons.py` has the neurons' periods,
and `fit_synapses.py` the synapses and the learning circuits.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from somchip.calibration.fit_neurons import Neurons, climb_of, fit_neurons
from somchip.calibration.fit_synapses import Integrators, fit_filters, fit_gains, fit_learning
from somchip.calibration.intervals import (
    ROUNDING,
    Estimate,
    PlayedStep,
    hypot,
    intervals,
    periods,
    robust_sd,
)
from somchip.calibration.steps import in_ticks
from somchip.hwmodel import portable
from somchip.hwmodel.biases import PLASTIC, slot_classes
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S

#: A neuron that fires so often under a weak current, but cannot be measured, is hot and not dead.
_HOT_SPIKES = 10
_MOST_NAMED = 8
#: A kind of circuit counts as exact unless its estimates spread by so many times their error.
_SIGNIFICANT = 1.7
#: A current that spreads by less than this counts as exact too.
_LEAST_SPREAD = 0.01
#: Less noise than this share of the threshold cannot be told from the rounding of spike times.
_LEAST_NOISE = 0.002
#: The error of a comparator's offset, in thresholds, that the unknown wait for its kick leaves.
_LATENCY_ERROR = 0.002


def fit(played: Mapping[str, PlayedStep], chip: int) -> Profile:
    """Return the profile of the instance that gave these spikes.

    The comparators and the learning circuits are fitted only if their steps were played.
    """
    first = played["period"]
    board, neuron = first.step.deployment.board, first.step.biases.neuron
    neurons = fit_neurons(played)
    alive = np.isfinite(neurons.climb.value)
    _report_hot(played.get("leaky-low", first), alive)
    # The variance that noise adds to a membrane in one tick, in the neuron's own thresholds.
    diffusion = periods(*first).variance[:, 0] / neurons.climb.value**3
    known = Integrators(
        charge=Estimate(*(each * neuron.injection for each in neurons.climb)),
        refractory=np.nan_to_num(neurons.refractory.value, nan=1),
        latency=neurons.latency,
        diffusion=float(np.median(diffusion[alive])) if alive.any() else 0,
    )
    carried = fit_gains(played, known)
    filters = fit_filters(played, known, carried)
    # An event's charge is its weight times the rise time, so the latter has to be divided out.
    tau_synapse, classes = np.nan_to_num(filters.value, nan=1), slot_classes(board.layout)
    per_injection = carried.value / tau_synapse[:, classes]

    shares = per_injection * neurons.excitability.value[:, None]
    crossings = _crossings(played, neurons, known, carried) if "comparator-low" in played else None
    threshold, injection = _fit_threshold(neurons, shares, crossings, board.layout.neurons)
    gain, gain_error = per_injection, hypot(carried.relative, filters.relative[:, classes])
    found = {"threshold": threshold, "tau_m": neurons.tau_m, "refractory": neurons.refractory}
    if injection:
        found["injection"] = injection
        gain = gain * np.nan_to_num(injection.value, nan=1)[:, None]
        gain_error = hypot(gain_error, injection.relative[:, None])
    found |= {"tau_synapse": filters, "gain": Estimate(gain, gain * gain_error)}
    if "leak" in played:
        found |= _fit_leak(played["leak"], neurons, threshold)
    found = {name: _nominal_if_unmeasured(each, alive) for name, each in found.items()}
    values = {name: each.value.round(4) for name, each in found.items()}
    if "jump-up" in played:
        learning = fit_learning(played, known, carried, tau_synapse[:, PLASTIC])
        values |= {name: np.nan_to_num(each.value).round(4) for name, each in learning.items()}
        found |= learning
    errors = {name: each.relative for name, each in found.items()}
    if crossings and (offset := _fit_theta_v(crossings[0], threshold)):
        values["theta_v"], errors["theta_v"] = np.nan_to_num(offset.value).round(4), offset.error

    tau_ticks = neurons.tau_m.value * in_ticks(neuron.tau_m)
    variances = (diffusion * tau_ticks * threshold.value**2 / 2)[alive]
    noise = float(np.sqrt(variances.mean())) if alive.any() else 0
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
        noise=round(noise, 4) if noise > _LEAST_NOISE else 0,
    )


def _nominal_if_unmeasured(found: Estimate, alive: Bools) -> Estimate:
    """Return an estimate with 1 for NaN. On a live neuron, its error is the others' spread."""
    missing = np.isnan(found.value)
    if not missing.any():
        return found
    spread = np.nan if missing.all() else np.nanstd(found.value)
    unknown = np.where(alive, spread, np.nan).reshape(-1, *[1] * (missing.ndim - 1))
    return Estimate(np.where(missing, 1, found.value), np.where(missing, unknown, found.error))


def _report_hot(played: PlayedStep, alive: Bools) -> None:
    """Warn of neurons that fire often but do not follow their biases."""
    counts = np.bincount(intervals(*played).row, minlength=alive.size)
    hot = played.step.deployment.neurons[~alive & (counts >= _HOT_SPIKES)]
    if 0 < hot.size <= alive.sum():  # with more, the neurons are not to blame
        named = ", ".join(map(str, hot[:_MOST_NAMED])) + " and more" * (hot.size > _MOST_NAMED)
        warn(
            f"{counted(hot.size, 'hot neuron')} fired out of step with the biases, and will be "
            f"left out like dead ones. Addresses: {named}."
        )


class _Crossing(NamedTuple):
    """Where a neuron's comparator switched, as a share of its way from reset to threshold.

    `asked` is ``theta_v`` over the threshold bias.
    """

    asked: float
    share: Estimate


def _crossings(
    played: Mapping[str, PlayedStep], neurons: Neurons, known: Integrators, carried: Estimate
) -> list[_Crossing]:
    """Return the comparators' switching points under the low and the high ``theta_v``."""
    found = []
    for name in ("comparator-low", "comparator-high"):
        step, climb = played[name].step, climb_of(played[name], neurons.refractory)
        asked, plastic = (
            step.biases.learning.theta_v / step.biases.neuron.threshold,
            step.biases.plastic,
        )
        charge = plastic.weight * plastic.rise_ms * TICKS_PER_MS
        kick = charge * carried.value[:, step.turns[0].slots].sum(axis=1) / known.charge.value
        # The kick must cover the rest of the way. One that barely can takes too long to say.
        needed = (1 - asked) / np.where(kick > 1.1 * (1 - asked), kick, np.inf)
        rising = -in_ticks(plastic.tau) * portable.log(1 - needed)
        # The synapse jumps at the first event after the crossing, and the next event is the kick.
        ticks = climb.value - 1.5 * step.gap - rising - 0.5 - neurons.latency
        share = np.where(needed > 0, ticks / neurons.climb.value, np.nan)
        # Without noise to blur it, a period is a whole number of gaps.
        blurred = known.diffusion * np.abs(ticks) * neurons.climb.value**2 / step.gap**2
        locked = step.gap * np.sqrt(ROUNDING * portable.exp(-20 * np.nan_to_num(blurred)))
        error = hypot(climb.error, locked) / neurons.climb.value
        # A neuron that fired at once, or reached its threshold first, says nothing of theta_v.
        found.append(
            _Crossing(
                asked, Estimate(np.where((share > 0.02) & (share < 0.9), share, np.nan), error)
            )
        )
    return found


def _fit_threshold(
    neurons: Neurons, shares: Floats, crossings: list[_Crossing] | None, chip_size: int
) -> tuple[Estimate, Estimate | None]:
    """Return the factors on each neuron's threshold and on its injection.

    If the injections show no spread beyond the error, they are taken to be exact and are None. The
    excitability then gives the threshold better than anything else does.
    """
    excitability = neurons.excitability
    rough = _threshold_from_gains(shares, chip_size)
    log_threshold, variance = rough.value, rough.error**2
    if crossings:
        (asked_low, low), (asked_high, high) = crossings
        rise = high.value - low.value
        own = portable.log((asked_high - asked_low) / np.where(rise > 0, rise, 1))
        own_variance = (hypot(low.error, high.error) / rise) ** 2 + neurons.climb.relative**2
        # A comparator that is stuck, or fires the neuron twice, shows by a wild disagreement.
        agrees = (rise > 0) & ((own - log_threshold) ** 2 < 25 * (variance + own_variance))
        trust = np.where(agrees, variance / (variance + own_variance), 0)
        log_threshold = log_threshold + trust * (own - log_threshold)
        variance = variance * (1 - trust)
    threshold = portable.exp(log_threshold) * np.where(np.isnan(excitability.value), np.nan, 1)
    injection, error = (
        threshold * excitability.value,
        hypot(np.sqrt(variance), excitability.relative),
    )
    if _spreads(injection - 1, error):
        found = Estimate(threshold, threshold * np.sqrt(variance))
        return found, Estimate(injection, injection * error)
    exact = 1 / excitability.value
    return Estimate(exact, exact * excitability.relative), None


def _threshold_from_gains(shares: Floats, chip_size: int) -> Estimate:
    """Return the logarithm of each neuron's threshold factor, from the mean of its synapses' gains.

    A neuron's synapses are independent, so their own mismatch mostly averages out.
    """
    by_chip = shares.reshape(-1, chip_size, shares.shape[1])
    live = by_chip > 0
    logs = portable.log(np.where(live, by_chip, 1))
    logs -= logs.sum(axis=1, keepdims=True) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    count = np.maximum(live.sum(axis=2), 1)
    mean = (logs * live).sum(axis=2) / count
    scatter = (((logs - mean[:, :, None]) * live) ** 2).sum() / max((count - 1).sum(), 1)
    # The chip's mean threshold is taken to be nominal, which a sample of neurons is not quite.
    variance = scatter / count + mean.var() / chip_size + 1e-6
    return Estimate(-mean.ravel() - mean.var() / 2, np.sqrt(variance).ravel())


def _spreads(deviations: Floats, errors: Floats, least: float = _LEAST_SPREAD) -> bool:
    """Return whether some estimates spread by clearly more than their errors explain."""
    known = np.isfinite(deviations) & np.isfinite(errors)
    if known.sum() < 2:
        return False
    return robust_sd(deviations[known]) > max(_SIGNIFICANT * float(np.median(errors[known])), least)


def _fit_theta_v(low: _Crossing, threshold: Estimate) -> Estimate | None:
    """Return each comparator's offset, in nominal thresholds, or None if they show no spread."""
    offset = low.share.value * threshold.value - low.asked

    error = hypot(
        low.share.error * threshold.value, low.share.value * threshold.error, _LATENCY_ERROR
    )
    error = np.where(np.isnan(offset), np.nan, error)
    return Estimate(offset, error) if _spreads(offset, error, least=0) else None


def _fit_leak(played: PlayedStep, neurons: Neurons, threshold: Estimate) -> dict[str, Estimate]:
    """Return ``{"leak": factor on each neuron's constant leak}``.

    The result is empty if the step had no leak, or the factors spread no more than their errors.
    """
    neuron, climb, plain = (
        played.step.biases.neuron,
        climb_of(played, neurons.refractory),
        neurons.climb,
    )
    if not neuron.leak.hz:
        return {}
    scale = threshold.value * neuron.threshold * TICKS_PER_S / neuron.leak.hz
    leak = (1 / plain.value - 1 / (climb.value - neurons.latency)) * scale
    slowing_error = hypot(plain.relative / plain.value, climb.relative / climb.value) * scale
    error = hypot(slowing_error, leak * threshold.relative)
    found = Estimate(np.where(leak > 0, leak, np.nan), error)
    return {"leak": found} if _spreads(leak - 1, error) else {}
