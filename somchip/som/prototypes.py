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
    """Return the learned weights from 0 to 1, of the shape (map neurons, inputs).

    Each is the mean state of the `per_input` synapses from one input to one neuron.
    """
    synapses = deployment.plastic[FEEDFORWARD]
    sums = np.zeros((synapses.post.max() + 1, synapses.pre.max() + 1))
    np.add.at(sums, (synapses.post, synapses.pre), states.flat[deployment.named_states])
    return sums / (WHOLE * per_input)


def prototypes(spec: Spec, weights: Floats) -> Floats:
    """Return the point that each neuron stands for, of the shape (map neurons, dimensions).

    In each dimension it is the centre of mass of the weights from that dimension's inputs, from 0
    to 1.
    """
    centres = even_grid(spec.bank, 1).ravel()
    banks = weights.reshape(len(weights), -1, centres.size) + 1e-9  # an empty bank means 0.5
    if spec.circular:
        turns = np.angle((banks * np.exp(2j * np.pi * centres)).sum(axis=2)) / (2 * np.pi)
        return np.asarray(turns % 1)
    return np.asarray((banks * centres).sum(axis=2) / banks.sum(axis=2))


def neighbours(grid: Grid) -> list[tuple[int, int]]:
    """Return the index pairs of all neurons that stand side by side on the grid."""
    index = np.arange(grid.size).reshape(grid.shape)
    pairs: list[tuple[int, int]] = []
    for axis, side in enumerate(grid.shape):
        here = np.arange(side if grid.wrap and side > 2 else side - 1)
        ends = (index.take(at, axis, mode="wrap").ravel().tolist() for at in (here, here + 1))
        pairs.extend(zip(*ends, strict=True))
    return pairs


def u_matrix(spec: Spec, points: Floats) -> Floats:
    """Return the mean distance from each neuron's prototype to its neighbours' prototypes."""
    ends = np.array(neighbours(spec.map)).T
    gaps = length(points[ends[0]] - points[ends[1]], spec.circular)
    return np.bincount(ends.ravel(), np.tile(gaps, 2)) / np.bincount(ends.ravel())
