"""Sakai's two rings: a bump's place codes the position, and its fine pattern codes the ring.

200 leaky integrate-and-fire neurons on a circle listen to 1,000 Poisson inputs. A pattern raises
the rate of 200 inputs, and the patterns lie on two rings that share a part of their raised inputs:
the overlap. Forward and recurrent excitation learn by additive STDP; inhibition is global.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from somchip.experiments.off_chip.circle import around, order
from somchip.experiments.off_chip.episodes import Episodes, b2, compiled, new_playback, orders
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints, Record, Share
from somchip.report.claims import Claim, Findings, at_least, at_most, provided
from somchip.report.style import ACCENT, WARM, new_figure, to_png

SOURCE = "Y. Sakai, Topological maps by STDP for input space of discrete and continuous features"
QUICK: dict[str, Any] = {"seconds": 200, "a_plus": 0.06, "overlaps": (0.5, 0.1)}

_INPUTS, _RAISED, _OUTPUTS, _REACH = 1000, 200, 200, 40
_UP_HZ, _DOWN_HZ, _NOISE_HZ = 36.7, 3.33, 400
_CHANCE = _RAISED / _INPUTS
_EPISODE_S, _TEST_S, _POSITIONS = 20, 2, 20
_TICKS = 1000 * _EPISODE_S
_SPIKES_PER_S = _RAISED * (_UP_HZ - _DOWN_HZ) + _INPUTS * _DOWN_HZ
_NOISE_LAG = 500

_CHOICES = {
    "recurrent bound": "`recurrent_max` is half the printed 1. At 1 a wave runs round the "
    "circle, all neurons come to prefer the same inputs, and no map forms.",
    "length": "We train for less than the paper's 10,000 s, with a larger `a_plus` than its 0.005. "
    "At 0.01 for 2,000 s, the maps at overlaps 0.3 and 0.4 stayed broken.",
    "patterns": "A pattern is a window of 200 inputs. The second ring takes the inputs in a partly "
    "shuffled order, which gives the overlap on average over positions.",
    "time step": "1 ms.",
    "random inhibition": f"All neurons read one Poisson train, each {_NOISE_LAG} ms further on.",
    "episodes": f"All but the weights returns to rest every {_EPISODE_S} s.",
    "test": f"{_POSITIONS} positions per ring, {_TEST_S} s each. The paper gives its correlations "
    "only as a plot, so the bounds are ours. Untrained rings look alike when smoothed too, so a "
    "correlation counts only where both rings have a map.",
}


class Parameters(Record):
    """One network is trained for `seconds` at each of `overlaps`."""

    overlaps: tuple[Annotated[float, Field(ge=0.05, le=1)], ...] = Field(
        default=(1.0, 0.5, 0.4, 0.3, 0.1), min_length=1, max_length=20
    )
    seconds: int = Field(default=800, ge=_EPISODE_S, le=100_000, multiple_of=_EPISODE_S)
    a_plus: Share = 0.03
    recurrent_max: Share = 0.5


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train at each overlap, compare the responses to the two rings, and return the findings."""
    p, rng = parameters, np.random.default_rng(seed)
    sources = rng.random((_OUTPUTS, _INPUTS)).argsort(axis=1)[:, : _INPUTS // 5]
    rates = {}
    with compiled(lambda: _build(p, sources), _TICKS) as episodes:
        for overlap in sorted(set(p.overlaps), reverse=True):
            rings = _rings(overlap, rng)
            weights = [rng.random(sources.size), np.zeros(_OUTPUTS * 2 * _REACH)]
            for done in range(_EPISODE_S, p.seconds + 1, _EPISODE_S):
                switches = np.cumsum(rng.random(_TICKS) < 1 / 40)
                shown = rng.integers(2 * _INPUTS, size=switches[-1] + 1)[switches]
                _show(episodes, weights, rings, shown, p.a_plus, rng)
                weights = [np.array(episodes[name].w[:]) for name in ("forward", "recurrent")]
                progress(f"Overlap {overlap:g}", done, p.seconds)
            rates[overlap] = _test(episodes, weights, rings, rng)
    claims = tuple(claim for pair in rates.items() for claim in _claims(*pair))
    return Findings(claims, _draw(rates), _CHOICES)


def _claims(overlap: float, rates: Floats) -> list[Claim]:
    """Return the claims that apply at this overlap, given the rates from `_test`."""
    plain, smooth, at = _cosine(rates), _cosine(_smoothed(rates)), f"overlap {overlap:g}:"
    mapped = at_least(
        f"{at} order of the worse ring", "a map forms", min(order(r.T) for r in rates), 0.8
    )
    more = []
    if 0.3 <= overlap <= 0.5:
        more = [
            at_least(f"{at} smoothed correlation", "near 1", smooth, 0.9),
            at_least(f"{at} smoothed less plain", "the plain one falls", smooth - plain, 0.03),
        ]
    elif overlap <= 0.1:
        more = [at_most(f"{at} the higher correlation", "both fall", max(plain, smooth), 0.5)]
    return [mapped, *(provided(claim, "with maps", mapped.holds) for claim in more)]


def _rings(overlap: float, rng: np.random.Generator) -> Ints:
    """Return the inputs in the order in which each ring takes them, of the shape (2, inputs)."""
    inputs = np.arange(_INPUTS)
    kept = max(0, (overlap - _CHANCE) / (1 - _CHANCE))
    moved = inputs[np.floor((inputs + 1) * kept) == np.floor(inputs * kept)]
    places = inputs.copy()
    places[moved] = rng.permutation(moved)
    while True:  # to get below chance, inputs that landed near home are moved again
        gap = around(places - inputs, _INPUTS)
        if np.maximum(0, 1 - gap / _RAISED).mean() <= overlap + 1e-3:
            return np.stack([inputs, places.argsort()])
        pair = [rng.choice(moved[gap[moved] < _RAISED]), rng.choice(moved)]
        places[pair] = places[pair[::-1]]


def _build(p: Parameters, sources: Ints) -> Any:
    """Return the Brian2 network.

    Its times are those of arrival, 5 ms after a spike (equation 2).
    """
    clock, delay = b2.Clock(b2.ms, name="ticks"), 5 * b2.ms
    trace = "da/dt = -a / (20 * ms) : 1"
    capacity = int(1.1 * _SPIKES_PER_S * _EPISODE_S)
    inputs = new_playback(_INPUTS, capacity, clock, trace, "a += 1")
    noise = b2.TimedArray(np.zeros(_TICKS + _OUTPUTS * _NOISE_LAG), clock.dt, name="noise")
    outputs = b2.NeuronGroup(
        _OUTPUTS,
        f"dv/dt = -v / (20 * ms) : 1\n{trace}",
        threshold="v > 20",
        reset="v = 0",
        method="exact",
        namespace={"noise": noise},
        clock=clock,
        name="outputs",
    )
    outputs.run_regularly(f"v -= 0.2 * noise(t + i * {_NOISE_LAG} * dt)")
    outputs.thresholder["spike"].when = "after_synapses"  # or a jump could leak away unseen

    def plastic(name: str, source: Any, pre: Ints, most: float, delays: dict[str, Any]) -> Any:
        """Return STDP synapses onto the outputs, with weights from 0 to `most`.

        `pre` has a row of source neurons for each output.
        """
        synapses = b2.Synapses(
            source,
            outputs,
            "w : 1\na_plus : 1 (shared)",
            on_pre=f"v_post += w\nw = clip(w - 1.05 * a_plus * a_post, 0, {most})",
            on_post=f"w = clip(w + a_plus * a_pre, 0, {most})",
            delay=delays,
            clock=clock,
            name=name,
        )
        synapses.connect(i=pre.ravel(), j=np.repeat(np.arange(_OUTPUTS), pre.shape[1]))
        return synapses

    late = delay - clock.dt  # a spike found after the synapses' turn is a tick old when sent
    near = (np.arange(_OUTPUTS)[:, None] + np.r_[-_REACH:0, 1 : _REACH + 1]) % _OUTPUTS
    forward = plastic("forward", inputs, sources, 1, {"post": late})
    recurrent = plastic("recurrent", outputs, near, p.recurrent_max, {"pre": late, "post": late})
    # A neuron's synapse on itself inhibits nothing, and carries the delayed spike to its trace.
    inhibition = b2.Synapses(
        outputs,
        outputs,
        on_pre="v_post -= 0.2 * int(i != j)\na_post += int(i == j)",
        delay=late,
        clock=clock,
        name="inhibition",
    )
    inhibition.pre.order = 2
    pre, post = np.indices((_OUTPUTS, _OUTPUTS)).reshape(2, -1)
    inhibition.connect(i=pre, j=post)
    monitor = b2.SpikeMonitor(outputs, name="spikes")
    return b2.Network(inputs, outputs, forward, recurrent, inhibition, monitor)


def _show(
    episodes: Episodes,
    weights: list[Floats],
    rings: Ints,
    shown: Ints,
    a_plus: float,
    rng: np.random.Generator,
) -> None:
    """Run one episode. `shown` holds each tick's pattern, as ``ring * inputs + position``."""
    ticks = rng.integers(_TICKS, size=rng.poisson(_SPIKES_PER_S * _EPISODE_S))
    ring, position = np.divmod(shown[ticks], _INPUTS)
    anywhere = rng.random(ticks.size) < _INPUTS * _DOWN_HZ / _SPIKES_PER_S
    places = position + rng.integers(np.where(anywhere, _INPUTS, _RAISED))
    values = orders(episodes["inputs"], rings[ring, places % _INPUTS], ticks)
    noise = episodes["outputs"].namespace["noise"]
    values[noise] = rng.poisson(_NOISE_HZ / 1000, noise.values.size)
    for name, w in zip(("forward", "recurrent"), weights, strict=True):
        values |= {episodes[name].w: w, episodes[name].a_plus: a_plus}
    episodes.run(values)


def _test(
    episodes: Episodes, weights: list[Floats], rings: Ints, rng: np.random.Generator
) -> Floats:
    """Return the output neurons' rates in Hz, of the shape (rings, positions, outputs)."""
    patterns = np.arange(0, 2 * _INPUTS, _INPUTS // _POSITIONS).reshape(-1, _EPISODE_S // _TEST_S)
    counts = np.zeros((*patterns.shape, _OUTPUTS))
    for batch, count in zip(patterns, counts, strict=True):
        _show(episodes, weights, rings, batch.repeat(1000 * _TEST_S), 0.0, rng)
        neurons, ticks = episodes.spikes("spikes")
        np.add.at(count, (ticks // (1000 * _TEST_S), neurons), 1)
    return counts.reshape(2, _POSITIONS, _OUTPUTS) / _TEST_S


def _smoothed(rates: Floats) -> Floats:
    """Return the rates as a moving average over 41 neighbouring neurons on the circle."""
    return np.asarray(uniform_filter1d(rates, 41, mode="wrap"))


def _cosine(rates: Floats) -> float:
    """Return the mean cosine between the two rings' responses at the same position."""
    lengths = np.linalg.norm(rates, axis=-1).prod(axis=0)
    return float(np.mean(rates.prod(axis=0).sum(axis=-1) / np.maximum(lengths, 1e-12)))


def _draw(rates: dict[float, Floats]) -> bytes:
    """Return a PNG of both rings' responses at each overlap, and of their correlation."""
    with new_figure("Two rings: firing rates after learning", 10, 3.4) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 1))[0]
        panels = left.subplots(2, len(rates), sharex=True, sharey=True, squeeze=False)
        for column, (overlap, both) in zip(panels.T, rates.items(), strict=True):
            for axes, ring in zip(column, both, strict=True):
                axes.imshow(ring, aspect="auto", cmap="Blues", interpolation="nearest")
            column[0].set(title=f"Overlap {overlap:g}", yticks=[])
            column[1].set(xlabel="neuron")
        for number, axes in enumerate(panels[:, 0], 1):
            axes.set(ylabel=f"position on ring {number}")
        axes = right.subplots()
        smooth = [_cosine(_smoothed(both)) for both in rates.values()]
        axes.plot(list(rates), smooth, "o--", color=WARM, label="smoothed")
        axes.plot(list(rates), list(map(_cosine, rates.values())), "s-", c=ACCENT, label="plain")
        axes.set(title="Correlation between rings", xlabel="overlap", ylim=(0, 1.05))
        axes.legend(loc="lower right")
        return to_png(figure)
