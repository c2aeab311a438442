"""The neurons and their synaptic filters as Brian2 equations, and each neuron's parameters.

A parameter is a *bias*, which a whole chip shares, with that neuron's mismatch. A *row* is a
neuron's number across the board, and the *floor* is its lowest potential.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import brian2 as b2
import numpy as np

from somchip.backends.brian2 import random_draws
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import Stream
from somchip.hwmodel.mismatch import Die, true_levels
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS

_TICK_S = TICK_MS / 1000
#: The synapse classes, in the order of their slots.
CLASSES = ("inhibitory", "excitatory", "plastic")
#: What `rest` sets to zero.
LEVELS = (
    "v",
    "calcium",
    "adaptation",
    *(f"{stage}_{name}" for stage in ("s1", "s2") for name in CLASSES),
)
#: The biases and the mismatch of each chip of a deployment.
Chips = Sequence[tuple[Biases, Die]]

# Potentials and currents are in units of the nominal threshold, so they have no dimension.
_EQUATIONS = """
dv/dt = alive * ((current + injection - ohmic * v) / tau_m - leak) : 1 (unless refractory)
dcalcium/dt = -calcium / tau_calcium : 1
dadaptation/dt = -adaptation / tau_adaptation : 1
current = s2_excitatory + s2_plastic - s2_inhibitory - adaptation : 1
"""
_FILTER = """
ds1_{0}/dt = -s1_{0} / rise_{0} : 1
ds2_{0}/dt = (s1_{0} - s2_{0}) / tau_{0} : 1
"""
_NOISE_AND_FLOOR = """
v = clip(v + normal_step(alive * noise_gain, noise_key, t_in_timesteps), v_floor, inf)
"""
_TIME_CONSTANTS = (
    *("tau_m", "tau_calcium", "tau_adaptation"),
    *(f"{stage}_{name}" for stage in ("rise", "tau") for name in CLASSES),
)
_PURE_NUMBERS = (
    *("alive", "ohmic", "injection", "theta", "v_reset", "v_floor", "noise", "noise_key"),
    *("calcium_jump", "theta_v", "up_low", "up_high", "down_low", "down_high"),
    *("adaptation_jump", "noise_gain"),
)
_PARAMETERS = "\n".join(
    [
        *(f"{name} : second (constant)" for name in (*_TIME_CONSTANTS, "refractory_time")),
        *(f"{name} : hertz (constant)" for name in ("leak", "drift")),
        *(f"{name} : 1 (constant)" for name in _PURE_NUMBERS),
        "held_for : second",
        "substep : second (shared)",
    ]
)


def new_neurons(count: int, clock: Any, target: Any) -> Any:
    """Return a NeuronGroup of `count` neurons with the emulator's linear equations."""
    return new_group(
        count,
        _EQUATIONS + "".join(_FILTER.format(name) for name in CLASSES),
        fires="v >= theta",
        reset="v = v_reset",
        after_each_tick=_NOISE_AND_FLOOR,
        method=_runge_kutta_substep,
        namespace=random_draws.NAMESPACE,
        clock=clock,
        codeobj_class=target,
    )


def new_group(
    count: int, equations: str, *, fires: str, reset: str, after_each_tick: str, **options: Any
) -> Any:
    """Return a NeuronGroup with some equations, and the parameters that `set_parameters` sets.

    Brian2 has no empty group, so a `count` of 0 gives one dead neuron.
    """
    group = b2.NeuronGroup(
        max(count, 1),
        equations + _PARAMETERS,
        threshold=f"{fires} and alive > 0",
        # A hold that has begun runs its course, whatever happens to the bias.
        reset=f"{reset}; held_for = refractory_time; "
        "calcium += calcium_jump; adaptation += adaptation_jump",
        # Brian2 dates a spike from the start of its tick, and the chip from the end.
        refractory="held_for + dt",
        name="neurons",
        **options,
    )
    group.run_regularly(
        after_each_tick,
        when="after_groups",
        name="noise_and_floor",
        codeobj_class=group.codeobj_class,
    )
    return group


def _runge_kutta_substep(equations: Any, variables: Any = None, method_options: Any = None) -> str:
    """Return Brian2's code for a fourth-order Runge-Kutta step that lasts ``substep``."""
    return re.sub(r"\bdt\b", "substep", b2.rk4(equations, variables))


def set_parameters(group: Any, deployment: Deployment, chips: Chips, seed: int) -> None:
    """Give each neuron its chip's biases times its own mismatch."""
    rows = addresses.neuron_row(deployment.board, deployment.neurons)
    values = across_chips(deployment.board, chips, neuron_parameters)
    # At this size of step, an ohmic membrane settles to the spread `noise`.
    values["noise_gain"] = values["noise"] * np.sqrt(-np.expm1(-2 * _TICK_S / values["tau_m"]))
    for name, column in values.items():
        group.variables[name].set_value(column[rows] if rows.size else column[0])
    if rows.size:
        group.variables["noise_key"].set_value(random_draws.keys(Stream.NOISE, seed, rows))
    else:
        group.variables["alive"].set_value(0)
    set_substep(group)


def set_substep(group: Any) -> None:
    """Split the tick so that no step is longer than a time constant, which would be unstable."""
    shortest_s = min(group.variables[name].get_value().min() for name in _TIME_CONSTANTS)
    group.variables["substep"].set_value(_TICK_S / math.ceil(_TICK_S / shortest_s - 1e-9))


def across_chips(
    board: Board, chips: Chips, of_chip: Callable[[Board, Biases, Die], dict[str, Any]]
) -> dict[str, Floats]:
    """Return the values of `of_chip` for all chips, joined into arrays with an entry per row."""
    values = [of_chip(board, biases, die) for biases, die in chips]

    def by_row(value: Any) -> Floats:
        """Return one chip's value with an entry for each of its neurons."""
        return np.broadcast_to(value, (board.layout.neurons, *np.shape(value)[1:]))

    return {name: np.concatenate([by_row(chip[name]) for chip in values]) for name in values[0]}


def neuron_parameters(board: Board, biases: Biases, die: Die) -> dict[str, Any]:
    """Return one chip's neuron parameters in SI units, each as one value or one for each row."""
    neuron, rule = biases.neuron, biases.learning
    levels = true_levels(board, biases, die)
    # A neuron is held for a whole number of ticks.
    refractory_ms = np.rint(neuron.refractory.ms * die.refractory / TICK_MS) * TICK_MS
    values = {
        "alive": ~die.dead_neurons,
        "ohmic": neuron.ohmic,
        "injection": levels.injection,
        "leak": levels.leak,
        "tau_m": neuron.tau_m.ms * die.tau_m / 1000,
        "refractory_time": refractory_ms / 1000,
        "theta": neuron.threshold * die.threshold,
        "v_reset": neuron.reset,
        "v_floor": neuron.floor,
        "noise": levels.noise,
        "tau_calcium": rule.tau_calcium.ms * die.tau_calcium / 1000,
        "calcium_jump": rule.calcium_jump * die.calcium_jump,
        "adaptation_jump": neuron.adaptation * die.adaptation,
        "tau_adaptation": neuron.tau_adaptation.ms * die.tau_adaptation / 1000,
        "theta_v": levels.theta_v,
        "drift": levels.drift,
    }
    values["up_low"], values["up_high"] = levels.up_window.T
    values["down_low"], values["down_high"] = levels.down_window.T
    for name, stage, factor in zip(CLASSES, biases.filters, die.tau_synapse.T, strict=True):
        values[f"rise_{name}"] = stage.rise_ms * factor / 1000
        values[f"tau_{name}"] = stage.tau.ms * factor / 1000
    return values
