"""Fits each neuron's time constant, excitability and refractory time to its periods.

Under a steady current of x thresholds, an ideal integrator climbs from reset to threshold in
``tau / x``, and an ideal leaky neuron in ``tau * log(x / (x - 1))``. The two together give both
unknowns, with no exact current to measure against. Times are in ticks. NaN stands for what was not
measured.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from somchip.calibration.intervals import ROUNDING, Estimate, PlayedStep, hypot, periods
from somchip.calibration.protocol import LEAKY_STEPS
from somchip.calibration.steps import in_ticks
from somchip.hwmodel import portable
from somchip.hwmodel.records import Floats

#: Under a current of less than so many thresholds, noise decides when a leaky neuron fires.
_LEAST_DRIVE = 1.2
#: The ideal neuron is given up when it misses the periods by so many times their variance, and
#: there are enough neurons to show a better shape.
_POOR_FIT, _FEWEST_FOR_SHAPE = 3, 16


class Shape(NamedTuple):
    """The ways in which all neurons of an instance may depart from the ideal one alike.

    Attributes:
        exponent: The injection is its bias to this power.
        latency: The time from threshold to spike, in membrane time constants.
    """

    exponent: float = 1
    latency: float = 0


class Neurons(NamedTuple):
    """What the steps without trains show of each neuron.

    `tau_m` and `refractory` are the factors on those biases.

    Attributes:
        climb: The ticks from reset to threshold under the integrator's injection.
        excitability: The factor on its injection over that on its threshold.
        latency: The ticks from threshold to spike.
    """

    climb: Estimate
    excitability: Estimate
    tau_m: Estimate
    refractory: Estimate
    latency: Floats | float = 0


def fit_neurons(played: Mapping[str, PlayedStep]) -> Neurons:
    """Return each neuron's time constant and excitability, fitted to leaky and plain periods.

    The fit is weighted least squares on the logarithms. It is first made for an ideal neuron, and
    the `Shape` is then freed if that explains the periods clearly better.
    """
    if "reset" in played:
        return _fit_version_1(played)
    refractory = _fit_refractory(played["period"], played["refractory"])
    steps = [played[name] for name in ("period", *LEAKY_STEPS)]
    climbs = [climb_of(each, refractory) for each in steps]
    biases = [each.step.biases.neuron for each in steps]
    drives = np.array([[each.injection / each.threshold] for each in biases])
    seen = np.stack([each.value for each in climbs])
    weights = np.nan_to_num(np.stack([each.relative for each in climbs]) ** -2)

    # The first guess inverts the weakest leaky period over the integrator's.
    table = 1 + portable.exp(np.linspace(4, -5, 200))
    ratios = seen[1:] * drives[1:] / (seen[0] * drives[0])
    guesses = np.interp(ratios, table * portable.log(table / (table - 1)), table)
    weights[1:] *= guesses > _LEAST_DRIVE
    usable = (weights[0] > 0) & weights[1:].any(axis=0) & np.isfinite(refractory.value)
    weakest = (weights[1:] > 0).argmax(axis=0)
    guess = (guesses / drives[1:])[weakest, np.arange(weakest.size)][usable]
    log_seen = portable.log(np.where(weights > 0, seen, 1))
    data = _Climbs(drives, log_seen[:, usable], weights[:, usable])

    found = _refined(data, portable.log(guess), Shape(), free=False)
    if found.misfit > _POOR_FIT and usable.sum() >= _FEWEST_FOR_SHAPE:
        shaped = _refined(data, found.log_excitability, Shape(), free=True)
        found = shaped if shaped.misfit < found.misfit / 2 else found

    def per_row(values: Floats) -> Floats:
        """Return the usable neurons' values spread over all rows, with NaN for the others."""
        whole = np.full(usable.size, np.nan)
        whole[usable] = values
        return whole

    shape, alive = found.shape, per_row(np.ones(usable.sum()))
    tau = per_row(portable.exp(found.log_tau))
    tau_m = tau / in_ticks(biases[0].tau_m)
    excitability = per_row(portable.exp(found.log_excitability))
    excitability *= float(portable.power(drives[0], shape.exponent - 1)[0])
    # Periods that scatter about the fit by more than their errors make the fit less sure too.
    doubt = np.sqrt(found.misfit) if found.misfit > _POOR_FIT else 1
    return Neurons(
        climb=Estimate(climbs[0].value - shape.latency * tau, climbs[0].error),
        excitability=Estimate(excitability, excitability * per_row(found.errors[0]) * doubt),
        tau_m=Estimate(tau_m, tau_m * per_row(found.errors[1]) * doubt),
        refractory=Estimate(refractory.value * alive, refractory.error),
        latency=np.nan_to_num(shape.latency * tau),
    )


class _Climbs(NamedTuple):
    """The logarithms of the climbs, and their weights, shape (steps, neurons).

    `drives` is each step's injection in thresholds. The first step is the integrator's.
    """

    drives: Floats
    logs: Floats
    weights: Floats


class _Solution(NamedTuple):
    """A fit of the climbs, which are the times from reset to threshold.

    `log_excitability` and `log_tau` are each neuron's fitted logarithms, with tau in ticks. `shape`
    is the departure from the ideal neuron that all share.

    Attributes:
        errors: The standard errors of the two logarithms.
        misfit: The typical neuron's squared residual over what its errors explain.
    """

    log_excitability: Floats
    log_tau: Floats
    shape: Shape
    errors: tuple[Floats, Floats]
    misfit: float


def _refined(data: _Climbs, log_excitability: Floats, shape: Shape, *, free: bool) -> _Solution:
    """Return the solution after some Gauss-Newton steps. With `free`, the shape is fitted too."""
    weights, total, log_drives = data.weights, data.weights.sum(axis=0), portable.log(data.drives)

    def mean(values: Floats) -> Floats:
        """Return each neuron's weighted mean over the steps, keeping that axis."""
        return np.asarray((weights * values).sum(axis=-2, keepdims=True) / total)

    for _ in range(8 if free else 3):
        x = portable.exp(shape.exponent * log_drives + log_excitability)
        x[1:] = np.maximum(x[1:], 1.05)
        ideal = np.vstack([1 / x[:1], portable.log(x[1:] / (x[1:] - 1))])
        model = np.maximum(ideal + shape.latency, 1e-3)
        slope = -np.vstack([1 / x[:1], 1 / (x[1:] - 1)]) / model
        miss, own = data.logs - portable.log(model), slope - mean(slope)
        leverage = np.maximum(mean(own * own), 1e-12)
        # What is left of the misses, and of the shape's effects, after each neuron's own two.
        columns = np.stack([miss, slope * log_drives, 1 / model])
        left = columns - mean(columns) - own * mean(own * columns) / leverage
        if free:
            design = (left * np.sqrt(weights)).reshape(len(columns), -1)
            step = np.linalg.lstsq(design[1:].T, design[0], rcond=1e-6)[0].clip(-0.05, 0.05)
            shape = Shape(*(np.add(shape, step).round(5).tolist()))
            miss = miss - (step[:, None, None] * columns[1:]).sum(axis=0)
        change = (mean(own * miss) / leverage).clip(-0.3, 0.3)
        log_excitability, log_tau = log_excitability + change[0], mean(miss - slope * change)[0]

    spare = (weights > 0).sum(axis=0) - 2
    misfits = (weights * left[0] ** 2).sum(axis=0)[spare > 0] / spare[spare > 0]
    variances = 1 / (leverage[0] * total), (1 + mean(slope) ** 2 / leverage)[0] / total
    errors = np.sqrt(variances[0]), np.sqrt(variances[1])
    misfit = float(np.median(misfits)) if misfits.size else 0
    return _Solution(log_excitability, log_tau, shape, errors, misfit)


def _period(played: PlayedStep) -> Estimate:
    """Return each neuron's period in ticks, in a step of one turn."""
    found = periods(*played)
    return Estimate(found.value[:, 0], found.error[:, 0])


def climb_of(played: PlayedStep, refractory: Estimate) -> Estimate:
    """Return each neuron's period less its refractory time, in ticks; NaN unless it is positive.

    `refractory` is each neuron's factor on the refractory bias.
    """
    period, pause = _period(played), in_ticks(played.step.biases.neuron.refractory)
    # Half a tick is what a threshold crossing waits, on average, to be noticed.
    climb = period.value - pause * refractory.value - 0.5
    # A refractory time is a whole number of ticks, so it is rounded too.
    error = hypot(period.error, pause * refractory.error, np.sqrt(ROUNDING) * (pause > 0))
    return Estimate(np.where(climb > 0, climb, np.nan), error)


def _fit_refractory(plain: PlayedStep, paused: PlayedStep) -> Estimate:
    """Return the factor on each refractory time, from two steps that differ only in that."""
    short, long = _period(plain), _period(paused)
    pauses = [in_ticks(each.step.biases.neuron.refractory) for each in (plain, paused)]
    added = pauses[1] - pauses[0]
    if not added:  # the board has one refractory time
        return Estimate(np.ones(short.value.size), np.zeros(short.value.size))
    # Both periods lose the same part of a tick, but the refractory time is whole ticks itself.
    variance = np.maximum(short.error**2 + long.error**2 - ROUNDING, ROUNDING)
    return Estimate(np.maximum(long.value - short.value, 1) / added, np.sqrt(variance) / added)


def _fit_version_1(played: Mapping[str, PlayedStep]) -> Neurons:
    """Return the neurons fitted to their periods from two resets, taking the injection as exact."""
    neuron = played["period"].step.biases.neuron
    refractory = _fit_refractory(played["reset"], played["refractory"])
    plain, deeper = _period(played["period"]), _period(played["reset"])
    nominal, unit = in_ticks(neuron.tau_m) / neuron.injection, deeper.value - plain.value
    alive = np.where(np.isfinite(refractory.value) & (unit > 0.05 * nominal), 1, np.nan)
    climb, unit = (plain.value - 0.5) * alive, unit * alive
    error = hypot(plain.error * deeper.value, deeper.error * climb) / (climb * climb)
    return Neurons(
        climb=Estimate(climb, plain.error),
        excitability=Estimate(unit / climb, error),
        tau_m=Estimate(unit / nominal, hypot(plain.error, deeper.error) / nominal),
        refractory=Estimate(refractory.value * alive, refractory.error),
    )
