"""Akimitsu, Okabe and Hirose: STDP keeps short delays, and scattered delays break clusters up.

A ring of 100 inputs reaches 100 excitatory and 50 inhibitory conductance-based neurons, with
delays that grow with distance. Every 25 ms a stretch of the ring fires together. Three networks
learn side by side: one with exact delays and no recurrent excitation, and two whose spike times
and delays scatter by (3, 1) and by (1, 3).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from somchip.experiments.off_chip.circle import around, order
from somchip.experiments.off_chip.episodes import Episodes, b2, compiled, new_playback, orders
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints, Record
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, TICKS_PER_S
from somchip.report.claims import Claim, Findings, at_least, at_most, provided
from somchip.report.style import new_figure, to_png

SOURCE = (
    "T. Akimitsu, Y. Okabe and A. Hirose, Self-organization of clusters having locally "
    "distributed patterns for highly synchronized inputs"
)
QUICK: dict[str, Any] = {"seconds": 20, "learning_rate": 6}


@dataclass(frozen=True)
class _Case:
    """The settings of one network.

    Attributes:
        together: How many inputs fire in a volley.
        jitter_ms: The standard deviation of their spike times.
        scatter_ms: The standard deviation of the delays.
        longest_ms: The delay to the far side of the ring, before scatter.
        reach: How far round the ring recurrent excitation goes, in neurons.
        connectivity: The chance that an input reaches a neuron.
    """

    together: int
    jitter_ms: float
    scatter_ms: float
    longest_ms: float
    reach: int
    connectivity: float


class _Wires(NamedTuple):
    """Synapses, with one entry for each in every array.

    Attributes:
        pre: The sending neuron, and `post` the receiving one.
        first: The weight before learning. A negative one inhibits.
        top: The largest weight that learning can reach, or 0 for a fixed synapse.
    """

    pre: Ints
    post: Ints
    delay_ms: Floats
    first: Floats
    top: Floats


_EXACT = _Case(together=25, jitter_ms=0.5, scatter_ms=0, longest_ms=3, reach=0, connectivity=0.8)
# Inputs are the ring, then excitatory and inhibitory noise. Outputs are excitatory, then not.
_RING, _INPUTS, _OUTPUTS = 100, 250, 150
_PLACES = np.r_[:_RING, :_RING:2]
_W_MAX, _RECURRENT_MAX, _INHIBITION, _NOISE_HZ = 0.05, 0.025, (-0.22, -0.18), 10
_EPISODE_S, _VOLLEYS, _POSITIONS = 10, 400, 10
_TICKS = _EPISODE_S * TICKS_PER_S

_CHOICES = {
    "signs": "The printed membrane equation and STDP rule lack minus signs; we use the usual ones.",
    "STDP": "Amplitudes are shares of the largest weight. Synapses from noise inputs are fixed.",
    "training": "The paper gives no length. The volley jumps to a random place every 100 ms.",
    "exact delays": "That network's spike times scatter by 0.5 ms.",
    "unit": "The paper gives (3, 1) and (1, 3) no unit. We tuned `unit_ms`: at 1 ms both kinds "
    "of cluster are ragged.",
    "scattered delays": "Normal about the printed 0 to 5 ms plus two deviations, so that few are "
    "cut off at 0.",
    "scattered networks": "Every input reaches every neuron, so that only delays set neighbours "
    "apart. Recurrent excitation reaches only excitatory neurons.",
    "inhibition": "Each inhibitory neuron reaches all other neurons.",
    "episodes": f"All but the weights returns to rest every {_EPISODE_S} s.",
    "raggedness": "One less the cosine between the neurons' rates and their neighbours'. The "
    "paper shows only pictures, so the bounds are ours. A cluster counts where it follows the "
    "input round the ring, and the near synapses have grown to twice the far ones.",
}


class Parameters(Record):
    """The size of the experiment.

    Attributes:
        learning_rate: Multiplies all four of the paper's STDP amplitudes.
        unit_ms: The unit of the paper's (3, 1) and (1, 3).
        connectivity: The chance that an input reaches a neuron, where delays scatter.
    """

    seconds: int = Field(default=100, ge=_EPISODE_S, le=10_000, multiple_of=_EPISODE_S)
    learning_rate: float = Field(default=1.0, ge=0, le=40)
    unit_ms: float = Field(default=0.6, ge=0, le=2)
    connectivity: float = Field(default=1.0, ge=0.1, le=1)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train the three networks, show each ten places on the ring, and return the findings."""
    p, rng = parameters, np.random.default_rng(seed)
    cases = [_EXACT] + [
        _Case(30, jitter * p.unit_ms, scatter * p.unit_ms, 5, 10, p.connectivity)
        for jitter, scatter in ((3, 1), (1, 3))
    ]
    forward = _join([_forward(case, rng) for case in cases], _INPUTS)
    lateral = _join([_lateral(case, rng) for case in cases], _OUTPUTS)
    weights = {"forward": forward.first, "lateral": lateral.first}
    progress("Training", 0, p.seconds)
    with compiled(lambda: _build(cases, forward, lateral), 1000 * _EPISODE_S) as episodes:
        for done in range(_EPISODE_S, p.seconds + 1, _EPISODE_S):
            centres = rng.integers(_RING, size=_VOLLEYS // 4).repeat(4)
            _show(episodes, cases, weights, centres, p.learning_rate, rng)
            weights = {name: np.array(episodes[name].w[:]) for name in weights}
            progress("Training", done, p.seconds)
        rates = _test(episodes, cases, weights, rng)

    learned = np.full((len(cases), _INPUTS, _OUTPUTS), np.nan)
    learned.reshape(-1, _OUTPUTS)[forward.pre, forward.post % _OUTPUTS] = weights["forward"]
    learned = learned[:, :_RING, :_RING] / _W_MAX
    return Findings(_claims(learned, rates), _draw(cases[1:], learned[0], rates[1:]), _CHOICES)


def _claims(learned: Floats, rates: Floats) -> tuple[Claim, ...]:
    """Return the claims, given each network's learned weights and its rates in the test."""
    share = around(np.arange(_RING)[:, None] - np.arange(_RING), _RING) / (_RING / 2)
    near, far = (np.nanmean(learned[:, band], axis=1) for band in (share < 0.2, share > 0.6))
    formed = [near[k] > 2 * far[k] and order(rates[k]) > 0.9 for k in (1, 2)]
    smooth, ragged = map(_raggedness, rates[1:])
    continuous = at_most("raggedness at (3, 1)", "continuous", smooth, 0.1)
    distributed = at_least(
        "raggedness at (1, 3), over that at (3, 1)",
        "locally distributed",
        ragged / max(smooth, 1e-3),
        2,
    )
    return (
        at_least("weight at delays under 0.6 ms, of 1", "they survive", near[0], 0.8),
        at_most("weight at delays over 1.8 ms, of 1", "they are pruned", far[0], 0.2),
        provided(continuous, "in learned clusters", bool(formed[0])),
        provided(distributed, "in learned clusters", bool(formed[1])),
    )


def _raggedness(rates: Floats) -> float:
    """Return 1 less the cosine between the neurons' rates and their neighbours'. 0 is smooth."""
    return float(1 - (rates * np.roll(rates, 1, axis=1)).sum() / max((rates**2).sum(), 1e-12))


def _forward(case: _Case, rng: np.random.Generator) -> _Wires:
    """Return one network's synapses from the inputs, with delays that grow with distance."""
    pre, post = np.nonzero(rng.random((_INPUTS, _OUTPUTS)) < case.connectivity)
    delay = case.longest_ms * around(pre - _PLACES[post], _RING) / (_RING / 2)
    delay = (delay + case.scatter_ms * rng.normal(2, 1, pre.size)).clip(0)
    excitation = _W_MAX * rng.uniform(0.45, 0.55, pre.size)
    first = np.where(pre < 2 * _RING, excitation, rng.uniform(*_INHIBITION, pre.size))
    return _Wires(pre, post, delay * (pre < _RING), first, np.where(pre < _RING, _W_MAX, 0))


def _lateral(case: _Case, rng: np.random.Generator) -> _Wires:
    """Return one network's recurrent excitation and its inhibition."""
    joined = around(_PLACES[:, None] - _PLACES, _RING) <= case.reach
    joined[:, _RING:], joined[_RING:] = False, True
    np.fill_diagonal(joined, False)
    pre, post = np.nonzero(joined)
    excites = pre < _RING
    first = np.where(excites, _RECURRENT_MAX / 2, rng.uniform(*_INHIBITION, pre.size))
    return _Wires(pre, post, np.where(excites, 0.5, 1), first, np.where(excites, _RECURRENT_MAX, 0))


def _join(networks: list[_Wires], sources: int) -> _Wires:
    """Return several networks' synapses as one set, so that they are simulated side by side."""
    shifted = [
        wires._replace(pre=wires.pre + number * sources, post=wires.post + number * _OUTPUTS)
        for number, wires in enumerate(networks)
    ]
    return _Wires(*map(np.concatenate, zip(*shifted, strict=True)))


def _build(cases: list[_Case], forward: _Wires, lateral: _Wires) -> Any:
    """Return the Brian2 network that holds all the cases."""
    clock = b2.Clock(TICK_MS * b2.ms, name="ticks")
    expected = sum(_INPUTS * _NOISE_HZ * _EPISODE_S + _VOLLEYS * case.together for case in cases)
    inputs = new_playback(len(cases) * _INPUTS, int(1.1 * expected), clock)
    outputs = b2.NeuronGroup(
        len(cases) * _OUTPUTS,
        """dv/dt = (-(1 + inhibition) * (v + 70) - excitation * v) / (5 * ms) : 1
        dexcitation/dt = -excitation / (5 * ms) : 1 (unless refractory)
        dinhibition/dt = -inhibition / (5 * ms) : 1 (unless refractory)""",
        threshold="v >= -54",
        reset="v = -60; excitation = 0; inhibition = 0",
        refractory=3 * b2.ms,
        method="euler",
        clock=clock,
        name="outputs",
    )
    outputs.v = -70
    network = b2.Network(inputs, outputs, b2.SpikeMonitor(outputs, name="spikes"))
    for name, source, wires, down in (
        ("forward", inputs, forward, 0.025),
        ("lateral", outputs, lateral, 0.015),
    ):
        synapses = b2.Synapses(
            source,
            outputs,
            "w : 1\ntop : 1\narrived : second\nrate : 1 (shared)",
            on_pre=f"""excitation_post += w * int(w > 0)
                inhibition_post -= w * int(w < 0)
                w -= clip(rate * top * {down} * exp((lastspike_post - t) / (20 * ms)), 0, abs(w))
                arrived = t""",
            on_post="""pairing = int(arrived < t) * exp((arrived - t) / (20 * ms))
                w += clip(rate * top * 0.02 * pairing, 0, abs(top - w))""",
            clock=clock,
            name=name,
        )
        synapses.connect(i=wires.pre, j=wires.post)
        synapses.delay, synapses.top = wires.delay_ms * b2.ms, wires.top
        synapses.arrived = -1 * b2.second
        network.add(synapses)
    return network


def _show(
    episodes: Episodes,
    cases: list[_Case],
    weights: dict[str, Floats],
    centres: Ints,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Run one episode.

    `centres` holds each volley's place on the ring, and `rate` scales learning.
    """
    neurons, ticks, period = [], [], _TICKS // _VOLLEYS
    for number, case in enumerate(cases):
        together = (centres[:, None] + np.arange(case.together) - case.together // 2) % _RING
        times = (np.arange(_VOLLEYS)[:, None] + 0.5) * period
        times = times + rng.normal(0, case.jitter_ms * TICKS_PER_MS, together.shape)
        noise = rng.integers(_INPUTS, size=rng.poisson(_INPUTS * _NOISE_HZ * _EPISODE_S))
        when = rng.integers(_TICKS, size=noise.size)
        free = (together[when // period] != noise[:, None]).all(axis=1)
        neurons.append(np.r_[together.ravel(), noise[free]] + number * _INPUTS)
        ticks.append(np.r_[times.ravel().clip(0).astype(int), when[free]])
    values = orders(episodes["inputs"], np.concatenate(neurons), np.concatenate(ticks))
    for name, w in weights.items():
        values |= {episodes[name].w: w, episodes[name].rate: rate}
    episodes.run(values)


def _test(
    episodes: Episodes, cases: list[_Case], weights: dict[str, Floats], rng: np.random.Generator
) -> Floats:
    """Return the excitatory neurons' rates in Hz, of the shape (cases, positions, ring)."""
    centres = np.arange(0, _RING, _RING // _POSITIONS).repeat(_VOLLEYS // _POSITIONS)
    _show(episodes, cases, weights, centres, 0.0, rng)
    neurons, ticks = episodes.spikes("spikes")
    counts = np.zeros((len(cases), _POSITIONS, _OUTPUTS))
    np.add.at(counts, (neurons // _OUTPUTS, ticks * _POSITIONS // _TICKS, neurons % _OUTPUTS), 1)
    return counts[..., :_RING] * _POSITIONS / _EPISODE_S


def _draw(cases: list[_Case], weights: Floats, rates: Floats) -> bytes:
    """Return a PNG of the learned weights, and of the clusters under both kinds of scatter."""
    with new_figure("Delays and clusters, after learning", 10, 3.2) as figure:
        matrix, *clusters = figure.subplots(1, 3, width_ratios=(2, 3, 3))
        matrix.imshow(weights, "Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        matrix.set(title="Weights, with exact delays", xlabel="neuron", ylabel="input")
        for axes, case, each in zip(clusters, cases, rates, strict=True):
            image = axes.imshow(
                each, "Blues", vmin=0, vmax=rates.max(), aspect="auto", interpolation="nearest"
            )
            title = f"Scatter: spikes {case.jitter_ms:.2g} ms, delays {case.scatter_ms:.2g} ms"
            axes.set(title=title, xlabel="neuron", ylabel="test pattern")
        figure.colorbar(image, label="rate (Hz)")
        return to_png(figure)
