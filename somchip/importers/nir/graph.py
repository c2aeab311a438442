"""Read a NIR graph, from a file or from memory, as plain nodes and edges.

Subgraphs are flattened. A file is read directly as an HDF5 tree, because `nir.read` stops at the
first bad node without naming it, and its checks change from release to release.

A file lists its nodes by name, and a graph in memory in the order in which they were added. Neither
may change a result, so the nodes are put in an order that follows from their parameters and edges.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, explaining
from somchip.hwmodel.records import Floats
from somchip.io.files import file_size
from somchip.mapping.connect import MAX_CONNECTIONS

NEWEST_MAJOR_VERSION = 1
MAX_NUMBERS = 1 << 26
MAX_ENTRIES = 20_000

#: The parameters that tell nodes apart when they are put in order.
_PARAMETERS = (
    *("shape", "weight", "bias", "scale", "stride", "kernel_size"),
    *("tau", "tau_mem", "tau_syn", "r", "w_in", "v_threshold", "v_leak", "v_reset"),
)
#: Nodes that look the same up to so many edges away keep the order in which they came.
_ORDERING_ROUNDS = 8

_DAMAGE = (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError, MemoryError)


@runtime_checkable
class NirGraph(Protocol):
    """The part of `nir.NIRGraph` that we use, so that a type check need not import nir."""

    nodes: Any
    edges: Any

    def to_dict(self) -> dict[str, Any]:
        """Return the graph as nested dictionaries, in the layout of a NIR file."""


@dataclass(frozen=True, eq=False)
class Node:
    """One node of a graph. The Input and Output nodes of a subgraph have the kind ``Identity``.

    Attributes:
        kind: Its NIR type, such as ``LIF``.
        fields: Its parameters by name, as the file holds them.
    """

    name: str
    kind: str
    fields: Mapping[str, Any]

    def numbers(self, key: str, default: float | None = None) -> Floats:
        """Return a parameter as an array of finite floats.

        Older files lack parameters that have a default.
        """
        if (given := self.fields.get(key, default)) is None:
            raise self.error(f"has no '{key}'. Write the graph again with nir.write.")
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or not values.size:
            raise self.error(f"has no real numbers in '{key}'.")
        if (bad := values[~np.isfinite(values)]).size:
            raise self.error(f"has {bad[0]} in '{key}'. Every parameter must be finite.")
        return values.astype(np.float64)

    def each(self, key: str, shape: tuple[int, ...], default: float | None = None) -> Floats:
        """Return a parameter as a flat array with one value for each element of `shape`.

        The file may give one number for all elements, or one for each channel.
        """
        values, size = self.numbers(key, default), math.prod(shape)
        if values.size in (1, size):
            return np.broadcast_to(values.ravel(), size)
        try:
            return np.broadcast_to(values, shape).ravel()
        except ValueError:
            found = counted(values.size, "number")
            raise self.error(f"has {found} in '{key}', but needs {size:,}.") from None

    def error(self, problem: str) -> SomchipError:
        """Return an error whose message starts with this node's name and kind."""
        return SomchipError(f"node '{self.name}' ({self.kind}) {problem}")


@dataclass(frozen=True, eq=False)
class Graph:
    """A flattened graph: its nodes by name, and for each node the names of those that feed it."""

    nodes: dict[str, Node]
    feeders: dict[str, list[str]]
    metadata: Mapping[str, Any]
    #: The names in the order in which the user's graph lists its nodes.
    listed: tuple[str, ...] = ()


def read_graph(source: NirGraph | Path) -> Graph:
    """Return the graph in a file of any NIR version so far, or in a `nir.NIRGraph`."""
    if isinstance(source, Path):
        file_size(source)
        with explaining("read", source):  # h5py would not say that it lacks the permission
            source.open("rb").close()
    try:
        tree = _read_tree(source) if isinstance(source, Path) else source.to_dict()
        if tree["type"] != "NIRGraph":
            raise SomchipError(f"it holds a lone {tree['type']} node. Put that in a NIRGraph.")
        graph = Graph({}, {}, dict(tree.get("metadata", {})))
        _add(graph, tree, "")
        _check_weights(graph)
        graph = _in_canonical_order(graph)
    except SomchipError as error:
        reason = str(error)
    except _DAMAGE:
        reason = "it is damaged, cut off, or of another kind."
    else:
        return graph
    what = f"'{source}'" if isinstance(source, Path) else "this"
    raise SomchipError(f"cannot open {what} as a NIR graph: {reason}")


def _read_tree(path: Path) -> Any:
    """Return the graph in an HDF5 file as nested dictionaries. Links and huge files are refused."""
    import h5py

    if not h5py.is_hdf5(path):
        found = "is not an HDF5 file" if path.stat().st_size else "is empty"
        raise SomchipError(f"it {found}. Write one with nir.write.")
    entries = numbers = 0

    def read(group: Any, key: str) -> Any:
        """Return one entry of an HDF5 group: a dictionary for a group, or else its value."""
        nonlocal entries, numbers
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise KeyError(key)
        item = group[key]
        is_group = isinstance(item, h5py.Group)
        entries, numbers = entries + 1, numbers + (0 if is_group else math.prod(item.shape))
        for count, limit, what in (
            (entries, MAX_ENTRIES, "nodes and parameters"),
            (numbers, MAX_NUMBERS, "numbers"),
        ):
            if count > limit:
                raise SomchipError(f"it holds over {limit:,} {what}, the limit. Split the graph.")
        if is_group:
            return {name: read(item, name) for name in item}
        if item.external or item.is_virtual:
            raise KeyError(key)
        return _text(item[()])

    with h5py.File(path, "r") as file:
        version = str(read(file, "version")) if "version" in file else ""
        major = version.partition(".")[0]
        if major.isdecimal() and int(major) > NEWEST_MAJOR_VERSION:
            raise SomchipError(
                f"it is NIR {version}, and this somchip reads up to {NEWEST_MAJOR_VERSION}.x. "
                "Upgrade somchip, or write the graph with an older nir."
            )
        return read(file, "node")


def _text(value: Any) -> Any:
    """Return bytes decoded as text, and any other value unchanged."""
    return value.decode() if isinstance(value, bytes) else value


def _add(graph: Graph, tree: Mapping[str, Any], prefix: str) -> None:
    """Add the nodes and edges of `tree` to `graph`, with `prefix` before their names."""
    for key, fields in tree["nodes"].items():
        name, kind = prefix + key, str(fields["type"])
        if kind == "NIRGraph":
            _add(graph, fields, f"{name}.")
            continue
        if name in graph.nodes:
            raise SomchipError(f"two nodes are called '{name}'. Rename one.")
        inner_end = prefix and kind in ("Input", "Output")
        if kind == "Delay" and not np.any(fields["delay"]):
            kind = "Identity"
        graph.nodes[name] = Node(
            name, "Identity" if inner_end else kind, _finite_time_constants(fields)
        )
        graph.feeders[name] = []
    for edge in tree["edges"]:
        source, target = (
            _edge_end(graph, tree, prefix, _text(key), port)
            for key, port in zip(edge, ("Output", "Input"), strict=True)
        )
        if source in graph.feeders[target]:
            raise SomchipError(f"the edge from '{source}' to '{target}' is given twice. Keep one.")
        graph.feeders[target].append(source)


def _check_weights(graph: Graph) -> None:
    """Refuse a matrix with more weights than a network can have, before any work is done on it."""
    for node in graph.nodes.values():
        weight = np.asarray(node.fields.get("weight", ()))
        if weight.size > MAX_CONNECTIONS and (count := np.count_nonzero(weight)) > MAX_CONNECTIONS:
            raise node.error(
                f"has {count:,} weights that are not 0; the limit is {MAX_CONNECTIONS:,} "
                "connections. Prune it, or use smaller layers."
            )


def _in_canonical_order(graph: Graph) -> Graph:
    """Return the graph with its nodes and feeders sorted by a hash that no name goes into.

    A node's hash starts from its parameters, and takes in those of its neighbours in each round.
    """
    fed = fed_by(graph)
    hashes = {name: _parameter_hash(node) for name, node in graph.nodes.items()}
    for _ in range(_ORDERING_ROUNDS):
        if len(set(hashes.values())) == len(hashes):
            break
        around = {
            name: [sorted(hashes[n] for n in side[name]) for side in (graph.feeders, fed)]
            for name in hashes
        }
        hashes = {n: hashlib.sha256(f"{hashes[n]}{around[n]}".encode()).hexdigest() for n in hashes}
    names = sorted(hashes, key=hashes.__getitem__)
    feeders = {name: sorted(graph.feeders[name], key=hashes.__getitem__) for name in names}
    nodes = {name: graph.nodes[name] for name in names}
    return Graph(nodes, feeders, graph.metadata, listed=tuple(graph.nodes))


def fed_by(graph: Graph) -> dict[str, list[str]]:
    """Return, for each node's name, the names of the nodes that it feeds."""
    fed: dict[str, list[str]] = {name: [] for name in graph.nodes}
    for name, feeders in graph.feeders.items():
        for feeder in feeders:
            fed[feeder].append(name)
    return fed


def _parameter_hash(node: Node) -> str:
    """Return a hex hash of a node's kind and of its parameters as float32."""
    digest = hashlib.sha256(node.kind.encode())
    for key in () if node.kind == "Output" else _PARAMETERS:
        values = np.asarray(node.fields.get(key, ()))
        if values.dtype.kind in "biuf":
            with np.errstate(all="ignore"):
                digest.update(np.ravel(values).astype("<f4").data)
    return digest.hexdigest()


def _finite_time_constants(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a node's fields with infinite 'tau' and 'r' replaced by very large numbers.

    snnTorch writes infinities for a neuron that does not leak. The large numbers behave the same.
    """
    key = "tau" if "tau" in fields else "tau_mem"
    tau, r = np.asarray(fields.get(key, 0)), np.asarray(fields.get("r", 0))
    if tau.dtype.kind != "f" or r.dtype.kind != "f" or tau.shape != r.shape:
        return fields
    endless = np.isposinf(tau) & np.isposinf(r)
    return {**fields, key: np.where(endless, 1e5, tau), "r": np.where(endless, 1e9, r)}


def _edge_end(graph: Graph, tree: Mapping[str, Any], prefix: str, key: str, port: str) -> str:
    """Return the name of the node at one end of an edge.

    An edge that names a subgraph means its only Input or Output.
    """
    if prefix + key in graph.nodes:
        return prefix + key
    if key not in tree["nodes"]:
        raise SomchipError(f"an edge names '{prefix}{key}', but there is no such node.")
    ports = [name for name, node in tree["nodes"][key]["nodes"].items() if node["type"] == port]
    if len(ports) != 1:
        raise SomchipError(
            f"subgraph '{prefix}{key}' has {len(ports)} {port} nodes, so an edge must say which "
            f"it means, as in '{key}.{ports[0] if ports else port.lower()}'."
        )
    return f"{prefix}{key}.{ports[0]}"
