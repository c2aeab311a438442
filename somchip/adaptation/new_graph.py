"""Writing an imported graph back as NIR, with new weights and with nothing left to be guessed.

The new graph has the same inputs and nodes of neurons, and one matrix between each two. Its
metadata declares the conventions under which it was read, and the design of its circuits, so that
importing it again gives the network that it was fitted to.
"""

from collections.abc import Mapping
from typing import Any

import nir
import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.importers.nir.conventions import METADATA_KEY
from somchip.importers.nir.graph import MAX_NUMBERS
from somchip.importers.nir.importing import ImportedGraph
from somchip.importers.nir.layers import Signal
from somchip.importers.nir.simulation import LayerDynamics

#: The parameters of each kind of neuron, with the defaults of those that older files lack.
_FIRING: dict[str, float | None] = {"r": None, "v_threshold": None, "v_reset": 0}
_PARAMETERS: dict[str, dict[str, float | None]] = {
    "IF": _FIRING,
    "LIF": _FIRING | {"tau": None, "v_leak": None},
    "CubaLIF": _FIRING | {"tau_syn": None, "tau_mem": None, "v_leak": None, "w_in": 1},
}


def new_graph(
    imported: ImportedGraph,
    layers: Mapping[str, Signal],
    output: Signal,
    floors: Mapping[str, float] | None = None,
) -> Any:
    """Return a `nir.NIRGraph` of some of a graph's layers.

    Args:
        layers: For each layer that is kept, the weights and the bias into it.
        output: The weighted sum of those layers' spikes that is the graph's output.
        floors: The floors that some layers are to declare.
    """
    _check_size([*layers.values(), output])
    graph = _Builder(reserved={*imported.model.inputs, *layers})
    for name, shape in imported.reading.layers.input_shapes.items():
        graph.add_input(name, shape)
    for each in (each for each in imported.model.spiking if each.name in layers):
        graph.nodes[each.name] = _neurons(each, (floors or {}).get(each.name, each.rules.floor))
        graph.add_signal(layers[each.name], each.name)
    end = graph.add("output", nir.Output(np.array([output.bias.size])))
    if is_plain_spikes(output):
        graph.edges.append((*output.weights, end))
    else:
        graph.add_signal(output, end)
    convention, design = imported.model.convention, imported.design
    rooms = {name: room for name, room in design.rooms.items() if name in layers}
    declared = {
        "framework": convention.framework,
        "stepping": "euler" if convention.euler else "exact",
        "file_step": convention.frame * convention.frames,
        "norm_input": convention.norm_input,
        "input_order": ",".join(imported.model.inputs),
        "design": design.replace(rooms=rooms).model_dump(mode="json"),
    }
    metadata = {"dt": convention.dt.ms / 1000, METADATA_KEY: declared}
    return nir.NIRGraph(graph.nodes, graph.edges, metadata=metadata, type_check=False)


def is_plain_spikes(signal: Signal) -> bool:
    """Return whether a signal is just the spikes of one layer, with no read-out on the host."""
    matrix, *others = signal.weights.values()
    square = matrix.shape[0] == matrix.shape[1] == matrix.count_nonzero()
    return bool(not others and square and (matrix.diagonal() == 1).all() and not signal.bias.any())


def _check_size(signals: list[Signal]) -> None:
    numbers = sum(m.shape[0] * m.shape[1] for each in signals for m in each.weights.values())
    if numbers > MAX_NUMBERS // 2:
        raise SomchipError(
            f"as plain matrices the graph has {numbers:,} weights; the limit of adapt is "
            f"{MAX_NUMBERS // 2:,}. Use smaller layers."
        )


def _neurons(each: LayerDynamics, floor: float | None) -> Any:
    """Return a layer's node of neurons, with all its rules in its metadata."""
    rules, kind = each.rules, each.layer.node.kind
    switches = ("reset_delay", "fire_at_threshold", "multispike", "input_delay")
    declared = {
        "reset": rules.reset,
        "refractory_steps": rules.refractory_steps or 0,
        **{key: bool(getattr(rules, key)) for key in switches},
        **({} if floor is None else {"floor": floor}),
        **({} if rules.bias is None else {"bias": np.array(rules.bias)}),
    }
    values = {
        key: each.layer.parameter(key, usual).copy() for key, usual in _PARAMETERS[kind].items()
    }
    return getattr(nir, kind)(**values, metadata={METADATA_KEY: declared})


class _Builder:
    """Collects the nodes and edges of a graph. New nodes get names that are not `reserved`."""

    def __init__(self, reserved: set[str]) -> None:
        self.nodes: dict[str, Any] = {}
        self.edges: list[tuple[str, ...]] = []
        self._reserved = reserved
        self._flattened: dict[str, str] = {}

    def add(self, wanted: str, node: Any) -> str:
        """Add a node, and return the name that it got."""
        while wanted in self._reserved or wanted in self.nodes:
            wanted += "_"
        self.nodes[wanted] = node
        return wanted

    def add_input(self, name: str, shape: tuple[int, ...]) -> None:
        """Add an Input, with a Flatten after it if it has several axes."""
        self.nodes[name] = nir.Input(np.array(shape))
        if len(shape) > 1:
            flat = self.add(f"{name}_flat", nir.Flatten({"input": np.array(shape)}, 0, -1))
            self._flattened[name] = flat
            self.edges.append((name, flat))

    def add_signal(self, signal: Signal, target: str) -> None:
        """Add a node of weights from each of a signal's senders. The first carries the bias."""
        for number, (sender, matrix) in enumerate(signal.weights.items()):
            weight, has_bias = matrix.toarray(), number == 0 and signal.bias.any()
            node = nir.Affine(weight, signal.bias.copy()) if has_bias else nir.Linear(weight)
            name = self.add(f"{sender}_to_{target}", node)
            self.edges += [(self._flattened.get(sender, sender), name), (name, target)]
