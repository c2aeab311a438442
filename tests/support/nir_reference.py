"""Runs a flat NIR graph in floating point, with none of the importer's code, and on a chip."""

import nir
import numpy as np

import somchip

DT = 1e-4


def simulate(graph, inputs, stepping="exact", pulse=DT):
    """The spikes of each node of neurons, given those of each input. All are (ticks, members).

    A spike is a value of 1 for `pulse` seconds, delivered within one tick. As on the chip, a
    neuron's spike is heard in the next tick, and thresholds are tested at the end of a tick.
    """
    layers = {name: node for name, node in graph.nodes.items() if hasattr(node, "v_threshold")}
    ticks = len(next(iter(inputs.values())))
    current, voltage, sent = (
        {name: np.zeros(node.v_threshold.shape) for name, node in layers.items()} for _ in range(3)
    )
    spikes = {name: np.zeros((ticks, *v.shape), bool) for name, v in voltage.items()}

    def into(name):
        return sum(out_of(source) for source, target in graph.edges if target == name)

    def out_of(name):
        node = graph.nodes[name]
        if name in sent:
            return sent[name] * pulse / DT
        return node.weight @ into(name) + getattr(node, "bias", 0)

    for tick in range(ticks):
        sent.update({name: trains[tick].astype(float) for name, trains in inputs.items()})
        for name, node in layers.items():
            current[name], moved = _step(node, current[name], voltage[name], into(name), stepping)
            spikes[name][tick] = moved > node.v_threshold
            voltage[name] = np.where(spikes[name][tick], node.v_reset, moved)
        sent.update({name: spikes[name][tick].astype(float) for name in layers})
    return spikes


def _step(node, current, voltage, drive, stepping):
    """One step of forward Euler, or the exact solution for a drive that is held over the step."""

    def share(tau):
        return DT / tau if stepping == "euler" else -np.expm1(-DT / tau)

    if isinstance(node, nir.IF):
        return current, voltage + DT * node.r * drive
    if isinstance(node, nir.LIF):
        return current, voltage + share(node.tau) * (node.v_leak - voltage + node.r * drive)
    syn, mem, target = node.tau_syn, node.tau_mem, node.w_in * drive
    following = current + share(syn) * (target - current)
    if stepping == "euler":
        return following, voltage + share(mem) * (node.v_leak - voltage + node.r * following)
    mem = mem * (1 + 1e-7)  # keeps equal time constants apart
    transient = (current - target) * syn / (syn - mem) * (share(mem) - share(syn))
    return following, voltage + share(mem) * (node.v_leak - voltage + node.r * target) + (
        node.r * transient
    )


def on_chip(deployment, inputs, step=1, **options):
    """The same arrays from a deployment, as counts in steps of so many of the graph's ticks."""
    steps, ticks = len(next(iter(inputs.values()))), step * deployment.stretch
    events = somchip.Events.join(
        deployment.events(name, ticks * np.nonzero(trains)[0], np.nonzero(trains)[1])
        for name, trains in inputs.items()
    )
    with somchip.open_backend(deployment, **options) as device:
        heard = device.run(events, steps * ticks).spikes
    spikes = {}
    for name, members in deployment.populations.items():
        when, who = deployment.spikes(name, heard)
        spikes[name] = np.zeros((steps, members.size), int)
        np.add.at(spikes[name], (when // ticks, who), 1)
    return spikes
