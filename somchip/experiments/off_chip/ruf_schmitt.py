"""Ruf and Schmitt's spiking map: the first neuron to fire wins, and firing time sets the learning.

Input i fires earlier the larger its value s_i, and each spike starts a ramp of slope w in every
map neuron, so the neuron with the largest weighted sum fires first. Its spike hurries near neurons
and holds back far ones. A neuron that fires t after the first changes its weights by

    learning_rate * (window - t) / window * (s_i - w)
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from somchip.experiments.off_chip.episodes import Episodes, b2, compiled
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints, Record, Share
from somchip.report.claims import Findings, Published, at_least
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png
from somchip.tasks.map.scores import SILENT, e_mds, find_winners
from somchip.tasks.map.spec import Grid

SOURCE = (
    "B. Ruf and M. Schmitt, Self-organization of spiking neurons using action potential timing, "
    "IEEE Transactions on Neural Networks 9(3), 1998, as described in section 4.2.3 of "
    "T. Rumbell's PhD thesis, Plymouth University, 2013"
)
QUICK: dict[str, Any] = {"steps": 1000, "maps": 1}

_BANK, _WIDTH = 10, 0.3
_CENTRES = (np.arange(_BANK) + 0.5) / _BANK
_PATTERNS = _CENTRES[np.indices((_BANK, _BANK)).reshape(2, -1).T]
_EPISODE_STEPS = len(_PATTERNS)
_TICK_MS, _STEP_TICKS = 0.02, 300
_SPAN_MS, _THRESHOLD, _WINDOW_MS, _FINAL_RADIUS = 2.0, 4.5, 1.0, 0.8

_CHOICES = {
    "source": "We follow the thesis's account, which gives the rule but no constants.",
    "inputs": f"Ten Gaussians of width {_WIDTH} per dimension, scaled to length 1. An input fires "
    f"at (1 - s) x {_SPAN_MS:g} ms.",
    "neurons": "No leak, ramps for potentials, one spike a pattern, and a reset between patterns. "
    "After the last input all ramps have slope 1, as a reference input would arrange.",
    "weights": "Random at first, and brought back to length 1 per bank every 100 steps.",
    "lateral weights": "`lateral` x (radius - distance). All are lowered alike, as the radius "
    f"falls from half the map's side to {_FINAL_RADIUS}.",
    "learning": f"The window lasts {_WINDOW_MS:g} ms from the first spike. The rate falls "
    "linearly to zero.",
    "test": "The 100 pairs of tuning centres. The constants were tuned to order the map, not to "
    "match the published fall.",
}
_FALL = Published(0.8, None, "the account that we work from gives no constants, so ours differ")


class Parameters(Record):
    """`maps` maps of `side` x `side` neurons learn from `steps` patterns each."""

    side: int = Field(default=5, ge=2, le=10)
    steps: int = Field(default=4000, ge=100, le=100_000, multiple_of=_EPISODE_STEPS)
    maps: int = Field(default=12, ge=1, le=256)
    learning_rate: Share = 0.2
    lateral: float = Field(default=3.0, ge=0, le=1000)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Train maps on two-dimensional inputs, score each before and after, and return the
    findings.
    """
    p, rng = parameters, np.random.default_rng(seed)
    grid = Grid(shape=(p.side, p.side), wrap=False)
    cells = np.indices(grid.shape).reshape(2, -1).T
    gaps = cdist(cells, cells)
    winners = np.empty((p.maps, 2, len(_PATTERNS)), dtype=np.int64)
    progress("Training", 0, p.maps * p.steps)
    with compiled(lambda: _build(p), _EPISODE_STEPS * _STEP_TICKS * _TICK_MS) as episodes:
        for trial in range(p.maps):
            weights = _unit(rng.random((grid.size, 2, _BANK)))
            winners[trial, 0] = _winners(episodes, grid, weights)
            for done in range(0, p.steps, _EPISODE_STEPS):
                left = 1 - done / p.steps
                radius = _FINAL_RADIUS + (p.side / 2 - _FINAL_RADIUS) * left
                patterns = rng.choice(_PATTERNS, _EPISODE_STEPS)
                _show(
                    episodes, weights, patterns, p.learning_rate * left, p.lateral * (radius - gaps)
                )
                weights = _unit(np.reshape(episodes["plastic"].w[:], weights.shape))
                progress("Training", trial * p.steps + done + _EPISODE_STEPS, p.maps * p.steps)
            winners[trial, 1] = _winners(episodes, grid, weights)
    errors = np.array([[e_mds(grid, _PATTERNS, each) for each in pair] for pair in winners])
    fall = np.mean(1 - errors[:, 1] / errors[:, 0])
    claims = (at_least("fall in E_MDS, as a share of its first value, mean", _FALL, fall, 0.8),)
    typical = winners[np.argsort(errors[:, 1])[(p.maps - 1) // 2]]
    return Findings(claims, _draw(typical, errors, p.side), _CHOICES)


def _unit(banks: Floats) -> Floats:
    """Return the banks scaled to length 1 along the last axis."""
    return np.asarray(banks / np.linalg.norm(banks, axis=-1, keepdims=True))


def _build(p: Parameters) -> Any:
    """Return the Brian2 network of the inputs and the map."""
    clock = b2.Clock(_TICK_MS * b2.ms, name="ticks")
    step = _STEP_TICKS * clock.dt
    values = b2.TimedArray(np.zeros((_EPISODE_STEPS, 2 * _BANK)), step, name="value")
    inputs = b2.NeuronGroup(
        2 * _BANK,
        "s = value(t, i) : 1",
        threshold=f"t_in_timesteps % {_STEP_TICKS} == int((1 - s) * {_SPAN_MS / _TICK_MS})",
        reset="",
        namespace={"value": values},
        clock=clock,
        name="inputs",
    )
    sheet = b2.NeuronGroup(
        p.side**2,
        f"""dv/dt = (side + feed + int(late) * (1 - feed)) / ms : 1
        late = t_in_timesteps % {_STEP_TICKS} > {_SPAN_MS / _TICK_MS} : boolean
        feed : 1
        side : 1
        first : second
        fired : boolean""",
        threshold=f"v >= {_THRESHOLD} and not fired",
        reset="fired = True",
        method="euler",
        clock=clock,
        name="map",
    )
    sheet.run_regularly("v = 0; feed = 0; side = 0; fired = False; first = t + second", dt=step)
    lateral = b2.Synapses(
        sheet,
        sheet,
        "w : 1",
        on_pre="""side_post += w
            first_post = clip(first_post, 0 * ms, t)""",
        clock=clock,
        name="lateral",
    )
    plastic = b2.Synapses(
        inputs,
        sheet,
        "w : 1\nrate : 1 (shared)",
        on_pre="feed_post += w",
        on_post=f"w += rate * clip(1 - (t - first) / ({_WINDOW_MS} * ms), 0, 1) * (s_pre - w)",
        namespace={"value": values},
        clock=clock,
        name="plastic",
    )
    for synapses in (lateral, plastic):
        post, pre = np.indices((len(sheet), len(synapses.source))).reshape(2, -1)
        synapses.connect(i=pre, j=post)
    return b2.Network(inputs, sheet, lateral, plastic, b2.SpikeMonitor(sheet, name="spikes"))


def _show(
    episodes: Episodes, weights: Floats, patterns: Floats, rate: float, lateral: Floats
) -> None:
    """Run one episode of patterns, with these weights and this learning rate."""
    values = _unit(np.exp(-((patterns[:, :, None] - _CENTRES) ** 2) / (2 * _WIDTH**2)))
    episodes.run(
        {
            episodes["inputs"].namespace["value"]: values.reshape(len(patterns), -1),
            episodes["plastic"].w: weights.ravel(),
            episodes["plastic"].rate: rate,
            episodes["lateral"].w: lateral.ravel(),
        }
    )


def _winners(episodes: Episodes, grid: Grid, weights: Floats) -> Ints:
    """Return the neuron that fires first for each test pattern, or `SILENT`. Learning is off."""
    _show(episodes, weights, _PATTERNS, 0.0, np.zeros(grid.size**2))
    neurons, ticks = episodes.spikes("spikes")
    first = np.full((len(_PATTERNS), grid.size), SILENT)
    first[ticks // _STEP_TICKS, neurons] = ticks
    return find_winners(grid, first)


def _draw(winners: Ints, errors: Floats, side: int) -> bytes:
    """Return a PNG of a typical map's winners before and after, and of all maps' errors."""
    with new_figure("Ruf and Schmitt's spiking map", 9, 3.2) as figure:
        *planes, scores = figure.subplots(1, 3)
        for axes, title, won in zip(planes, ("before", "after"), winners, strict=True):
            row, column = np.divmod(won.reshape(_BANK, _BANK), side)
            colours = np.stack([row, np.full_like(row, side // 2), column], axis=-1) / side
            axes.imshow(colours.clip(0), origin="lower", extent=(0, 1, 0, 1))
            axes.set(title=f"Winner's place as a colour, {title}", xlabel="y", ylabel="x")
        scores.plot(["before", "after"], (errors / errors[:, :1]).T, "o-", c=MUTED, mfc=ACCENT)
        scores.axhline(0.2, color=WARM, label="published")
        scores.set(title="E_MDS over its first value", xlim=(-0.3, 1.3), ylim=(0, None))
        scores.legend(loc="lower left")
        return to_png(figure)
