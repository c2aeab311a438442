"""The part of an exported script that builds floating-point processes. It is pasted into it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from somchip.exporters.lava.script_parts import LavaNetwork, connection, import_lava

#: The process models to run: ``Loihi2SimCfg(select_tag=TAG)``.
TAG = "floating_pt"
#: The sender of the steady trains that trim the neurons: ten lines, which fire in turn.
CLOCK, CLOCK_LINES = None, 10


def filter_matrices(layer: dict[str, Any]) -> tuple[Any, Any, dict[Any, Any]]:
    """Return a population's synapses as a linear system, with one state for each filter stage.

    In a step, ``state += weights[sender] @ spikes``, the neurons get ``current @ state``, and then
    ``state = decay @ state``. The result is `decay`, `current` and `weights`.
    """
    size, filters = layer["size"], layer["filters"].values()
    states = size * sum(1 + ("fall" in each) for each in filters)
    decay, current = np.zeros((states, states)), np.zeros((size, states))
    weights: dict[Any, Any] = {}
    neurons = first = np.arange(size)
    for each in filters:
        for sender, matrix in each["weights"].items():
            weights.setdefault(sender, np.zeros((states, len(matrix[0]))))[first] = matrix
        rise = np.array(each["rise"])
        decay[first, first] = 1 - rise
        # A neuron gets the mean of the last stage over the step.
        if "fall" in each:
            second, fall = first + size, np.array(each["fall"])
            decay[second, first], decay[second, second] = fall, 1 - fall
            current[neurons, first], current[neurons, second] = fall / 2, 1 - fall / 2
            first = second + size
        else:
            current[neurons, first] = 1 - rise / 2
            first = first + size
    return decay, current, weights


def new_neurons(layer: dict[str, Any], copies: int) -> tuple[list[Any], Any]:
    """Return the processes that take a population's current, and the one that gives its spikes.

    The neurons of a process share `dv` and the refractory period. So measured neurons are sorted
    into a few groups. Each group's process keeps the other neurons silent, and a last LIF joins
    their spikes in the same step.
    """
    from lava.proc.lif.process import LIF, LIFRefractory

    def for_all(values: Any) -> Any:
        return np.tile(np.broadcast_to(values, layer["size"]), copies)

    shape, groups = (copies * layer["size"],), []
    for number, group in enumerate(layer["groups"]):
        bias = np.where(for_all(layer["group"]) == number, for_all(layer["bias"]), -1e9)
        keys = {"du": 1.0, "dv": group["dv"], "vth": 1.0, "v": for_all(layer["v"])}
        if steps := group["refractory"]:
            groups.append(
                LIFRefractory(shape=shape, bias_mant=bias, refractory_period=steps, **keys)
            )
        else:
            groups.append(LIF(shape=shape, bias_mant=bias, **keys))
    if len(groups) == 1:
        return groups, groups[0]
    joined = LIF(shape=shape, du=1.0, dv=1.0, vth=0.5)
    joined.a_in.connect_from([group.s_out for group in groups])
    return groups, joined


def connect(inputs: Iterable[str], layers: dict[str, Any], copies: int = 1) -> LavaNetwork:
    """Return a `LavaNetwork` of new processes for `layers`, with so many `copies` side by side.

    The synaptic filters are a graded connection that feeds its own input. It takes a step to pass a
    spike on, so the spike's share for its first step goes to the neurons directly.
    """
    import_lava()
    from lava.proc.io.source import RingBuffer

    made, targets = LavaNetwork({name: [] for name in inputs}, {}, {}), {}
    for name, layer in layers.items():
        groups, made.populations[name] = new_neurons(layer, copies)
        targets[name] = [group.a_in for group in groups]
    for name, layer in layers.items():
        decay, current, weights = filter_matrices(layer)
        made.dense[name] = links = {}
        if not weights:
            continue
        links["decay"] = connection(decay, copies, sparse=True, num_message_bits=24)
        links["current"] = connection(current @ decay, copies, sparse=True, num_message_bits=24)
        state = [links["decay"].s_in, links["current"].s_in]
        links["decay"].a_out.connect(state)
        links["current"].a_out.connect(targets[name])
        for sender, matrix in weights.items():
            filtered, direct = connection(matrix, copies), connection(current @ matrix, copies)
            filtered.a_out.connect(state)
            direct.a_out.connect(targets[name])
            origin = "trim" if sender is CLOCK else f"from {sender}"
            links |= {f"filtered {origin}": filtered, f"direct {origin}": direct}
            ports = [filtered.s_in, direct.s_in]
            if sender is CLOCK:
                RingBuffer(data=np.tile(np.eye(CLOCK_LINES), (copies, 1))).s_out.connect(ports)
            elif sender in layers:
                made.populations[sender].s_out.connect(ports)
            else:
                made.inputs[sender] += ports
    return made
