"""Write CUBA layers as a NIR graph of CubaLIF nodes, and run that graph to check it.

*CUBA* neurons are current-based leaky integrate-and-fire neurons.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nir
import numpy as np

from somchip.exporters.cuba import CubaLayer, CubaNetwork, exact_decay
from somchip.exporters.cuba_map import cuba_map, settling_ms
from somchip.exporters.probes import MapProbes
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Bools, Ints
from somchip.hwmodel.units import TICK_MS
from somchip.importers.nir.conventions import METADATA_KEY, ImportSettings, recognise
from somchip.importers.nir.graph import NirGraph, read_graph
from somchip.importers.nir.layers import find_layers
from somchip.importers.nir.simulation import GraphModel, build_model
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import SILENT, find_winners
from somchip.tasks.map.spec import Grid

FORMAT = 1
_STEP_S = TICK_MS / 1000
_PATTERNS_AT_ONCE = 100

#: The name of each node: by the name of an input or a layer, by the two ends of some weights, and
#: for an output by its layer and None.
_Names = Mapping[Any, str]


def map_graph(run: Run, probes: MapProbes) -> NirGraph:
    """Return a map as a graph of one recurrent layer, with the test patterns in its metadata."""
    links = {(INPUT, MAP): "feedforward", (MAP, MAP): "lateral", (MAP, None): "output"}
    metadata = {
        "digest": run.digest,
        "map_shape": np.array(run.spec.map.shape),
        "map_wraps": run.spec.map.wrap,
        "settling_time": settling_ms(run.spec) / 1000,
        "test_latencies": probes.latencies,
        "test_winners": probes.winners,
    }
    return _graph(cuba_map(run, probes, exact_decay), {INPUT: INPUT, MAP: MAP, **links}, metadata)


def network_graph(cuba: CubaNetwork, stretch: int) -> tuple[NirGraph, _Names]:
    """Return a graph with a node for each population, and the names that the nodes were given.

    Each population that feeds no other gets an Output. If there is none, the last population does.
    """
    cuba = _rooted(cuba)
    links = [(sender, name) for name, layer in cuba.layers.items() for sender in layer.weights]
    feeding = {sender for sender, name in links if sender != name}
    ends = [name for name in cuba.layers if name not in feeding] or list(cuba.layers)[-1:]
    wanted: dict[Any, str] = {name: name for name in (*cuba.inputs, *cuba.layers)}
    wanted |= {link: "_to_".join(link) for link in links}
    wanted |= {(name, None): "output" if len(ends) == 1 else f"{name}_output" for name in ends}
    names: dict[Any, str] = {}
    for key, text in wanted.items():
        # A slash divides a path in the file, a dot one through subgraphs, and a comma a list.
        names[key] = _unused(re.sub(r"[./,]", "_", text), names.values())
    return _graph(cuba, names, {"stretch": stretch}), names


def _unused(name: str, taken: Any) -> str:
    """Return `name`, with underscores added until it is not in `taken`."""
    return _unused(f"{name}_", taken) if name in taken else name


def _rooted(cuba: CubaNetwork) -> CubaNetwork:
    """Return the network with every layer reachable from an input, as NIR tools need.

    A layer that no input reaches gets weights of 0 from one. Inputs that feed nothing are dropped,
    and one is added if none is left.
    """
    heard = {sender for layer in cuba.layers.values() for sender in layer.weights}
    inputs = {name: size for name, size in cuba.inputs.items() if name in heard}
    inputs, layers = inputs or {_unused("input", cuba.layers): 1}, dict(cuba.layers)
    (first, size), *_ = inputs.items()
    reached = set(inputs)
    while waiting := [name for name in layers if name not in reached]:
        name = next((name for name in waiting if reached & layers[name].weights.keys()), None)
        if name is None:
            layer = layers[name := waiting[0]]
            silent = {first: np.zeros((layer.bias.size, size))}
            layers[name] = replace(layer, weights=silent | layer.weights)
        reached.add(name)
    return CubaNetwork(inputs, layers, cuba.not_carried)


def _graph(cuba: CubaNetwork, names: _Names, metadata: dict[str, Any]) -> NirGraph:
    """Return the layers as a NIR graph, with a Linear or Affine node for each weight matrix."""
    nodes = {names[name]: nir.Input(np.array([size])) for name, size in cuba.inputs.items()}
    edges = []
    for name, layer in cuba.layers.items():
        nodes[names[name]] = _neurons(layer)
        for number, (sender, weights) in enumerate(layer.weights.items()):
            # Not as v_leak, which snnTorch refuses.
            biased = number == 0 and layer.bias.any()
            link = names[sender, name]
            nodes[link] = (
                nir.Affine(weights, layer.current_decay * layer.bias)
                if biased
                else nir.Linear(weights)
            )
            edges += [(names[sender], link), (link, names[name])]
        if output := names.get((name, None)):
            nodes[output] = nir.Output(np.array([layer.bias.size]))
            edges.append((names[name], output))
    common = {"somchip_format": FORMAT, "dt": _STEP_S, "not_carried": "\n".join(cuba.not_carried)}
    declared = {"framework": "snntorch", "reset": "zero"}
    if len(cuba.inputs) > 1:
        declared["input_order"] = ",".join(names[name] for name in cuba.inputs)
    if len(outputs := [names[name, None] for name in cuba.layers if (name, None) in names]) > 1:
        declared["output"] = outputs[-1]
    metadata = {**common, METADATA_KEY: declared, **metadata}
    graph: NirGraph = nir.NIRGraph(nodes, edges, metadata=metadata)
    return graph


def _neurons(layer: CubaLayer) -> Any:
    """Return a layer's neurons as a CubaLIF node."""
    # snnTorch takes only this form, in which a spike adds its weight to the current. The time
    # constants, here in steps, are those at which forward Euler decays as the chip does.
    ones = np.ones(layer.bias.size)
    w_in, r = ones / layer.current_decay, ones / layer.leak
    return nir.CubaLIF(
        tau_syn=w_in * _STEP_S,
        tau_mem=r * _STEP_S,
        r=r,
        w_in=w_in,
        v_leak=0 * ones,
        v_threshold=ones,
        v_reset=0 * ones,
    )


def write_graph(graph: Any, path: Path) -> list[str]:
    """Write an exported graph, and return its notes on what it does not carry."""
    nir.write(path, graph)
    return str(graph.metadata["not_carried"]).splitlines()


def _model(graph: NirGraph) -> GraphModel:
    """Read an exported graph as any graph is read, and return its floating-point model."""
    read = read_graph(graph)
    layers = find_layers(read)
    return build_model(layers, recognise(read, layers, ImportSettings()))


def graph_spikes(
    graph: NirGraph, names: _Names, inputs: Mapping[str, Bools], shape: tuple[int, ...]
) -> dict[str, Bools]:
    """Return each layer's spikes in an exported graph, by name, shape (probes, ticks, neurons)."""
    model, given = _model(graph), {names.get(name): each for name, each in inputs.items()}
    lines = [given.get(n, np.zeros((*shape, size), bool)) for n, size in model.inputs.items()]
    spikes = model.spikes(np.concatenate(lines, axis=2))
    return {name: spikes[node] > 0 for name, node in names.items() if node in spikes}


def imported_winners(
    graph: NirGraph, grid: Grid, inputs: MapProbes, progress: Progress = quiet
) -> Ints:
    """Run an exported map in floating point, and return its winner for each input."""
    (latencies, _, ticks), model, firsts = inputs, _model(graph), []
    # These are most of the work, and act only once the winner has fired.
    del model.spiking[0].layer.signal.weights[MAP]
    for start in range(0, len(latencies), _PATTERNS_AT_ONCE):
        progress("Trying the export", start, len(latencies))
        some = latencies[start : start + _PATTERNS_AT_ONCE, None]
        spikes = model.spikes(some == np.arange(ticks)[:, None])[MAP] > 0
        firsts.append(np.where(spikes.any(axis=1), spikes.argmax(axis=1), SILENT))
    return find_winners(grid, np.concatenate(firsts))
