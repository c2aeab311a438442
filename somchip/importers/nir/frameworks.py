"""Tell from a NIR graph's parameters which tool wrote it, and how long a step is in its units.

NIR does not name the tool, but each exporter leaves marks on 'r' and the time constants. They allow
a guess, which `checking.py` tests. No node's name is a mark, since names must not change a result.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from somchip.hwmodel.records import Floats
from somchip.importers.nir.layers import GraphLayer, GraphLayers

Framework = Literal["nir", "snntorch", "sinabs", "norse", "rockpool", "spikingjelly", "spyx"]
TITLES: dict[Framework, str] = {
    "snntorch": "snnTorch",
    "sinabs": "Sinabs",
    "norse": "Norse",
    "rockpool": "Rockpool",
    "spikingjelly": "SpikingJelly",
    "spyx": "Spyx",
}

#: The step, in seconds, that the exporters of snnTorch and SpikingJelly assume, and the usual one
#: of Norse and Rockpool.
USUAL_STEP, NORSE_STEP = 1e-4, 1e-3
#: Other steps that people often simulate with, in seconds.
_COMMON_STEPS = (1e-4, 2e-4, 2.5e-4, 5e-4, 1e-3, 2e-3, 4e-3, 5e-3, 1e-2)
#: The time constants, in steps, that a network trained in steps can be expected to have.
_FEWEST_STEPS, _MOST_STEPS = 0.95, 2000
#: A membrane of at most so many steps was trained in steps. Equations would be solved more finely.
_COARSE_STEPS = 8
#: Without other marks, Norse is not assumed for a membrane slower than this, in seconds.
_SLOWEST_NORSE = 0.25
#: IF nodes with r = 1 count in seconds, not steps, if a typical weight is so many thresholds.
_LARGEST_JUMP = 32


def membrane_key(layer: GraphLayer) -> str | None:
    """Return the name of a layer's membrane time constant, or None if the layer does not leak."""
    kind = layer.node.kind
    return "tau_mem" if kind.startswith("Cuba") else "tau" if kind.startswith("L") else None


@dataclass(frozen=True, eq=False)
class Marks:
    """What a graph's parameters show of the tool that wrote it.

    Attributes:
        dt: The step that the user, the samples or the graph state, in seconds.
        stored_dt: The step in the graph's metadata, which the user may have overruled.
        r: The resistance of every neuron, and `leaky` whether it leaks.
        tau: Its membrane time constant, or 1 if it does not leak.
        shortest: The shortest time constant of any membrane or synapse.
        kinds: The kinds of the nodes of neurons and integrators.
        batched: Whether the Inputs keep a batch side of 1, as Norse and Sinabs write them.
        single: Whether the neurons' parameters are in float32, as torch has them.
        jump: The largest `_typical_jump` of any IF node, in thresholds, or 0 if there is none.
    """

    dt: float | None
    stored_dt: float | None
    r: Floats
    leaky: np.typing.NDArray[np.bool_]
    tau: Floats
    shortest: float
    kinds: frozenset[str]
    batched: bool
    single: bool
    jump: float

    @property
    def plain(self) -> bool:
        """Whether every 'r' is 1."""
        return bool((self.r == 1).all())

    @property
    def from_torch(self) -> bool:
        """Whether the graph has both marks of the exporters of Norse and Sinabs."""
        return self.batched and self.single

    def guess(self) -> Framework:
        """Return the tool that most likely wrote the graph, or ``nir`` if none fits."""
        return self._guess_plain() if self.plain else self._guess_by_resistance()

    def steps(self, framework: Framework) -> list[float]:
        """Return the lengths that a tool's step may have, in the unit of the file's time constants.

        The likeliest comes first, and the list is never empty. Where a tool has several candidates,
        those that do not pass `fits` are dropped, unless that leaves none; then the first is kept.
        """
        dt, by_r = self.dt, self.step_in_resistance()
        if framework == "norse":
            # Norse up to 1.1 multiplies time constants by the step that its exporter is given.
            dt = dt or NORSE_STEP
            scaled, seconds = [dt * dt, dt * NORSE_STEP, NORSE_STEP**2], [dt, NORSE_STEP]
            return self._fitting(scaled + seconds if self._norse_scaled() else seconds + scaled)
        if framework == "spikingjelly":
            return [by_r] if by_r else self._fitting([dt or USUAL_STEP, USUAL_STEP, NORSE_STEP])
        step = {
            "nir": dt or USUAL_STEP,
            "snntorch": by_r if by_r and self._is_known(by_r) else USUAL_STEP,
            "sinabs": 1.0,
            "rockpool": self.rockpool_step() or dt or NORSE_STEP,
            "spyx": self._spyx_step() or 1.0,
        }
        return [step[framework]]

    def all_steps(self, framework: Framework) -> list[float]:
        """Return the step lengths to try against a tool's own spikes, the likeliest first.

        The candidates are `steps` and, for Norse and SpikingJelly, other common steps. Only those
        that pass `fits` are returned, or just the first candidate if none does.
        """
        more = {
            "norse": [s * by for s in _COMMON_STEPS for by in (s, NORSE_STEP, 1)],
            "spikingjelly": [] if self.step_in_resistance() else [*_COMMON_STEPS, 1.0],
        }
        return self._fitting([*self.steps(framework), *more.get(framework, [])])

    def fits(self, step: float) -> bool:
        """Return whether the time constants are plausible numbers of such steps."""
        longest = self.tau[self.leaky].max(initial=0)
        return bool(self.shortest >= _FEWEST_STEPS * step and longest <= _MOST_STEPS * step)

    def step_in_resistance(self) -> float | None:
        """Return the step for which ``r = tau / step`` wherever 'r' is not 1, or None if none fits.

        With it, a spike adds just its weight to the potential.
        """
        marked = (self.r != 1) | (self.plain & self.leaky & _near(self.tau, USUAL_STEP))
        steps = self.tau[marked] / self.r[marked]
        return _round(steps[0], 5) if steps.size and steps[0] > 0 and _same(steps) else None

    def rockpool_step(self) -> float | None:
        """Return the round step for which every ``r = tau exp(-step / tau) / step``, if any."""
        r, tau = self.r, self.tau
        if not self.leaky.all() or min(r.min(), tau.min()) <= 0 or self.plain:
            return None
        from scipy import special  # it is slow to load, and few graphs get this far

        step = _round(tau[0] * special.lambertw(1 / r[0]).real, 1)
        fits = 1e-6 <= step <= 1 and np.allclose(r, tau * np.exp(-step / tau) / step, 1e-5, 0)
        return step if fits else None

    def _spyx_step(self) -> float | None:
        """Return the step for which every ``r = 1 - step / tau``, if there is one."""
        r, tau = self.r[self.leaky], self.tau[self.leaky]
        steps = tau * (1 - r)
        return _round(steps[0], 4) if r.size and steps[0] > 0 and _same(steps) else None

    def _is_known(self, step: float) -> bool:
        """Return whether a step is the exporters' usual one, or one that is stated."""
        return any(_near(step, known or 0) for known in (USUAL_STEP, self.dt, self.stored_dt))

    def _guess_by_resistance(self) -> Framework:
        """Return the likely tool, judging by how 'r' relates to the time constants."""
        step = self.step_in_resistance()
        if step and self._is_known(step):
            if not _near(self.r * step, self.tau).all():  # some layers scale their input
                return "spikingjelly"
            return "spikingjelly" if "IF" in self.kinds and self.dt else "snntorch"
        if self.rockpool_step():
            return "rockpool"
        step, varied = self._spyx_step(), self.leaky.any() and not _same(self.tau[self.leaky])
        return "spyx" if step and (varied or step in (1, self.dt)) else "nir"

    def _guess_plain(self) -> Framework:
        """Return the likely tool of a graph whose every 'r' is 1, judging by its time constants."""
        taus, dt = self.tau[self.leaky], self.dt or USUAL_STEP
        if (taus >= (0.25 if self.from_torch else 1)).all():  # they count steps
            return "sinabs" if self.jump < _LARGEST_JUMP else "nir"
        only_lif = self.kinds <= {"LIF", "LI"}
        without_memory = np.isin(taus, (USUAL_STEP, float(np.float32(USUAL_STEP)))).all()
        if only_lif and without_memory and not self.from_torch:
            return "snntorch"  # a beta of 0
        if self.from_torch or self._norse_scaled():
            return "norse"
        coarse = taus.max() <= _COARSE_STEPS * (dt if self.shortest >= dt else USUAL_STEP)
        return "spikingjelly" if self.kinds == {"LIF"} and coarse else "nir"

    def _norse_scaled(self) -> bool:
        """Return whether the time constants are too short to be seconds."""
        taus = self.tau[self.leaky]
        if not taus.size or taus.max() >= _FEWEST_STEPS * (self.dt or NORSE_STEP):
            return False
        if self.shortest < 0.99 * USUAL_STEP or self.batched:
            return True
        # What is left could also be SpikingJelly's, which writes float64, or equations in seconds.
        return self.single and (self.dt is not None or taus.max() < _SLOWEST_NORSE * NORSE_STEP)

    def _fitting(self, steps: list[float]) -> list[float]:
        """Return the distinct steps that pass `fits`, in order.

        If none does, or if no neuron leaks, the list holds just the first step.
        """
        distinct = list(dict.fromkeys(_round(step, 9) for step in steps))
        return [s for s in distinct if self.leaky.any() and self.fits(s)] or distinct[:1]


def read_marks(layers: GraphLayers, dt: float | None, stored_dt: float | None) -> Marks:
    """Return the marks on a graph whose step is stated to last `dt` seconds."""
    everyone = [*layers.spiking, *layers.integrators]
    keys = [membrane_key(layer) for layer in everyone]
    r = [layer.parameter("r") for layer in everyone]
    taus = [
        layer.parameter(key) if key else np.ones(own.size)
        for layer, key, own in zip(everyone, keys, r, strict=True)
    ]
    leaky = np.repeat([bool(key) for key in keys], [own.size for own in r])
    synapses = [layer.parameter("tau_syn") for layer in everyone if "Cuba" in layer.node.kind]
    shortest = np.concatenate([np.concatenate(taus)[leaky], *synapses]).min(initial=np.inf)
    batched = all(len(s) in (2, 4) and s[0] == 1 for s in layers.input_shapes.values())
    single = all(np.asarray(layer.node.fields["r"]).dtype == np.float32 for layer in everyone)
    jumps = [_typical_jump(layer) for layer in everyone if layer.node.kind == "IF"]
    return Marks(
        dt=dt,
        stored_dt=stored_dt,
        r=np.concatenate(r),
        leaky=leaky,
        tau=np.concatenate(taus),
        shortest=float(shortest),
        kinds=frozenset(layer.node.kind for layer in everyone),
        batched=batched,
        single=single,
        jump=max(jumps, default=0),
    )


def _typical_jump(layer: GraphLayer) -> float:
    """Return the median size of a layer's non-zero weights and biases, or 0 if it has none.

    The unit is the layer's largest threshold.
    """
    parts = [layer.signal.bias, *(matrix.data for matrix in layer.signal.weights.values())]
    sizes, threshold = np.abs(np.concatenate(parts)), np.abs(layer.parameter("v_threshold")).max()
    return float(np.median(sizes[sizes > 0]) / (threshold or 1)) if sizes.any() else 0


def _near(one: Floats | float, other: Floats | float) -> np.typing.NDArray[np.bool_]:
    """Return where two numbers are equal, but for the rounding of float32."""
    return np.asarray(np.isclose(one, other, rtol=1e-4, atol=0))


def _same(values: Floats) -> bool:
    """Return whether all the values are equal, but for the rounding of float32."""
    return bool(_near(values, values[0]).all())


def _round(value: float, digits: int) -> float:
    """Return the value rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")
