"""What the map's neurons stand for, read from their synapses."""

import numpy as np

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Int32s
from somchip.som.distribution import even_grid
from somchip.som.network import FEEDFORWARD
from somchip.som.scores import length
from somchip.som.spec import Grid, Spec


def weight_matrix(deployment: Deployment, states: Int32s, per_input: int) -> Floats:
    """Plastic states from 0 to 1, shape (map neurons, inputs), as means over synapses."""
    synapses = deployment.plastic[FEEDFORWARD]
    sums = np.zeros((synapses.post.max() + 1, synapses.pre.max() + 1))
    np.add.at(sums, (synapses.post, synapses.pre), states.flat[deployment.named_states])
    return sums / (WHOLE * per_input)


def prototypes(spec: Spec, weights: Floats) -> Floats:
    """The centre of mass of each bank's weights, from 0 to 1, shape (map neurons, dimensions)."""
    centres = even_grid(spec.bank, 1).ravel()
    banks = weights.reshape(len(weights), -1, centres.size) + 1e-9  # an empty bank means 0.5
    if spec.circular:
        turns = np.angle((banks * np.exp(2j * np.pi * centres)).sum(axis=2)) / (2 * np.pi)
        return np.asarray(turns % 1)
    return np.asarray((banks * centres).sum(axis=2) / banks.sum(axis=2))


def neighbours(grid: Grid) -> list[tuple[int, int]]:
    """Every two neurons that stand side by side."""
    index = np.arange(grid.size).reshape(grid.shape)
    pairs: list[tuple[int, int]] = []
    for axis, side in enumerate(grid.shape):
        here = np.arange(side if grid.wrap and side > 2 else side - 1)
        ends = (index.take(at, axis, mode="wrap").ravel().tolist() for at in (here, here + 1))
        pairs.extend(zip(*ends, strict=True))
    return pairs


def u_matrix(spec: Spec, points: Floats) -> Floats:
    """Each neuron's mean distance to its neighbours, given the prototypes of all."""
    ends = np.array(neighbours(spec.map)).T
    gaps = length(points[ends[0]] - points[ends[1]], spec.circular)
    return np.bincount(ends.ravel(), np.tile(gaps, 2)) / np.bincount(ends.ravel())
