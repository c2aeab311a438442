"""The backend ``brian2-circuit``: the same deployments on the equations of subthreshold circuits.

The emulator's filters are linear and its threshold is sharp, which is also what calibration
assumes. Here the membrane and the synapses are differential-pair integrators (DPIs), a spike starts
by positive feedback, and a current is not proportional to its bias. So this backend shows how much
of a result depends on our own equations. Calibration and the compiler know none of its constants.

The equations are those of Chicca, Stefanini, Bartolozzi and Indiveri (2014), with subtractive
inhibition. The constants are defaults of the Institute of Neuroinformatics' Brian2 models: I_g_mem
and feedback_gain of its DYNAP-SE simulator, and the others of teili. docs/how-to/backends.md says
what we assume.

A *deployment* is a compiled network, and a *bias* is a setting that a whole chip shares. The
*floor* is the membrane's lowest potential.
"""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import brian2 as b2
import numpy as np
from brian2 import nA, pA
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from somchip.backends.brian2 import random_draws
from somchip.backends.brian2.backend import Brian2
from somchip.backends.brian2.neurons import CLASSES, new_group, set_parameters, set_substep
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.records import Floats

CONSTANTS = {
    "I_0": 0.5 * pA,  # the dark current, below which no DPI's output falls
    "I_g_mem": 10 * pA,  # the gain current of the membrane's DPI
    "I_g_syn": 10 * pA,  # the gain current of a synapse's DPI
    "I_onset": 0.5 * nA,  # from the reset to the middle of the feedback's onset
    "I_width": 10 * pA,  # the width of that onset
    "I_spike": 1 * nA,  # from the reset to where the spike is sent
    "feedback_gain": 20,  # the full feedback current, 50 pA, over the leak current, 2.5 pA
    "kappa_n": 0.75,  # the subthreshold slope factors of n-type and p-type transistors
    "kappa_p": 0.66,
}

# A DPI follows   tau (1 + I_g / I) dI/dt + I = I_in - I_g,   where I_in includes its gain.
# That is stiff near the dark current. So the state is q = I + I_g log(I / I_g), for which it reads
# tau dq/dt = I_in - I - I_g exactly. dpi_output(q, I_g) solves for I.
#
# I_unit is the current that stands for 1 in the units of the biases. Their floor is no current.
EQUATIONS = """
dq_mem/dt = alive * (I_in + I_feedback - I_leak) / tau_m : amp (unless refractory)
I_mem = dpi_output(q_mem, I_g_mem) : amp
I_leak = ohmic * (I_mem + I_g_mem) : amp
I_in = I_steady + I_excitatory + I_plastic - I_inhibitory - I_0 - adaptation * I_unit : amp

I_feedback = feedback_gain * onset * (I_mem - I_reset + I_g_mem) : amp
onset = 1 / (1 + exp(clip((I_threshold - I_mem) / I_width, -40, 40))) : 1

dcalcium/dt = -calcium / tau_calcium : 1
dadaptation/dt = -adaptation / tau_adaptation : 1
"""
# One for each class of synapse. An event adds its weight to the pulse s1, which charges the DPI.
SYNAPSE_EQUATIONS = """
dq_{0}/dt = (I_pulse_{0} * s1_{0} - I_{0} - I_g_syn) / tau_{0} : amp
I_{0} = dpi_output(q_{0}, I_g_syn) : amp
ds1_{0}/dt = -s1_{0} / rise_{0} : 1
I_pulse_{0} : amp (constant)
"""
_VARIABLES = """
v : 1
I_unit : amp (constant)
I_steady : amp (constant)
I_reset : amp (constant)
I_threshold : amp (constant)
q_reset : amp (constant)
q_floor : amp (constant)
q_dark : amp (shared)
"""
_AFTER_EACH_TICK = """
q_mem += I_unit * normal_step(alive * noise_gain, noise_key, t_in_timesteps)
q_mem = clip(q_mem, q_floor, inf * amp)
v = v_floor + (dpi_output(q_mem, I_g_mem) - I_0) / I_unit
"""

#: The table of Wright's omega function has so many entries for each unit, from and up to these.
_PER_UNIT, _LOWEST, _HIGHEST = 32, -16, 112
_DPI_CYTHON = f"""
cdef inline double dpi_output(double q, double I_g):
    global _namespace_omega
    cdef double x = q / I_g
    if x >= {_HIGHEST}:
        return I_g * (x - log(x) * (1 - 1 / x))
    cdef double place = (x - ({_LOWEST})) * {_PER_UNIT} if x > {_LOWEST} else 0
    cdef int below = <int>place
    cdef double low = _namespace_omega[below]
    return I_g * (low + (place - below) * (_namespace_omega[below + 1] - low))
"""


@cache
def _omega_table() -> tuple[Floats, Floats]:
    """Return a grid of x, and for each the w that solves ``w + log(w) = x``."""
    grid = np.arange(_LOWEST * _PER_UNIT, _HIGHEST * _PER_UNIT + 2) / _PER_UNIT
    return grid, np.ascontiguousarray(wrightomega(grid).real)


def dpi_output(q: ArrayLike, gain_current: ArrayLike) -> Floats:
    """Return the output current of a DPI in state `q`. All three are in amperes."""
    x = np.asarray(q) / np.asarray(gain_current)
    large = np.maximum(x, _HIGHEST)
    beyond_table = large - np.log(large) * (1 - 1 / large)
    omega = np.where(x < _HIGHEST, np.interp(x, *_omega_table()), beyond_table)
    return np.asarray(np.asarray(gain_current) * omega)


def _dpi_state(current: ArrayLike, gain_current: float) -> Floats:
    """Return the state q in which a DPI puts out `current`. This is the inverse of `dpi_output`."""
    return np.asarray(current + gain_current * np.log(np.asarray(current) / gain_current))


_DPI_FUNCTION = b2.Function(dpi_output, arg_units=[b2.amp, b2.amp], return_unit=b2.amp)
_DPI_FUNCTION.implementations.add_implementation("numpy", dpi_output)
_DPI_FUNCTION.implementations.add_implementation(
    "cython", _DPI_CYTHON, namespace={"_omega": _omega_table()[1]}
)


def _midpoint_substep(equations: Any, variables: Any = None, method_options: Any = None) -> str:
    """Return Brian2's code for a second-order step, after which no DPI is below its floor."""
    step = re.sub(r"\bdt\b", "substep", b2.rk2(equations, variables))
    lowest = {"mem": "q_floor"} | dict.fromkeys(CLASSES, "q_dark")
    return step + "".join(f"\nq_{n} = clip(q_{n}, {q}, inf * amp)" for n, q in lowest.items())


class Brian2Circuit(Brian2):
    """The backend ``brian2-circuit``, in which neurons and synapses follow circuit equations.

    It learns by the same rule as `Brian2`, and has the same Brian2 objects as attributes:
    `network`, `neurons`, `circuits`, `depression` and `synapses`. To try another circuit, make a
    subclass with other `constants` or equations.
    """

    constants: ClassVar[Mapping[str, Any]] = CONSTANTS
    equations: ClassVar[str] = EQUATIONS
    synapse_equations: ClassVar[str] = SYNAPSE_EQUATIONS

    def _new_neurons(self, clock: Any, target: Any) -> Any:
        """Return a NeuronGroup with the circuits' equations."""
        synapses = "".join(self.synapse_equations.format(name) for name in CLASSES)
        return new_group(
            self.deployment.neurons.size,
            self.equations + synapses + _VARIABLES,
            fires="v >= theta + (I_spike - I_onset) / I_unit",
            reset="v = v_reset; q_mem = q_reset",
            after_each_tick=_AFTER_EACH_TICK,
            method=_midpoint_substep,
            namespace={**self.constants, **random_draws.NAMESPACE, "dpi_output": _DPI_FUNCTION},
            clock=clock,
            codeobj_class=target,
        )

    def _as_built(self, biases: Biases) -> Biases:
        """Return the weights and injections that the transistors really give.

        Biases are worked out with the mean slope factor, but weights are set by n-type transistors
        and injections by p-type ones. So each is a power of what was asked for, and is exact only
        where it equals the distance from reset to threshold.
        """
        kappa_n, kappa_p = self.constants["kappa_n"], self.constants["kappa_p"]
        neuron, wiring = biases.neuron, biases.wiring
        span, ground = neuron.threshold - neuron.reset, neuron.reset * neuron.ohmic

        def through(kappa: float, asked: float) -> float:
            """Return what a transistor of slope factor `kappa` gives for the value `asked`."""
            power = 2 * kappa / (kappa_n + kappa_p)
            return float(np.sign(asked) * span * abs(asked / span) ** power)

        def weight(asked: float) -> float:
            """Return the weight that an n-type transistor gives."""
            return through(kappa_n, asked)

        def injection(asked: float | None) -> float | None:
            """Return the injection that a p-type transistor gives. None stays None."""
            return None if asked is None else ground + through(kappa_p, asked - ground)

        changes: dict[str, dict[str, Any]] = {
            "neuron": {"injection": injection(neuron.injection)},
            "inhibitory": {"weight": weight(biases.inhibitory.weight)},
            "excitatory": {"weights": tuple(map(weight, biases.excitatory.weights))},
            "plastic": {"weight": weight(biases.plastic.weight)},
            "wiring": {
                "neighbours": tuple(map(weight, wiring.neighbours)),
                "to_pool": weight(wiring.to_pool),
                "from_pool": weight(wiring.from_pool),
                "pool_injection": injection(wiring.pool_injection),
            },
        }
        # Copied without validation, since the result may lie outside the range of the biases.
        groups = {key: getattr(biases, key).model_copy(update=new) for key, new in changes.items()}
        return biases.model_copy(update=groups)

    def _set_parameters(self, deployment: Deployment) -> None:
        variables = self.neurons.variables
        set_parameters(self.neurons, deployment, self._chips(deployment), self.seed)
        given = {name: variables[name].get_value() for name in ("theta", "v_reset", "v_floor")}
        tau_m, leak, ohmic, injection = (
            variables[name].get_value() for name in ("tau_m", "leak", "ohmic", "injection")
        )
        spans = np.array([each.neuron.threshold - each.neuron.reset for each in deployment.biases])
        rows = addresses.neuron_row(deployment.board, deployment.neurons)
        span = spans[rows // deployment.board.layout.neurons] if rows.size else spans[:1]
        unit, dark = self._amperes("I_onset") / span, self._amperes("I_0")

        def current_at(level: str) -> Floats:
            """Return each membrane's current in amperes at the potential with this name."""
            return np.asarray(dark + unit * (given[level] - given["v_floor"]))

        values = {
            "I_unit": unit,
            "I_steady": unit * (injection - leak * tau_m - ohmic * given["v_floor"]),
            "I_reset": current_at("v_reset"),
            "I_threshold": current_at("theta"),
            "q_reset": _dpi_state(current_at("v_reset"), self._amperes("I_g_mem")),
            "q_floor": _dpi_state(dark, self._amperes("I_g_mem")),
            "q_dark": _dpi_state(dark, self._amperes("I_g_syn")),
        }
        tick_s = variables["dt"].get_value()
        for name in CLASSES:
            # A pulse shorter than a tick is made a tick long, with the same charge.
            rise = variables[f"rise_{name}"].get_value()
            width = np.maximum(rise, tick_s)
            values |= {f"I_pulse_{name}": unit * rise / width, f"rise_{name}": width}
        for name, value in values.items():
            variables[name].set_value(value)
        set_substep(self.neurons)

    def _resting_levels(self) -> dict[str, Any]:
        """Return the value at rest of each state variable, by name."""
        variables, gain_current = self.neurons.variables, self._amperes("I_g_mem")
        above_floor = -variables["v_floor"].get_value() * variables["I_unit"].get_value()
        levels = {"q_mem": _dpi_state(self._amperes("I_0") + above_floor, gain_current)}
        levels |= {f"q_{name}": variables["q_dark"].get_value() for name in CLASSES}
        zeros = ("v", "calcium", "adaptation", *(f"s1_{name}" for name in CLASSES))
        return dict.fromkeys(zeros, 0.0) | levels

    def _read_neurons(self, variable: str) -> Floats:
        """Return a variable's value for each neuron in use, in the units of the biases."""
        if variable not in CLASSES:
            return super()._read_neurons(variable)
        state, unit = (self.neurons.variables[n].get_value() for n in (f"q_{variable}", "I_unit"))
        above_dark = dpi_output(state, self._amperes("I_g_syn")) - self._amperes("I_0")
        return np.asarray(np.maximum(above_dark / unit, 0)[: self.deployment.neurons.size])

    def _amperes(self, constant: str) -> float:
        """Return the entry of `constants` with this name as a plain number of amperes."""
        return float(self.constants[constant] / b2.amp)
