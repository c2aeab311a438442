"""Fitting a graph's last layer to one instance's own spikes, as a read-out on the host.

The layers before it stay on the chip as they are. Whatever mismatch does to their spikes, it does
in every run, so a linear classifier of their spike counts can learn to allow for it.

An *instance* is one fabricated board, with mismatch of its own.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from somchip.adaptation.new_graph import is_plain_spikes, new_graph
from somchip.hwmodel.records import Floats, Ints
from somchip.importers.nir.importing import ImportedGraph
from somchip.importers.nir.layers import Signal

#: The inverse strengths of regularisation among which cross-validation chooses.
_REGULARISATIONS = (0.01, 0.05, 0.3, 2.0)
_FOLDS = 3


def heard_layers(imported: ImportedGraph) -> tuple[dict[str, Signal], list[str]]:
    """Return the layers that stay on the chip, and the names of those that feed the read-out.

    The first maps each layer's name to its input weights. The read-out replaces the spiking output
    layer, unless that is alone, feeds another layer, or is already read out on the host.
    """
    model, last = imported.model, imported.output
    layers = {each.name: each.layer.signal for each in model.spiking}
    senders = [name for name in layers[last].weights if name in layers and name != last]
    feeds_others = any(last in signal.weights for name, signal in layers.items() if name != last)
    if model.integrators or not is_plain_spikes(model.output):  # the host reads it out already
        signals = [model.output, *(each.layer.signal for each in model.integrators)]
        return layers, [name for name in layers if any(name in each.weights for each in signals)]
    if senders and not feeds_others:
        return {name: signal for name, signal in layers.items() if name != last}, senders
    return layers, [*senders, last]


def heard_neurons(imported: ImportedGraph) -> int:
    """Return how many neurons feed the read-out."""
    return sum(map(imported.network.size, heard_layers(imported)[1]))


def with_readout(imported: ImportedGraph, weights: Floats, bias: Floats) -> Any:
    """Return the NIR graph with a read-out in place of its last layer.

    `weights` has the shape (classes, neurons that feed the read-out), and `bias` is for one step.
    """
    layers, heard = heard_layers(imported)
    edges = np.cumsum([layers[name].bias.size for name in heard])[:-1]
    matrices = map(sparse.csr_array, np.split(weights, edges, axis=1))
    return new_graph(imported, layers, Signal(dict(zip(heard, matrices, strict=True)), bias))


def features(imported: ImportedGraph, counts: Mapping[str, Ints]) -> Floats:
    """Return the total spikes of each neuron that feeds the read-out, shape (samples, neurons).

    `counts` has each layer's spike counts, shape (samples, bins, neurons).
    """
    heard = heard_layers(imported)[1]
    return np.hstack([counts[name].sum(axis=1) for name in heard], dtype=np.float64)


def fit_readout(counts: Floats, labels: Ints, classes: int) -> tuple[Floats, Floats]:
    """Return the weights (classes, neurons) and the bias of a logistic regression on the counts.

    A class that has no sample gets a score that never wins.
    """
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV, KFold

    # A neuron that hardly ever fires is not scaled up, or its rare spikes would decide alone.
    centre, scale = counts.mean(axis=0), np.maximum(counts.std(axis=0), 0.5)
    search = GridSearchCV(
        LogisticRegression(max_iter=300), {"C": _REGULARISATIONS}, cv=KFold(_FOLDS)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of slow convergence, which the held-out score shows
        model = search.fit((counts - centre) / scale, labels).best_estimator_
    slopes = model.coef_ / scale
    offsets = model.intercept_ - slopes @ centre
    if len(model.classes_) == 2:  # scikit-learn then gives only the second class's lead
        slopes, offsets = np.vstack([-slopes, slopes]), np.concatenate([-offsets, offsets])
    weights = np.tile(slopes.mean(axis=0), (classes, 1))
    bias = np.full(classes, offsets.mean() - 1)
    weights[model.classes_], bias[model.classes_] = slopes, offsets
    return weights, bias
