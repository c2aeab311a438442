"""The integer parameters of every circuit: its bias times its mismatch, rounded.

Every bit-faithful backend runs on these.

A *bias* is a setting that a whole chip shares, and *mismatch* is how far fabrication has moved one
circuit from it. Arrays have a *row* for each neuron of the board, and a *slot* for each of its
synapses.
"""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from somchip.hwmodel import portable
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, Biases, slot_classes
from somchip.hwmodel.board import Board, Layout
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.fixedpoint import (
    LIMIT,
    NOISE_SD,
    NOISE_SHIFT,
    ONE,
    POTENTIAL_LIMIT,
    WHOLE,
    Quantiser,
)
from somchip.hwmodel.mismatch import Die, TrueLevels, fabricate, true_levels
from somchip.hwmodel.records import Floats, Int32s
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, TICKS_PER_S

_Parameters = dict[str, Int32s]


@dataclass(frozen=True, eq=False)
class Circuits:
    """int32 parameters of the chips in use. The first axis is always the row."""

    # The membrane. Rates, like all fractions, are in units of 1 / WHOLE; levels in 1 / ONE.
    alive: Int32s
    membrane_rate: Int32s
    ohmic: Int32s
    offset: Int32s
    threshold: Int32s
    reset: Int32s
    floor: Int32s
    refractory_ticks: Int32s
    noise_gain: Int32s
    # The filters, per synapse class.
    rise_rate: Int32s
    fall_rate: Int32s
    # What an event adds to a first stage: per slot, per plastic slot, per entry of the wiring.
    weight: Int32s
    low_weight: Int32s
    wired_weight: Int32s
    # Learning. `theta_state` and the jumps are per plastic slot, and each window has two ends.
    calcium_rate: Int32s
    calcium_jump: Int32s
    theta_v: Int32s
    up_window: Int32s
    down_window: Int32s
    theta_state: Int32s
    drift: Int32s
    a: Int32s
    b: Int32s
    # Adaptation, and per excitatory slot depression. A jump or a depth of 0 turns each off.
    adaptation_rate: Int32s
    adaptation_jump: Int32s
    depth: Int32s
    recovery_rate: Int32s


def build_circuits(deployment: Deployment, instance: int) -> Circuits:
    """Return the integer parameters of a deployment's circuits on one instance of its board."""
    chips, lost = [], 0
    for chip, biases in enumerate(deployment.biases):
        parameters, lost_here = _chip(deployment.board, instance, chip, biases)
        chips.append(parameters)
        lost += lost_here
    if lost:
        warn(
            f"{counted(lost, 'circuit parameter')} fell outside the integer model and "
            "were clipped or rounded to zero. Use less extreme biases, or less mismatch."
        )
    return Circuits(
        **{f.name: np.concatenate([chip[f.name] for chip in chips]) for f in fields(Circuits)}
    )


@lru_cache(maxsize=64)  # a new mapper table mostly comes with the same biases
def _chip(board: Board, instance: int, chip: int, biases: Biases) -> tuple[_Parameters, int]:
    """Return the integer parameters of one chip, and how many were clipped or rounded to zero."""
    die, quantise = fabricate(board, instance, chip), Quantiser()
    levels = true_levels(board, biases, die)
    parameters = (
        _membrane(board.layout, biases, die, levels, quantise)
        | _synapses(board.layout, biases, die, levels, quantise)
        | _learning(board, biases, die, levels, quantise)
        | _adaptation_and_depression(board, biases, die, quantise)
    )
    return parameters, quantise.lost


def _rate(tau_ms: Floats) -> Floats:
    """Return the share of the way to its target that a first-order stage goes in one tick."""
    return _rates(tau_ms.tobytes()).reshape(tau_ms.shape)


@lru_cache(maxsize=32)  # the steps of a calibration share most of their time constants
def _rates(taus_ms: bytes) -> Floats:
    """Return `_rate`, flat, for float64 time constants given as bytes, which can be cached."""
    return 1 - portable.exp(-TICK_MS / np.frombuffer(taus_ms))


def _membrane(
    layout: Layout, biases: Biases, die: Die, levels: TrueLevels, quantise: Quantiser
) -> _Parameters:
    """Return the fields of `Circuits` that describe one chip's membranes, by name."""
    neuron, alive = biases.neuron, ~die.dead_neurons
    tau_ms = neuron.tau_m.ms * die.tau_m
    rate = _rate(tau_ms)
    kick = levels.noise * np.sqrt(rate * (2 - rate))
    # A level that mismatch has moved to within a step of 0 is not lost by rounding it there.
    offset = levels.injection - levels.leak * tau_ms / 1000
    offset = np.where(die.injection == 1, offset, np.rint(offset * ONE) / ONE)
    refractory_ms = neuron.refractory.ms * die.refractory
    return {
        "alive": alive.astype(np.int32),
        "membrane_rate": quantise(rate if neuron.ohmic else TICK_MS / tau_ms, WHOLE, WHOLE),
        "ohmic": np.full(layout.neurons, neuron.ohmic, np.int32),
        "offset": quantise(offset, ONE, LIMIT),
        "threshold": quantise(neuron.threshold * die.threshold, ONE, POTENTIAL_LIMIT),
        "reset": quantise(neuron.reset * alive, ONE, POTENTIAL_LIMIT),
        "floor": quantise(np.full(layout.neurons, neuron.floor), ONE, POTENTIAL_LIMIT),
        "refractory_ticks": quantise(refractory_ms, TICKS_PER_MS, WHOLE),
        "noise_gain": quantise(kick / NOISE_SD, ONE * (WHOLE >> NOISE_SHIFT), WHOLE),
    }


def _synapses(
    layout: Layout, biases: Biases, die: Die, levels: TrueLevels, quantise: Quantiser
) -> _Parameters:
    """Return the fields of `Circuits` for one chip's synaptic filters and weights, by name."""
    rise_ms = die.tau_synapse * [stage.rise_ms for stage in biases.filters]
    fall_ms = die.tau_synapse * [stage.tau.ms for stage in biases.filters]
    rise_rate = _rate(rise_ms)
    # The first stage is stored as its mean over the coming tick, so that an event carries the
    # charge it would in continuous time, however short the rise.
    tick_mean = rise_rate * rise_ms / TICK_MS
    owner = np.arange(layout.neurons) >> biases.multiplexer << biases.multiplexer
    nominal = np.array(biases.slot_weights(layout))
    weight = nominal * die.weight * tick_mean[owner][:, slot_classes(layout)] * ~die.dead_synapses
    wired_classes = [*(EXCITATORY for _ in biases.wiring.weights[:-1]), INHIBITORY]
    wired = die.wired * biases.wiring.weights * tick_mean[:, wired_classes]
    return {
        "rise_rate": quantise(rise_rate, WHOLE, WHOLE),
        "fall_rate": quantise(_rate(fall_ms), WHOLE, WHOLE),
        "weight": quantise(weight, ONE, LIMIT),
        "low_weight": quantise(weight[:, layout.fixed :] * levels.low, ONE, LIMIT),
        "wired_weight": quantise(wired, ONE, LIMIT),
    }


def _learning(
    board: Board, biases: Biases, die: Die, levels: TrueLevels, quantise: Quantiser
) -> _Parameters:
    """Return the fields of `Circuits` for one chip's learning rule, by name."""
    rule = biases.learning
    theta_v = np.where(die.theta_v == 0, levels.theta_v, np.rint(levels.theta_v * ONE) / ONE)
    learns = rule.enabled & ~die.dead_synapses[:, board.layout.fixed :]
    return {
        "calcium_rate": quantise(_rate(rule.tau_calcium.ms * die.tau_calcium), WHOLE, WHOLE),
        "calcium_jump": quantise(rule.calcium_jump * die.calcium_jump, ONE, LIMIT),
        "theta_v": quantise(theta_v, ONE, POTENTIAL_LIMIT),
        # Calcium saturates at the limit, so a threshold that mismatch puts beyond it loses nothing.
        "up_window": quantise(levels.up_window.clip(-LIMIT / ONE, LIMIT / ONE), ONE, LIMIT),
        "down_window": quantise(levels.down_window.clip(-LIMIT / ONE, LIMIT / ONE), ONE, LIMIT),
        "theta_state": quantise(levels.theta_state, WHOLE, WHOLE),
        "drift": quantise(levels.drift / TICKS_PER_S, WHOLE, WHOLE),
        # A jump of more than the whole range ends at the same bound as one of exactly that.
        "a": quantise(np.minimum(rule.a * die.a * learns, 1), WHOLE, WHOLE),
        "b": quantise(np.minimum(rule.b * die.b * learns, 1), WHOLE, WHOLE),
    }


def _adaptation_and_depression(
    board: Board, biases: Biases, die: Die, quantise: Quantiser
) -> _Parameters:
    """Return the fields of `Circuits` for one chip's adaptation and depression, by name."""
    neuron, recovery_ms = biases.neuron, board.plasticity.tau_recovery.ms * die.tau_recovery
    adaptation_ms = neuron.tau_adaptation.ms * die.tau_adaptation
    # An event cannot use up more than is left.
    depth = np.minimum(die.depression * biases.depths(board.layout), 1)
    return {
        "adaptation_rate": quantise(_rate(adaptation_ms), WHOLE, WHOLE),
        "adaptation_jump": quantise(neuron.adaptation * die.adaptation, ONE, LIMIT),
        "depth": quantise(depth, WHOLE, WHOLE),
        "recovery_rate": quantise(_rate(recovery_ms), WHOLE, WHOLE),
    }
