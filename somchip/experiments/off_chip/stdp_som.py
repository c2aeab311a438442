"""The thesis's spiking map: an oscillator codes values as spike times, and STDP orders a torus.

Two banks of ten tuned neurons get steady currents. One inhibitory neuron waits for a gap in their
firing and then silences them, so they fire in volleys, the best tuned first. A 10 x 10 map with
Mexican-hat connections learns from the volleys. With dt = t_post - t_pre in ms, a weight changes by

    a_plus * exp(-w) * (1 - 1/11)**dt       if dt > 0
    -a_minus * w * (1 - 1/10)**-dt          otherwise
"""

from typing import Any

import numpy as np
from pydantic import Field

from somchip.experiments.off_chip.episodes import Episodes, b2, compiled
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints, Record, Share
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS
from somchip.report.claims import TORUS_E_MDS, Findings, at_most
from somchip.report.style import ACCENT, INK, MUTED, WARM, new_figure, to_png
from somchip.tasks.map.scores import SILENT, e_mds, find_winners
from somchip.tasks.map.spec import Grid

SOURCE = (
    "T. Rumbell, Self Organisation and Hierarchical Concept Representation in Networks of "
    "Spiking Neurons, PhD thesis, Plymouth University, 2013, chapter 5"
)
QUICK: dict[str, Any] = {"steps": 1000, "maps": 1, "a_plus": 0.0064, "a_minus": 0.022}

_SIDE, _W_MAX, _STEP_MS = 10, 2.2, 125
_GRID = Grid(shape=(_SIDE, _SIDE))
_CENTRES = (np.arange(_SIDE) + 0.5) / _SIDE
_CELLS = np.indices(_GRID.shape).reshape(2, -1).T
_PATTERNS = _CENTRES[_CELLS]
_EPISODE_STEPS = len(_PATTERNS)

_CHOICES = {
    "membrane": "1 ms, as in table 5.1; the text says 10 ms.",
    "refractory time": "10 ms, so that a neuron fires once a cycle. The thesis has none.",
    "input current": "0.516 plus 0.027 times a Gaussian of width 0.3, which gives a 25 ms cycle.",
    "synapses": "A spike is one tick of input, as printed. The map then stays silent, so the "
    "plastic synapses are multiplied by `gain`.",
    "radius": "Wider than the printed 3, at which our maps end near an E_MDS of 0.017.",
    "first weights": "Uniform over their whole range.",
    "pairing": "Each spike pairs with the other side's latest.",
    "episodes": "All but the weights returns to rest every 100 steps.",
    "winner": "The first to fire in a test pattern's last whole cycle, with learning off.",
    "test": "The mean may exceed the published one by two standard errors of their difference, "
    "taking the published spread for both.",
}


class Parameters(Record):
    """Table 5.1, but for `gain` and `radius`. A step shows one pattern for five cycles."""

    steps: int = Field(default=4000, ge=100, le=100_000, multiple_of=_EPISODE_STEPS)
    maps: int = Field(default=12, ge=1, le=256)
    a_plus: Share = 0.0016
    a_minus: Share = 0.0055
    radius: float = Field(default=4.25, ge=0.1, le=100)
    gain: float = Field(default=5.0, ge=0, le=100)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train `maps` maps from random weights, score each before and after, and return
    the findings.
    """
    p, rng = parameters, np.random.default_rng(seed)
    errors, learned = np.empty((p.maps, 2)), []
    progress("Training", 0, p.maps * p.steps)
    with compiled(lambda: _build(p), _EPISODE_STEPS * _STEP_MS) as episodes:
        for trial in range(p.maps):
            weights = rng.uniform(0, _W_MAX, 2 * _SIDE * _GRID.size)
            errors[trial, 0] = _score(episodes, weights)
            for done in range(_EPISODE_STEPS, p.steps + 1, _EPISODE_STEPS):
                _show(episodes, weights, rng.choice(_PATTERNS, _EPISODE_STEPS), p.a_plus, p.a_minus)
                weights = np.array(episodes["plastic"].w[:])
                progress("Training", trial * p.steps + done, p.maps * p.steps)
            errors[trial, 1] = _score(episodes, weights)
            learned.append(weights)
        spikes = {
            name: episodes.spikes(f"{name}_spikes") for name in ("inputs", "pacemaker", "map")
        }

    before, after = errors.mean(axis=0)
    claims = (
        at_most("E_MDS after training, mean", TORUS_E_MDS, after, 0.0086),
        at_most("E_MDS, after over before", "a map forms", after / before, 0.5),
    )
    typical = learned[np.argsort(errors[:, 1])[(p.maps - 1) // 2]]
    return Findings(claims, _draw(spikes, typical, errors), _CHOICES)


def _synapse(name: str, rise_ms: float) -> str:
    """Return a synapse's Brian2 equations (thesis, 5.2 and 5.3). It falls in five rise times."""
    return f"""
        d{name}_in/dt = -{name}_in / ({rise_ms} * ms) : 1
        d{name}/dt = ({name}_in - {name}) / ({5 * rise_ms} * ms) : 1"""


def _build(p: Parameters) -> Any:
    """Return the Brian2 network of the inputs, the pacemaker and the map."""
    clock = b2.Clock(TICK_MS * b2.ms, name="ticks")
    currents = b2.TimedArray(np.zeros((_EPISODE_STEPS, 2 * _SIDE)), _STEP_MS * b2.ms, name="drive")

    def neurons(
        name: str, size: int, drive: str, tau_ms: float, threshold: float, more: str
    ) -> Any:
        """Return a group of leaky neurons with the input `drive`. `more` adds equations."""
        return b2.NeuronGroup(
            size,
            f"dv/dt = ({drive} - v) / ({tau_ms} * ms) : 1 (unless refractory){more}",
            threshold=f"v >= {threshold}",
            reset="v = 0",
            refractory=10 * b2.ms,
            method="euler",
            namespace={"drive": currents},
            clock=clock,
            name=name,
        )

    def connect(name: str, source: Any, target: Any, **code: str) -> Any:
        """Return synapses from every neuron of `source` to every neuron of `target`."""
        synapses = b2.Synapses(source, target, **code, clock=clock, name=name)
        pre, post = np.indices((len(source), len(target))).reshape(2, -1)
        synapses.connect(i=pre, j=post)
        return synapses

    inputs = neurons("inputs", 2 * _SIDE, "drive(t, i) - hush", 1, 0.5, _synapse("hush", 1))
    pacemaker = neurons(
        "pacemaker", 1, "slow - fast", 0.5, 0.01, _synapse("slow", 0.4) + _synapse("fast", 0.2)
    )
    sheet = neurons(
        "map", _GRID.size, "feed + side", 1, 1, _synapse("feed", 0.2) + _synapse("side", 0.1)
    )
    # One tick of input adds the weight, times the tick over the rise time, to the first stage.
    listening = connect("listening", inputs, pacemaker, on_pre="slow_in += 0.25; fast_in += 0.5")
    hushing = connect("hushing", pacemaker, inputs, on_pre="hush_in += 100 * 0.1")
    lateral = connect("lateral", sheet, sheet, model="w : 1", on_pre="side_in += w")
    lateral.w = _mexican_hat(p.radius).ravel()
    plastic = connect(
        "plastic",
        inputs,
        sheet,
        model="w : 1\na_plus : 1 (shared)\na_minus : 1 (shared)",
        on_pre=f"""feed_in += {p.gain} * 0.5 * w
            w -= a_minus * w * exp(log(0.9) * (t - lastspike_post) / ms)""",
        on_post=f"""pairing = int(lastspike_pre < t) * exp(log(10 / 11) * (t - lastspike_pre) / ms)
            w = clip(w + a_plus * exp(-w) * pairing, 0, {_W_MAX})""",
    )
    groups = (inputs, pacemaker, sheet)
    monitors = [b2.SpikeMonitor(group, name=f"{group.name}_spikes") for group in groups]
    return b2.Network(*groups, listening, hushing, lateral, plastic, *monitors)


def _mexican_hat(radius: float) -> Floats:
    """Return the lateral weights on the torus, shape (neurons, neurons).

    They follow the thesis's equation 4.4, with a = b = 3.
    """
    gap = np.abs(_CELLS[:, None] - _CELLS)
    squared = (np.minimum(gap, _SIDE - gap) ** 2).sum(axis=-1) / (2 * radius**2)
    return np.where(squared > 0, 4 * np.exp(-squared) - 3 * np.exp(-squared / 9), 0)


def _show(
    episodes: Episodes, weights: Floats, patterns: Floats, a_plus: float = 0.0, a_minus: float = 0.0
) -> None:
    """Run one episode of patterns. Learning is off unless its amplitudes are given."""
    gap = np.abs(patterns[:, :, None] - _CENTRES).reshape(len(patterns), -1)
    currents = 0.516 + 0.027 * np.exp(-(np.minimum(gap, 1 - gap) ** 2) / (2 * 0.3**2))
    plastic, drive = episodes["plastic"], episodes["inputs"].namespace["drive"]
    episodes.run(
        {drive: currents, plastic.w: weights, plastic.a_plus: a_plus, plastic.a_minus: a_minus}
    )


def _score(episodes: Episodes, weights: Floats) -> float:
    """Return the map error E_MDS of a map with these weights, on the test patterns. 0 is best."""
    _show(episodes, weights, _PATTERNS)
    neurons, ticks = episodes.spikes("map_spikes")
    _, beats = episodes.spikes("pacemaker_spikes")
    reach = 10 * TICKS_PER_MS  # a volley and its answer lie within this of the beat that ends it
    first = np.full((len(_PATTERNS), _GRID.size), SILENT)
    for pattern, row in enumerate(first):
        beat = beats[beats < (pattern + 1) * _STEP_MS * TICKS_PER_MS - reach][-1]
        heard = np.flatnonzero(np.abs(ticks - beat) < reach)[::-1]
        row[neurons[heard]] = ticks[heard]
    return e_mds(_GRID, _PATTERNS, find_winners(_GRID, first))


def _draw(spikes: dict[str, tuple[Ints, Ints]], weights: Floats, errors: Floats) -> bytes:
    """Return a PNG of a raster, a typical map's weights, and all maps' errors."""
    with new_figure("The thesis's spiking map", 10, 3.2) as figure:
        raster, matrix, scores = figure.subplots(1, 3, width_ratios=(3, 3, 2))
        base = 0
        for (name, (neurons, ticks)), colour, rows in zip(
            spikes.items(), (ACCENT, WARM, INK), (23, 4, 0), strict=True
        ):
            shown = np.abs(ticks * TICK_MS - _STEP_MS) < 55
            raster.plot(
                ticks[shown] * TICK_MS, base + neurons[shown], ".", ms=2.5, c=colour, label=name
            )
            base += rows
        raster.set(
            title="Spikes as the pattern changes",
            xlabel="time (ms)",
            ylabel="neuron",
            ylim=(-2, 145),
        )
        raster.legend(
            ncols=3,
            loc="upper center",
            handletextpad=0,
            markerscale=3,
            columnspacing=0.5,
            borderpad=0,
        )
        image = matrix.imshow(weights.reshape(2 * _SIDE, -1), aspect="auto", cmap="Blues")
        matrix.set(title="Weights of the median map", xlabel="map neuron", ylabel="input")
        matrix.set_yticks([0, 9, 19])
        figure.colorbar(image)
        scores.plot(["before", "after"], errors.T, "o-", color=MUTED, ms=3, linewidth=0.6)
        scores.axhline(TORUS_E_MDS.value, color=WARM, label="published")
        scores.set(title="E_MDS of each map", xlim=(-0.3, 1.3), ylim=(0, None))
        scores.legend(loc="upper right")
        return to_png(figure)
