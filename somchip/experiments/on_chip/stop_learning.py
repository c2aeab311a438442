"""Bistable synapses change only while their neuron fires at a middling rate.

A steady current holds every neuron at some rate, and Poisson trains arrive at its plastic
synapses, half of them low and half high. Calcium follows the rate, so the rule's windows become
ranges of rate: depression is narrow, potentiation wide, and above both, learning stops.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from somchip.backends.interface import Backend
from somchip.backends.registry import open_backend
from somchip.experiments.setup import Chips, ExperimentSetup
from somchip.hwmodel import draws
from somchip.hwmodel.biases import Learning
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import BadKeyError, SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Record
from somchip.hwmodel.units import TICKS_PER_S, Rate, Time
from somchip.io.catalog import load_board
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network
from somchip.report.claims import Findings, Published, at_least, at_most, between
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png

SOURCE = (
    "J. M. Brader, W. Senn and S. Fusi, Learning real-world stimuli in a neural network with "
    "spike-driven synaptic dynamics, Neural Computation 19, 2007 (values at second hand)"
)
QUICK: dict[str, Any] = {"chips": 1, "repeats": 6, "rates": 16}

_CHOICES = {
    "published ranges": "They are the calcium windows over the calcium time constant, not "
    "figures read from the paper, which we have not seen.",
    "the teacher": "A steady current into a noisy integrator sets the rate. The plastic synapses "
    "are too weak to change it.",
    "calibration": "There is none. Each neuron is counted at the rate that it really fires at.",
}
#: Each direction's input and projection, and the state that its synapses start from.
_STARTS = {"potentiation": 0, "depression": 1}
_NEURONS = "v"
_TAU_M_MS, _NOISE, _FAINT_WEIGHT = 10, 0.2, 0.001
_SETTLING_TICKS, _LONGEST = 3000, Time("10 s")


class Parameters(Record):
    """Trains at `presynaptic` last `stimulus`, `repeats` times at each of `rates` drives.

    The drives are evenly spaced up to a nominal postsynaptic rate of `highest`.
    """

    chips: Chips = 4
    repeats: int = Field(default=20, ge=1, le=10_000)
    rates: int = Field(default=25, ge=5, le=200)
    highest: Rate = Rate("500 Hz")
    presynaptic: Rate = Rate("50 Hz")
    stimulus: Time = Time("300 ms")
    learning: Learning = Learning()

    @model_validator(mode="after")
    def _check_ranges(self) -> "Parameters":
        if not 0 < self.stimulus.ticks <= _LONGEST.ticks:
            raise BadKeyError(f"it must be above 0 ms and at most {_LONGEST}.", ("stimulus",))
        for key in ("highest", "presynaptic"):
            if not 1 <= (rate := getattr(self, key)).hz <= 2000:
                raise BadKeyError(f"{rate} must be from 1 Hz to 2 kHz.", (key,))
        return self


@dataclass(frozen=True, eq=False)
class _Curves:
    """The probabilities of potentiation and of depression in one stimulus, by firing rate in Hz."""

    rates: Floats
    potentiation: Floats
    depression: Floats

    def peak(self, chances: Floats) -> float:
        """Return the rate in Hz at which these probabilities are highest, or NaN if all are 0."""
        return float(self.rates[chances == chances.max()].mean()) if chances.any() else np.nan

    def at_the_ends(self) -> Floats:
        """Return two mean probabilities of potentiation: at the lowest rates and at the highest.

        Each is taken over an eighth of the rates.
        """
        some = max(1, self.rates.size // 8)
        return np.array([self.potentiation[:some].mean(), self.potentiation[-some:].mean()])


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Sweep the rate with and without an upper limit to potentiation, and return the findings."""
    p, board = parameters, load_board(setup.board or "bistable", setup.settings)
    if not board.plasticity.binary:
        raise SomchipError(
            f"board '{board.name}' has graded synapses, which have no transitions to count. "
            "Use --board bistable, with --set mismatch.scale=0 for no mismatch."
        )
    unlimited = p.learning.replace(up=(p.learning.up[0], board.ranges.calcium[1]))
    curves = _sweep("The rule", p, board, seed, progress, setup)
    control = p.replace(learning=unlimited)
    unstopped = _sweep("With no upper limit", control, board, seed, progress, setup)

    per_calcium = 1000 / (p.learning.tau_calcium.ms * (p.learning.calcium_jump or np.nan))
    up, down = (np.multiply(window, per_calcium) for window in (p.learning.up, p.learning.down))
    most = curves.potentiation.max() or np.nan
    (slow, fast), (_, fast_unstopped) = curves.at_the_ends() / most, unstopped.at_the_ends() / most
    claims = (
        between(
            "rate of most depression, Hz",
            _window(down),
            curves.peak(curves.depression),
            *np.round(down * (0.85, 1.15)),  # by the mismatch of the calcium time constant
        ),
        between(
            "rate of most potentiation, Hz",
            _window(up),
            curves.peak(curves.potentiation),
            *np.round(up),
        ),
        at_most("potentiation at the lowest rates, over its peak", "none", slow, 0.05),
        at_most("potentiation at the highest rates, over its peak", "it stops", fast, 0.05),
        at_least("the same, with no upper limit to calcium", "it goes on", fast_unstopped, 0.5),
    )
    return Findings(claims, _draw(curves, unstopped, up, down), _CHOICES, board)


def _window(rates: Floats) -> Published | str:
    """Return a range of rates in Hz as the published figure, or as words if it is not finite."""
    low, high = np.round(rates).tolist()
    reason = "we worked the range out from the rule's constants, and did not read it in the paper"
    return Published(low, None, reason, high) if np.isfinite(rates).all() else "in its window"


def _sweep(
    task: str, p: Parameters, board: Board, seed: int, progress: Progress, setup: ExperimentSetup
) -> _Curves:
    """Drive the neurons at each rate on each instance, and return the curves, pooled by
    real rate.
    """
    # Squares, so that the narrow window of depression gets enough of the points.
    nominal = p.highest.hz * (np.arange(1, p.rates + 1) / p.rates) ** 2
    deployments = [_deploy(p, board, rate) for rate in nominal]
    samples = []
    for number, (chip, own_seed) in enumerate(setup.instances(p.chips, seed)):
        with open_backend(deployments[0], setup.backend, chip=chip, seed=own_seed) as device:
            for step, deployment in enumerate(deployments):
                progress(task, number * p.rates + step, p.chips * p.rates)
                device.configure(deployment)
                device.run(Events(), _SETTLING_TICKS)
                samples.append(np.mean([_stimulate(device, p) for _ in range(p.repeats)], axis=0))
    pooled = np.concatenate(samples, axis=1)
    by_rate = np.array_split(pooled[:, np.argsort(pooled[0], kind="stable")], p.rates, axis=1)
    return _Curves(*np.transpose([group.mean(axis=1) for group in by_rate]))


def _deploy(p: Parameters, board: Board, rate_hz: float) -> Deployment:
    """Return a deployment whose neurons fire at about `rate_hz`, with low and with high
    synapses.
    """
    neuron = {"tau_m": f"{_TAU_M_MS} ms", "refractory": "0 ms", "ohmic": False, "floor": 0}
    drive = {"injection": rate_hz * _TAU_M_MS / 1000, "noise": _NOISE}
    plastic = {
        "to": _NEURONS,
        "kind": "plastic",
        "weight": _FAINT_WEIGHT,
        "learning": dict(p.learning),
    }
    described = {
        "inputs": dict.fromkeys(_STARTS, board.layout.plastic // 2),
        "populations": {_NEURONS: {"size": board.layout.neurons, **neuron, **drive}},
        "projections": [
            {"from": name, "name": name, "state": state, **plastic}
            for name, state in _STARTS.items()
        ],
    }
    return compile_network(Network.model_validate(described), board).deployment


def _stimulate(device: Backend, p: Parameters) -> Floats:
    """Present one stimulus, and return an array of the shape (3, neurons).

    Its rows are the rate in Hz, the share of low synapses that became high, and the share of high
    ones that became low.
    """
    deployment, ticks, size = device.deployment, p.stimulus.ticks, device.deployment.neurons.size
    device.write_states(deployment.states)
    times = device.tick + np.arange(ticks)
    keys = draws.key(draws.Stream.STIMULUS, device.seed, times[:, None], deployment.lines)
    when, line = np.nonzero(draws.uniform(keys) < p.presynaptic.hz / TICKS_PER_S)
    spikes = device.run(Events(times[when], deployment.lines[line]), ticks).spikes
    rates = (
        np.bincount(deployment.spikes(_NEURONS, spikes)[1], minlength=size) * TICKS_PER_S / ticks
    )
    high = device.read_states().flat[deployment.named_states] > p.learning.theta_state * WHOLE
    crossed = [
        np.bincount(synapses.post, half != _STARTS[name], size) / np.bincount(synapses.post)
        for (name, synapses), half in zip(
            deployment.plastic.items(), np.split(high, 2), strict=True
        )
    ]
    return np.array([rates, *crossed])


def _draw(curves: _Curves, unstopped: _Curves, up: Floats, down: Floats) -> bytes:
    """Return a PNG of the two probabilities against the rate, with the calcium windows shaded."""
    with new_figure("Stop-learning on the emulated bistable chip", 10, 3.2) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        left.plot(
            unstopped.rates, unstopped.potentiation, "--", color=MUTED, label="no upper limit"
        )
        panels = (
            (left, "Potentiation", curves.potentiation, up, ACCENT),
            (right, "Depression", curves.depression, down, WARM),
        )
        for axes, title, chances, window, colour in panels:
            axes.axvspan(*window, color=colour, alpha=0.12, linewidth=0, label="calcium window")
            axes.plot(curves.rates, chances, "o-", color=colour, markersize=3, label="the rule")
            axes.set(title=title, xlabel="postsynaptic rate (Hz)", ylabel="chance in a stimulus")
            axes.set_xlim(0, 1.05 * max(curves.rates.max(), 1))
        right.legend(*left.get_legend_handles_labels())
        return to_png(figure)
