"""The neurons and their synaptic filters as Brian2 equations, and each neuron's parameters."""

import math
import re
from collections.abc import Callable
from typing import Any

import brian2 as b2
import numpy as np

from somchip.backends.brian2 import random_draws
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import Stream
from somchip.hwmodel.mismatch import Die, fabricate
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS

#: The synapse classes, in the order of their slots.
CLASSES = ("inhibitory", "excitatory", "plastic")
#: What `rest` sets to zero.
LEVELS = (
    "v",
    "calcium",
    "adaptation",
    *(f"{stage}_{name}" for stage in ("s1", "s2") for name in CLASSES),
)

# Potentials and currents are in units of the nominal threshold, so they have no dimension.
_EQUATIONS = """
dv/dt = alive * ((current + injection - ohmic * v) / tau_m - leak) : 1 (unless refractory)
dcalcium/dt = -calcium / tau_calcium : 1
dadaptation/dt = -adaptation / tau_adaptation : 1
current = s2_excitatory + s2_plastic - s2_inhibitory - adaptation : 1
tau_m : second (constant)
tau_calcium : second (constant)
tau_adaptation : second (constant)
refractory_time : second (constant)
held_for : second
leak : hertz (constant)
drift : hertz (constant)
substep : second (shared)
"""
_FILTER = """
ds1_{0}/dt = -s1_{0} / rise_{0} : 1
ds2_{0}/dt = (s1_{0} - s2_{0}) / tau_{0} : 1
rise_{0} : second (constant)
tau_{0} : second (constant)
"""
_PURE_NUMBERS = (
    *("alive", "ohmic", "injection", "theta", "v_reset", "v_floor", "noise", "noise_key"),
    *("calcium_jump", "theta_v", "theta_state", "up_low", "up_high", "down_low", "down_high"),
    "adaptation_jump",
)
# Box and Muller's normal deviate, sized so that an ohmic membrane settles to the spread `noise`.
_NOISE_AND_FLOOR = """
radius = sqrt(-2 * log(1 - draw(noise_key, t_in_timesteps, 0)))
deviate = radius * cos(2 * pi * draw(noise_key, t_in_timesteps, 1))
v = clip(v + alive * noise * sqrt(1 - exp(-2 * dt / tau_m)) * deviate, v_floor, inf)
"""


def new_neurons(count: int, clock: Any, target: Any) -> Any:
    """Return a NeuronGroup of `count` neurons.

    Brian2 has no empty group, so 0 gives one dead neuron.
    """
    group = b2.NeuronGroup(
        max(count, 1),
        _EQUATIONS
        + "".join(_FILTER.format(name) for name in CLASSES)
        + "".join(f"{name} : 1 (constant)\n" for name in _PURE_NUMBERS),
        threshold="v >= theta and alive > 0",
        # A hold that has begun runs its course, whatever happens to the bias.
        reset="v = v_reset; held_for = refractory_time; "
        "calcium += calcium_jump; adaptation += adaptation_jump",
        # Brian2 dates a spike from the start of its tick, and the chip from the end.
        refractory="held_for + dt",
        method=_runge_kutta_substep,
        namespace=random_draws.NAMESPACE,
        clock=clock,
        codeobj_class=target,
        name="neurons",
    )
    group.run_regularly(
        _NOISE_AND_FLOOR, when="after_groups", name="noise_and_floor", codeobj_class=target
    )
    return group


def _runge_kutta_substep(equations: Any, variables: Any = None, method_options: Any = None) -> str:
    """Return Brian2's code for a fourth-order Runge-Kutta step that lasts ``substep``."""
    return re.sub(r"\bdt\b", "substep", b2.rk4(equations, variables))


def set_parameters(group: Any, deployment: Deployment, instance: int, seed: int) -> None:
    """Give each neuron its chip's biases times its own mismatch."""
    board = deployment.board
    rows = addresses.neuron_row(board, deployment.neurons)
    values = across_chips(deployment, instance, neuron_parameters)
    for name, column in values.items():
        group.variables[name].set_value(column[rows] if rows.size else column[0])
    if rows.size:
        group.variables["noise_key"].set_value(random_draws.keys(Stream.NOISE, seed, rows))
    else:
        group.variables["alive"].set_value(0)
    # The method loses accuracy, and then stability, with steps longer than a time constant.
    times = (name for name in values if name.startswith(("tau_", "rise_")))
    shortest_s = min(group.variables[name].get_value().min() for name in times)
    tick_s = TICK_MS / 1000
    group.variables["substep"].set_value(tick_s / math.ceil(tick_s / shortest_s))


def across_chips(
    deployment: Deployment, instance: int, of_chip: Callable[[Board, Biases, Die], dict[str, Any]]
) -> dict[str, Floats]:
    """Call `of_chip` for each chip, and join its values into arrays with one entry for each row."""
    board = deployment.board
    chips = [
        of_chip(board, biases, fabricate(board, instance, slot))
        for slot, biases in enumerate(deployment.biases)
    ]

    def by_row(value: Any) -> Floats:
        return np.broadcast_to(value, (board.layout.neurons, *np.shape(value)[1:]))

    return {name: np.concatenate([by_row(chip[name]) for chip in chips]) for name in chips[0]}


def neuron_parameters(board: Board, biases: Biases, die: Die) -> dict[str, Any]:
    """Return one chip's neuron parameters in SI units, each as one value or one for each row."""
    neuron, rule = biases.neuron, biases.learning
    injection = np.full(board.layout.neurons, float(neuron.injection))
    if biases.wiring.pool_injection is not None:
        injection[board.layout.first_pool_neuron :] = biases.wiring.pool_injection
    # A neuron is held for a whole number of ticks.
    refractory_ms = np.rint(neuron.refractory.ms * die.refractory / TICK_MS) * TICK_MS
    drift = rule.drift or board.plasticity.default_drift
    values = {
        "alive": ~die.dead_neurons,
        "ohmic": neuron.ohmic,
        "injection": injection,
        "leak": neuron.leak.hz,
        "tau_m": neuron.tau_m.ms * die.tau_m / 1000,
        "refractory_time": refractory_ms / 1000,
        "theta": neuron.threshold * die.threshold,
        "v_reset": neuron.reset,
        "v_floor": neuron.floor,
        "noise": neuron.noise,
        "tau_calcium": rule.tau_calcium.ms * die.tau_calcium / 1000,
        "calcium_jump": rule.calcium_jump * die.calcium_jump,
        "adaptation_jump": neuron.adaptation * die.adaptation,
        "tau_adaptation": neuron.tau_adaptation.ms * die.tau_adaptation / 1000,
        "theta_v": rule.theta_v,
        "theta_state": rule.theta_state,
        "drift": drift.hz * die.drift * board.plasticity.binary,
    }
    values["up_low"], values["up_high"] = rule.up
    values["down_low"], values["down_high"] = rule.down
    for name, stage, factor in zip(CLASSES, biases.filters, die.tau_synapse.T, strict=True):
        values[f"rise_{name}"] = stage.rise_ms * factor / 1000
        values[f"tau_{name}"] = stage.tau.ms * factor / 1000
    return values
