"""Graphs as snnTorch, Sinabs, Norse and Rockpool export and run them, beside somchip's reading.

It needs torch and those tools, which somchip does not; one that is missing is skipped. Each builds
a 20-12-6 network with random weights and a hard reset, and runs it on 1,000 steps of random spikes.
"""

import warnings
from itertools import pairwise

import numpy as np
import torch

import somchip
from somchip.importers.nir.graph import read_graph
from somchip.importers.nir.importing import ImportSettings, import_graph
from somchip.io.catalog import load_board

STEPS, SIZES = 1000, (20, 12, 6)


def stack(neurons, scale, linear=torch.nn.Linear):
    torch.manual_seed(0)
    layers = []
    for before, size in pairwise(SIZES):
        weights = linear(before, size)
        torch.nn.init.normal_(weights.weight, 0.5 * scale, scale)
        layers += [weights, neurons(size)]
    return layers


def snntorch(spikes, kind):
    import snntorch as snn
    from snntorch import utils
    from snntorch.export_nir import export_to_nir

    def neurons(size):
        ones = torch.ones(size)
        keys = {"threshold": ones, "reset_mechanism": "zero", "reset_delay": False}
        if kind == "Synaptic":
            keys["alpha"] = 0.8 * ones
        return getattr(snn, kind)(beta=0.9 * ones, init_hidden=True, **keys)

    net = torch.nn.Sequential(*stack(neurons, 0.2 if kind == "Leaky" else 0.04, unbiased))
    output = torch.stack([net(step) for step in spikes])
    utils.reset(net)
    return export_to_nir(net, spikes[0]), output


def sinabs(spikes, kind):
    import sinabs.layers
    from sinabs.activation import MembraneReset, SingleSpike
    from sinabs.nir import to_nir

    def neurons(size):
        keys = {"spike_fn": SingleSpike, "reset_fn": MembraneReset()}
        if kind == "LIF":
            keys |= {"tau_mem": 10 * torch.ones(size), "spike_threshold": torch.ones(size)}
        return getattr(sinabs.layers, kind)(**keys)

    net = torch.nn.Sequential(*stack(neurons, 0.2 if kind == "IAF" else 2, unbiased))
    output = net(spikes[None])[0]
    return to_nir(net, spikes[None, :1]), output


def norse(spikes, kind):
    import norse.torch

    def neurons(size):
        ones = torch.ones(size)
        keys = {"tau_mem_inv": 100 * ones, "v_th": ones, "v_leak": 0 * ones}
        if kind == "LIFCell":
            return norse.torch.LIFCell(norse.torch.LIFParameters(tau_syn_inv=200 * ones, **keys))
        return norse.torch.LIFBoxCell(norse.torch.LIFBoxParameters(**keys))

    net = norse.torch.SequentialState(*stack(neurons, 0.4 if kind == "LIFCell" else 2, unbiased))
    state, output = None, []
    for step in spikes:
        fired, state = net(step[None], state)
        output.append(fired[0])
    return norse.torch.to_nir(net, spikes[:1]), torch.stack(output)


def rockpool(spikes, kind):
    """Rockpool can only reset by subtraction, so it fires more than its graph says."""
    from rockpool.nn import modules
    from rockpool.nn.combinators import Sequential
    from rockpool.nn.modules.torch.nir import to_nir

    def linear(before, size):
        return modules.LinearTorch((before, size))

    net = Sequential(*stack(getattr(modules, kind), 0.006, linear))
    output = net(spikes[None])[0][0]
    return to_nir(net, spikes[None, :1]), output


def unbiased(before, size):
    return torch.nn.Linear(before, size, bias=False)


CASES = {
    snntorch: ("Leaky", "Synaptic"),
    sinabs: ("IAF", "LIF"),
    norse: ("LIFCell", "LIFBoxCell"),
    rockpool: ("LIFTorch",),
}


def main() -> None:
    warnings.simplefilter("ignore")
    spikes = np.random.default_rng(0).random((STEPS, SIZES[0])) < 0.15
    for tool, kinds in CASES.items():
        for kind in kinds:
            try:
                with torch.no_grad():
                    graph, output = tool(torch.tensor(spikes).float(), kind)
            except ModuleNotFoundError as error:
                print(f"{tool.__name__} is skipped: {error}")
                break
            read = import_graph(
                read_graph(graph), load_board("ideal"), ImportSettings(), spikes[None]
            )
            ours = read.reference(spikes[None])[read.output][0]
            deployment = somchip.compile(read.network, board="ideal").deployment
            (name,), (steps, lines) = deployment.inputs, np.nonzero(spikes)
            ticks = round(read.dt.ms * 10 * deployment.stretch)
            with somchip.open_backend(deployment) as device:
                run = device.run(deployment.events(name, steps * ticks, lines), STEPS * ticks)
            print(
                f"{tool.__name__} {kind}, read as {read.model.convention.framework}: "
                f"{int(output.sum())} output spikes there, {ours.sum()} in floating point here "
                f"({np.count_nonzero(ours != output.numpy())} differences), "
                f"{deployment.spikes(read.output, run.spikes)[0].size} on the ideal chip"
            )


if __name__ == "__main__":
    main()
