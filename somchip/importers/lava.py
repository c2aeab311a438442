"""Read a network of Lava's stock processes into a NIR graph, which the one importer then takes.

No runtime is needed: the graph is walked through its ports, and the values are those that the
processes were constructed with. In a step, Lava's neuron does::

    u = (1 - du) * u + weights @ (the spikes of the step before)
    v = (1 - dv) * v + u + bias

and it fires and resets to 0 if ``v > vth``. That is snnTorch's arithmetic, with every connection a
step late, and the graph's metadata says so.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from somchip.hwmodel.errors import SomchipError, a_type, counted, warn
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import Time
from somchip.importers.nir.conventions import METADATA_KEY, ImportSettings
from somchip.importers.nir.graph import MAX_NUMBERS, NirGraph
from somchip.io.catalog import is_lava_process

#: The role of each Process that is read, by its module in ``lava.proc`` and its class.
_ROLES = {
    "lif.process.LIF": "neurons",
    "lif.process.LIFRefractory": "neurons",
    "dense.process.Dense": "connection",
    "sparse.process.Sparse": "connection",
    "io.source.RingBuffer": "source",
    "io.injector.Injector": "source",
    "io.dataloader.SpikeDataloader": "source",
    "io.sink.RingBuffer": "sink",
    "io.extractor.Extractor": "sink",
    "io.sink.Read": "observer",
    "monitor.process.Monitor": "observer",
}
#: In fixed point, a decay is a share of this, and v has six more bits than a weight or vth.
_WHOLE_DECAY, _EXTRA_BITS = 4096, 6
#: The leak that stands for none, where NIR needs a time constant.
_NO_LEAK = 1e-9


def from_lava(
    process: Any, dt: Time | str = "1 ms", *, floating_point: bool | None = None
) -> NirGraph:
    """Return the Lava network that `process` is part of, as a `nir.NIRGraph`.

    It reads ``LIF``, ``LIFRefractory``, ``Dense`` and ``Sparse``. A source such as a
    ``RingBuffer``, or a connection that nothing feeds, becomes an Input. Nodes keep the names of
    their processes. Whatever the chip has no counterpart for is refused, all at once.

    Args:
        process: Any Process of the network.
        dt: How long a Lava step lasts. Lava itself does not say.
        floating_point: Whether the network is meant for Lava's ``floating_pt`` models, or for its
            ``fixed_pt`` ones. By default, it is in fixed point if a `du` or `dv` is above 1.
    """
    if not is_lava_process(process):
        raise SomchipError(f"from_lava takes a Lava Process, not {a_type(process)}.")
    import nir
    from lava.magma.compiler.compiler_graphs import find_processes

    step_s = (ImportSettings(dt=Time(dt)).dt or Time(dt)).ms / 1000
    processes = sorted(find_processes(process), key=lambda each: each.id)
    neurons = [each for each in processes if _role(each) == "neurons"]
    fixed = _is_fixed_point(processes) if floating_point is None else not floating_point
    problems = [f"{_label(each)} {text}" for each in processes for text in _problems(each, fixed)]
    if problems:
        listed = "".join(f"\n- {problem}." for problem in problems)
        raise SomchipError(f"this Lava network cannot go onto the chip:{listed}")
    if not neurons:
        raise SomchipError("this Lava network has no LIF or LIFRefractory to put onto the chip.")

    graph = _GraphBuilder(step_s, fixed)
    for each in neurons:
        graph.add_neurons(each)
    for each in processes:
        graph.add_connections(each)
    outputs = graph.add_outputs(processes, process)
    declared: dict[str, Any] = {"framework": "snntorch", "reset": "zero", "file_step": step_s}
    if len(graph.inputs) > 1:
        declared["input_order"] = ",".join(graph.inputs)
    if len(outputs) > 1:
        declared["output"] = outputs[-1]
    metadata = {"dt": step_s, METADATA_KEY: declared}
    made: NirGraph = nir.NIRGraph(graph.nodes, graph.edges, metadata=metadata)
    return made


class _GraphBuilder:
    """Collects the NIR nodes and edges of processes that have been checked."""

    def __init__(self, step_s: float, fixed: bool) -> None:
        import nir

        self._nir, self._step_s, self._fixed = nir, step_s, fixed
        self.nodes: dict[str, Any] = {}
        self.edges: list[tuple[str, str]] = []
        self.inputs: list[str] = []
        #: The node of each Process, and of each port that stands for an Input.
        self._names: dict[Any, str] = {}

    def add_neurons(self, process: Any) -> None:
        """Add an IF, LIF or CubaLIF node, whichever is the simplest that holds the process."""
        nir, step, ones = self._nir, self._step_s, np.ones(process.s_out.size)
        du, dv = _decays(process, self._fixed)
        bias = _values(process, "bias_mant")
        if self._fixed:
            bias = np.floor(np.trunc(bias) * 2 ** _values(process, "bias_exp")) / 2**_EXTRA_BITS
        feeders = _feeders(process.a_in)
        rules: dict[str, Any] = {"input_delay": any(_role(p.process) != "source" for p in feeders)}
        if steps := process.proc_params.get("refractory_period", 0):
            rules["refractory_steps"] = int(steps)
        # Without a leak, no resting potential can stand for the bias.
        leaks, leak = bool((dv > 0).all()), np.maximum(dv, _NO_LEAK)
        if bias.any() and not leaks:
            rules["bias"] = bias
        keys = {"v_threshold": _values(process, "vth"), "v_reset": 0 * ones}
        keys["metadata"] = {METADATA_KEY: rules}  # type: ignore[assignment]
        leaky = {"r": 1 / leak, "v_leak": bias / leak * leaks, **keys}
        if feeders and (du < 1).any():
            node = nir.CubaLIF(tau_syn=step / du, tau_mem=step / leak, w_in=1 / du, **leaky)
        elif dv.any():
            node = nir.LIF(tau=step / leak, **leaky)
        else:
            node = nir.IF(r=ones / step, **keys)
        self._names[process] = self._add(_own_name(process, "lif"), node)

    def add_connections(self, process: Any) -> None:
        """Add the Linear nodes of a connection, or of a source that feeds neurons directly."""
        if _role(process) == "connection" and _targets(process):
            (port,) = _feeders(process.s_in) or [process.s_in]
            name = self._add(_own_name(process, "dense"), self._nir.Linear(self._weights(process)))
            self._names[process] = name
            self.edges.append((self._sender(port), name))
            self.edges += [
                (name, self._names[t]) for t in _targets(process) if _role(t) == "neurons"
            ]
        elif _role(process) == "neurons":
            for port in (p for p in _feeders(process.a_in) if _role(p.process) == "source"):
                weight = next(iter(_source_values(port.process)), 1.0)
                name = self._add("direct", self._nir.Linear(weight * np.eye(port.size)))
                self.edges += [(self._sender(port), name), (name, self._names[process])]

    def add_outputs(self, processes: list[Any], given: Any) -> list[str]:
        """Add an Output for all that a sink reads, or else for the last neurons. Return the names.

        Neurons that no Input reaches are given weights of 0 from one, since NIR tools walk a graph
        from its Inputs.
        """
        neurons = [each for each in processes if _role(each) == "neurons"]
        if not self.inputs:
            self.inputs.append(self._add("input", self._nir.Input(np.array([1]))))
        for each in neurons:
            if self._names[each] not in self._reached():
                width = int(self.nodes[self.inputs[0]].input_type["input"][0])
                silent = self._add("silent", self._nir.Linear(np.zeros((each.s_out.size, width))))
                self.edges += [(self.inputs[0], silent), (silent, self._names[each])]

        def feeds_others(each: Any) -> bool:
            onward = (t for link in _targets(each) for t in _targets(link))
            return any(_role(target) == "neurons" and target is not each for target in onward)

        read = [p for p in processes if p in self._names and "sink" in map(_role, _targets(p))]
        last = [each for each in neurons if not feeds_others(each)]
        ends = read or last or [given if given in neurons else neurons[-1]]
        outputs = []
        for each in sorted(ends, key=lambda each: each is given):
            size = each.out_ports.members[0].size
            wanted = "output" if len(ends) == 1 else f"{self._names[each]}_output"
            outputs.append(self._add(wanted, self._nir.Output(np.array([size]))))
            self.edges.append((self._names[each], outputs[-1]))
        return outputs

    def _reached(self) -> set[str]:
        """Return the nodes that some Input leads to."""
        reached = set(self.inputs)
        while more := {end for start, end in self.edges if start in reached} - reached:
            reached |= more
        return reached

    def _sender(self, port: Any) -> str:
        """Return the node whose spikes a port carries. An Input is added when it is first met."""
        if _role(port.process) == "neurons":
            return self._names[port.process]
        if port not in self._names:
            name = _own_name(port.process, "input") if _role(port.process) == "source" else "input"
            self._names[port] = self._add(name, self._nir.Input(np.array([port.size])))
            self.inputs.append(self._names[port])
        return self._names[port]

    def _weights(self, process: Any) -> Floats:
        """Return a connection's weights. In fixed point they are cut to size as Lava cuts them."""
        weights = _matrix(process)
        if not self._fixed:
            return weights
        from lava.utils import weightutils

        options = process.proc_params
        signs = options.get("sign_mode", None) or weightutils.determine_sign_mode(weights)
        clipped = weightutils.clip_weights(weights, signs, num_bits=8)
        kept = weightutils.truncate_weights(clipped, signs, options.get("num_weight_bits", 8))
        return np.asarray(kept * 2.0 ** options.get("weight_exp", 0))

    def _add(self, wanted: str, node: Any) -> str:
        """Add a node, and return its name, which gets a number if it is taken."""
        # A slash divides a path in a file, a dot one through subgraphs, and a comma a list.
        wanted = name = re.sub(r"[./,]", "_", wanted)
        number = 1
        while name in self.nodes:
            number += 1
            name = f"{wanted}{number}"
        self.nodes[name] = node
        return name


def _is_fixed_point(processes: list[Any]) -> bool:
    """Return whether a network seems written for fixed point, and warn if it suits both forms."""
    neurons = [each for each in processes if _role(each) == "neurons"]
    given = [np.asarray(var.init) for each in neurons for var in (each.du, each.dv)]
    if any(values.dtype.kind in "iu" and values.max() > 1 for values in given):
        return True
    given += [np.asarray(var.init) for each in neurons for var in (each.vth, each.bias_mant)]
    whole = all(values.dtype.kind in "iu" for values in given) and all(
        each.weights.init.dtype.kind in "iu" for each in processes if _role(each) == "connection"
    )
    if neurons and whole and all(type(each).__name__ == "LIF" for each in neurons):
        warn(
            "every du and dv is 0 or 1 and all numbers are whole, which suits both of Lava's "
            "forms. The network is read as floating point. If it is not, pass "
            "floating_point=False to from_lava."
        )
    return False


def _problems(process: Any, fixed: bool) -> Iterator[str]:
    """Yield each reason why a Process cannot be read, as the end of a sentence about it."""
    role, kind = _role(process), type(process).__name__
    if role is None:
        reasons = {
            "Delay": "has delays, and the mapper has none",
            "Learning": "has a learning rule",
        }
        stock = type(process).__module__.startswith("lava.")
        other = "is not LIF, LIFRefractory, Dense or Sparse, nor a stock source or sink"
        yield next((text for key, text in reasons.items() if stock and key in kind), other)
        return
    for port in process.in_ports.members if role in ("neurons", "connection") else ():
        for virtual in _rearrangements(port):
            yield f"is fed through a {virtual}; only reshaping is read"
    if role == "neurons":
        yield from _neuron_problems(process, fixed)
    if role == "connection":
        feeders = _feeders(process.s_in)
        if len(feeders) > 1:
            yield f"has {counted(len(feeders), 'sender')}; give each its own connection"
        for sender in (port.process for port in feeders):
            graded = np.any(process.num_message_bits.init) and _source_values(sender) - {1}
            if _role(sender) == "connection" or graded:
                yield f"gets graded values from {_label(sender)}, and the chip takes only spikes"
        if (size := int(np.prod(process.weights.shape))) > MAX_NUMBERS:
            yield f"has {size:,} weights, zeros included; the limit is {MAX_NUMBERS:,}"
        elif not np.isfinite(_matrix(process)).all():
            yield "has a weight that is not finite"


def _neuron_problems(process: Any, fixed: bool) -> Iterator[str]:
    """Yield each reason why a LIF process cannot be read, as the end of a sentence about it."""
    try:
        du, dv = _decays(process, fixed)
        starts = [key for key in "uv" if _values(process, key).any()]
        levels = [_values(process, key) for key in ("vth", "bias_mant", "bias_exp")]
    except (TypeError, ValueError):
        yield "has a parameter that is neither one number nor one for each neuron"
        return
    feeders = [port.process for port in _feeders(process.a_in)]
    if fixed and type(process).__name__ != "LIF":
        yield "has no fixed-point model in Lava, and the network is read as fixed point"
    fractions = fixed and any((_values(process, key) % 1).any() for key in ("du", "dv"))
    if fractions or not all(((each >= 0) & (each <= 1)).all() for each in (du, dv)):
        form = "whole numbers from 0 to 4095, in fixed point" if fixed else "from 0 to 1"
        yield f"needs a du and a dv that are {form}"
    elif feeders and not du.all():
        yield "has a du of 0, so its current never decays; for no synapse, use du=1"
    if not (np.isfinite(levels).all() and (levels[0] > 0).all()):
        yield "needs a finite bias, and a vth above its reset, 0"
    if starts:
        yield f"starts with {' and '.join(starts)} other than 0, and the chip starts from rest"
    for sender in feeders:
        if _role(sender) == "neurons" or (_role(sender) == "source" and len(feeders) > 1):
            yield f"is fed by {_label(sender)} without a step's delay; put a Dense between them"
        elif len(_source_values(sender)) > 1:
            yield f"gets graded values from {_label(sender)}, and the chip takes only spikes"


def _role(process: Any) -> str | None:
    """Return a Process's role from `_ROLES`, such as ``neurons``, or None if it cannot be read."""
    kind = type(process)
    return _ROLES.get(f"{kind.__module__}.{kind.__name__}".removeprefix("lava.proc."))


def _label(process: Any) -> str:
    """Return a Process's name and class for a message, as in ``'hidden' (LIF)``."""
    return f"'{process.name}' ({type(process).__name__})"


def _own_name(process: Any, otherwise: str) -> str:
    """Return the name that the user gave a Process, or `otherwise` if it has Lava's default.

    Lava's default name depends on what ran before.
    """
    return otherwise if process.name == f"Process_{process.id}" else str(process.name)


def _feeders(port: Any) -> list[Any]:
    """Return the OutPorts that feed an InPort, through any reshaping."""
    return list(port.get_src_ports()) if port.in_connections else []


def _targets(process: Any) -> list[Any]:
    """Return the processes that a Process sends to, each once."""
    ports = (port for port in process.out_ports.members if port.out_connections)
    return list(dict.fromkeys(end.process for port in ports for end in port.get_dst_ports()))


def _rearrangements(port: Any) -> Iterator[str]:
    """Yield the class name of each virtual port before this one that is no mere reshaping."""
    for before in port.in_connections:
        if (kind := type(before).__name__) not in ("OutPort", "InPort", "ReshapePort"):
            yield kind
        yield from _rearrangements(before)


def _source_values(process: Any) -> set[float]:
    """Return the different values other than 0 that a source is known to send."""
    held = _role(process) == "source" and hasattr(process, "data")
    return set(np.unique(process.data.init).astype(float).tolist()) - {0} if held else set()


def _values(process: Any, var: str) -> Floats:
    """Return the initial value of a Var for each neuron, as a flat array."""
    given = np.asarray(getattr(process, var).init, np.float64)
    return np.broadcast_to(given, process.s_out.shape).ravel().copy()


def _decays(process: Any, fixed: bool) -> tuple[Floats, Floats]:
    """Return the shares that the current and the potential lose in a step."""
    du, dv = _values(process, "du"), _values(process, "dv")
    # Lava adds 1 to a fixed-point du, and nothing to dv.
    return ((du + 1) / _WHOLE_DECAY, dv / _WHOLE_DECAY) if fixed else (du, dv)


def _matrix(process: Any) -> Floats:
    """Return a connection's weights as a dense array."""
    weights = process.weights.init
    return np.array(weights.toarray() if hasattr(weights, "toarray") else weights, np.float64)
