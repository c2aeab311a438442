"""Random networks of Lava's stock processes, and their spikes in Lava and after an import."""

import numpy as np

import somchip
from somchip.backends.lava import Session
from somchip.importers.nir.conventions import ImportSettings, recognise
from somchip.importers.nir.graph import read_graph
from somchip.importers.nir.layers import find_layers
from somchip.importers.nir.simulation import build_model

# isort: split
from lava.proc.dense.process import Dense
from lava.proc.io import sink, source
from lava.proc.lif.process import LIF, LIFRefractory
from lava.proc.sparse.process import Sparse

SIZES = {"u": 12, "a": 16, "b": 10, "c": 6}
FEED_FORWARD = ("ua", "ab", "bc", "uc")
RECURRENT = (*FEED_FORWARD, "aa", "ba", "cb")


def random_network(seed, links, *, fixed, steps):
    """Return the populations by name, and the input spikes, shape (steps, inputs)."""
    random = np.random.default_rng(seed)
    spikes = random.random((steps, SIZES["u"])) < 0.15
    senders, gains = {"u": source.RingBuffer(data=spikes.T.astype(int))}, {}
    for name in "abc":
        du, dv = random.choice([1, 0.5, 0.2]), random.choice([0, 0.05, 0.2])
        keys = {"shape": (SIZES[name],), "name": name}
        bias, gains[name] = random.uniform(0, 0.02 + dv / 2, SIZES[name]), du * (1 + 3 * dv)
        if fixed:
            keys |= {"du": round(4096 * du) - 1, "dv": round(4096 * dv), "vth": 400}
            senders[name] = LIF(**keys, bias_mant=(3200 * bias).astype(int), bias_exp=3)
        elif hold := int(random.integers(3)):
            senders[name] = LIFRefractory(
                **keys, du=du, dv=dv, vth=1, bias_mant=bias, refractory_period=2 * hold
            )
        else:
            senders[name] = LIF(**keys, du=du, dv=dv, vth=1, bias_mant=bias)
    for start, end in links:
        forward = (start + end) in FEED_FORWARD
        weights = gains[end] * random.normal(0.08 * forward, 0.2, (SIZES[end], SIZES[start]))
        weights *= random.random(weights.shape) < 0.6
        exponent = int(random.integers(-1, 2))
        options = {"weight_exp": exponent} if fixed else {}
        weights = (400 * weights / 2.0**exponent).astype(int) if fixed else weights
        link = random.choice([Dense, Sparse])(weights=weights, **options)
        senders[start].s_out.connect(link.s_in)
        link.a_out.connect(senders[end].a_in)
    del senders["u"]
    return senders, spikes


def in_lava(populations, steps):
    """Return each population's spikes, shape (steps, neurons)."""
    logs = {
        name: sink.RingBuffer(shape=each.s_out.shape, buffer=steps)
        for name, each in populations.items()
    }
    for name, log in logs.items():
        populations[name].s_out.connect(log.a_in)
    with Session(log) as session:
        session.run(steps)
        return {name: log.data.get().reshape(-1, steps).T > 0 for name, log in logs.items()}


def in_reference(graph, spikes):
    """The same from the floating-point reference that `evaluate` compares the chip with."""
    read = read_graph(graph)
    layers = find_layers(read)
    model = build_model(layers, recognise(read, layers, ImportSettings()))
    return {name: trains[0] > 0 for name, trains in model.spikes(spikes[None]).items()}


def on_chip(graph, spikes, **options):
    """Return each population's spike count on the chip."""
    events = somchip.Events(spikes.nonzero()[0] * 10, spikes.nonzero()[1])
    return somchip.run(
        graph, input={"input": events}, duration=f"{len(spikes)} ms", **options
    ).spikes
