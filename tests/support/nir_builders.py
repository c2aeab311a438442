"""Small NIR graphs and their input."""

import nir
import numpy as np

import somchip
from somchip.importers.nir.checking import Reading
from somchip.importers.nir.conventions import ImportSettings
from somchip.importers.nir.graph import read_graph
from somchip.importers.nir.importing import Examples, import_graph
from somchip.importers.nir.layers import find_layers
from somchip.io.catalog import load_board


def neurons(kind, size, **changes):
    usual = {
        nir.LIF: {"tau": 0.01, "r": 1, "v_leak": 0},
        nir.CubaLIF: {"tau_mem": 0.01, "tau_syn": 0.002, "r": 1, "v_leak": 0},
        nir.IF: {"r": 100},
    }
    values = usual[kind] | {"v_threshold": 1} | changes
    return kind(**{key: np.ones(size) * value for key, value in values.items()})


def chain(*nodes):
    return nir.NIRGraph.from_list(*nodes, type_check=False)


def linear(weight=20, shape=(2, 3)):
    return nir.Linear(np.full(shape, float(weight)))


def rewired(graph, *edges, **nodes):
    return nir.NIRGraph(graph.nodes | nodes, [*graph.edges, *edges], type_check=False)


def ideal(graph, **settings):
    return somchip.compile(graph, board="ideal", settings=settings)


def trains(size, chance=0.02, ticks=3000, seed=0):
    return np.random.default_rng(seed).random((ticks, size)) < chance


def stepped(size, beta=0.9, alpha=None, threshold=1):
    """What snnTorch writes for `Leaky`, or with `alpha` for `Synaptic`."""
    with np.errstate(divide="ignore"):
        r = 1 / (1 - np.asarray(beta, float))
    if alpha is None:
        return neurons(nir.LIF, size, tau=1e-4 * r, r=r, v_threshold=threshold)
    w_in = 1 / (1 - alpha)
    keys = {"tau_mem": 1e-4 * r, "tau_syn": 1e-4 * w_in, "r": r, "w_in": w_in}
    return neurons(nir.CubaLIF, size, v_threshold=threshold, **keys)


def imported(graph, samples=None, board="ideal", **settings):
    read = read_graph(graph)
    reading = Reading(read, find_layers(read), ImportSettings(**settings))
    return import_graph(reading, load_board(board), None if samples is None else Examples(samples))
