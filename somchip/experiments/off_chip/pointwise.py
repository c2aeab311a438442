"""Kohonen's pointwise organising projections: a linear layer orders itself with no winner.

The output is y = w x. A chemical spreads from it, z = g * y with g(d) = 1 / (1 + d / 10), and
gates learning through u = max(0, exp(4 z) - 12):

    w += learning_rate / (1 + 0.004 t) * (1 + beta * w) * u * x

z is scaled to a maximum of 1, u to a sum of 1, and each neuron's weights to length 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field

from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Record
from somchip.report.claims import Findings, at_least, at_most, provided
from somchip.report.style import new_figure, to_png

SOURCE = "T. Kohonen, Pointwise organizing projections, Helsinki University of Technology"
QUICK: dict[str, Any] = {"steps": 5000, "maps": 3}

_SIZE, _BORDER, _ROUGH_WIDTH = 50, 3, 10.0
_UNITS = np.arange(_SIZE)

_CHOICES = {
    "pos": "Printed as a step; we read it as max(0, x), since the text wants u to keep rising.",
    "borders": "The output is extended by repeating its end values.",
    "rough order": f"Random weights under a Gaussian band, {_ROUGH_WIDTH:g} units wide. "
    "Refinement starts the schedules of rate and peak width afresh.",
    "measures": "The paper shows only pictures. Order is the size of the correlation between "
    "input and output position, and a field's width is the deviation of its input positions, "
    "both weighted by the squared weights. We give medians over maps.",
}


class Parameters(Record):
    """The paper's values. Refinement and the controls run for twice `steps`."""

    steps: int = Field(default=25_000, ge=1, le=500_000)
    maps: int = Field(default=7, ge=1, le=100)
    learning_rate: float = Field(default=1.0, ge=0, le=100)
    beta: float = Field(default=100.0, ge=0, le=10_000)


def run(parameters: Parameters, seed: int, progress: Progress = quiet) -> Findings:
    """Learn from peaks and from noise, from disorder and from a rough order; return the
    findings.
    """
    p, rng = parameters, np.random.default_rng(seed)

    def peaks(most: int) -> Callable[[int], Floats]:
        """Return a function that gives a step's inputs, shape (maps, inputs).

        Each input is the sum of 1 to `most` Gaussian peaks, which narrow as the steps go on.
        """

        def draw(step: int) -> Floats:
            width = 2 + 10 / (1 + 0.002 * step)
            places = rng.uniform(0, _SIZE - 1, (p.maps, most, 1))
            used = np.arange(most)[:, None] <= rng.integers(most, size=(p.maps, 1, 1))
            return np.asarray((used * np.exp(-((_UNITS - places) ** 2) / (2 * width**2))).sum(1))

        return draw

    def noise(_: int) -> Floats:
        """Return uniform random inputs, shape (maps, inputs)."""
        return rng.random((p.maps, _SIZE))

    def train(task: str, first: Floats, inputs: Callable[[int], Floats], steps: int) -> Floats:
        """Return the weights after learning from `first`, shape (maps, outputs, inputs)."""
        weights, spread = first.copy(), _spread()
        for step in range(steps):
            _learn(weights, inputs(step), spread, p.learning_rate / (1 + 0.004 * step), p.beta)
            progress(task, step + 1, steps)
        return weights

    random = _unit(rng.random((p.maps, _SIZE, _SIZE)))
    rough = _unit(random * np.exp(-((_UNITS[:, None] - _UNITS) ** 2) / (2 * _ROUGH_WIDTH**2)))
    panels = {
        "Random start": random,
        "then 1 to 3 peaks": train("Ordering", random, peaks(3), p.steps),
        "or noise": train("Noise from disorder", random, noise, 2 * p.steps),
        "Rough order": rough,
        "then 1 to 10 peaks": train("Refining", rough, peaks(10), 2 * p.steps),
        "or noise ": train("Noise from rough order", rough, noise, 2 * p.steps),
    }
    orders = np.array([[_order(each) for each in maps] for maps in panels.values()])
    _, ordered, noisy, _, refined, _ = np.median(orders, axis=1)
    *_, start, narrow, wide = (np.median(_widths(maps)) for maps in panels.values())
    ordering = at_least("order from a random start", "a pointwise map", ordered, 0.95)
    refining = at_most("width of rough fields, after over before", "refined", narrow / start, 0.5)
    refining = provided(refining, "with order over 0.95", bool(refined > 0.95))
    no_order = at_most("order from a random start, on noise", "no order", noisy, 0.5)
    no_refining = at_least("width of rough fields, on noise", "not refined", wide / start, 0.9)
    claims = (
        ordering,
        refining,
        provided(no_order, "where peaks give order", ordering.holds),
        provided(no_refining, "where peaks refine", refining.holds),
    )
    shown = np.argsort(orders, axis=1)[:, (p.maps - 1) // 2]
    medians = {title: maps[i] for (title, maps), i in zip(panels.items(), shown, strict=True)}
    return Findings(claims, _draw(medians), _CHOICES)


def _spread() -> Floats:
    """Return the matrix that spreads the output y into the chemical z, with the borders
    folded in.
    """
    extended = np.arange(-_BORDER, _SIZE + _BORDER)
    kernel = 1 / (1 + np.abs(extended[:, None] - _UNITS) / 10)
    return np.asarray(np.eye(_SIZE)[:, extended.clip(0, _SIZE - 1)] @ kernel)


def _learn(weights: Floats, x: Floats, spread: Floats, rate: float, beta: float) -> None:
    """Apply one step of the rule to `weights` (maps, outputs, inputs) in place, for x (maps,
    inputs).
    """
    z = (weights @ x[:, :, None])[:, :, 0] @ spread
    u = np.maximum(0, np.exp(4 * z / z.max(axis=1, keepdims=True)) - 12)
    u *= rate / u.sum(axis=1, keepdims=True)
    weights += (1 + beta * weights) * u[:, :, None] * x[:, None]
    weights /= np.sqrt(np.einsum("moi,moi->mo", weights, weights))[:, :, None]


def _unit(weights: Floats) -> Floats:
    """Return the weights scaled to length 1 along the last axis."""
    return np.asarray(weights / np.linalg.norm(weights, axis=-1, keepdims=True))


def _order(weights: Floats) -> float:
    """Return the size of the correlation between input and output position, under
    squared weights.
    """
    moments = np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel() ** 2)
    return float(abs(moments[0, 1]) / np.sqrt(moments[0, 0] * moments[1, 1]))


def _widths(maps: Floats) -> Floats:
    """Return each map's mean width of receptive field: the standard deviation of input
    positions.
    """
    shares = maps**2
    return np.asarray(np.sqrt((shares @ _UNITS**2 - (shares @ _UNITS) ** 2).clip(0)).mean(axis=1))


def _draw(panels: dict[str, Floats]) -> bytes:
    """Return a PNG of the weight matrices."""
    with new_figure("Pointwise projections: weights of the median map", 7.5, 5.2) as figure:
        grid = figure.subplots(2, 3, sharex=True, sharey=True)
        for axes, (title, weights) in zip(grid.flat, panels.items(), strict=True):
            axes.imshow(weights, "Blues", vmin=0, interpolation="nearest")
            axes.set(title=title, xlabel="input", ylabel="output")
            axes.label_outer()
        return to_png(figure)
