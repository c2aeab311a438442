"""Networks that real tools export and run, beside somchip's reading of the same graphs.

It needs torch and those tools, which somchip does not; one that is missing is skipped. Each case is
a 20-12-6 network with random weights, run from rest on 8 samples of 100 steps. Its graph is written
to a file and evaluated on the board `ideal`, first with the tool's output spikes among the samples,
and then without. Without them, a wrong reading must come with a note that names the right one.
"""

import re
import sys
import tempfile
import warnings
from collections import Counter
from itertools import pairwise, product
from pathlib import Path

import nir
import numpy as np
import torch

import somchip

SAMPLES, STEPS, SIZES, TOLERANCE = 8, 100, (20, 12, 6), 0.03


def stack(neurons, scale, linear=torch.nn.Linear):
    """Return weights and neurons in turn. `neurons` takes a size, and whether it is first."""
    torch.manual_seed(0)
    layers = []
    for before, size in pairwise(SIZES):
        weights = linear(before, size)
        with torch.no_grad():
            weights.weight.normal_(0.4 * scale, scale)
            if getattr(weights, "bias", None) is not None:
                weights.bias.normal_(0, 0.1 * scale)
        layers += [weights, neurons(size, not layers)]
    return layers


def snntorch(spikes, dt, kind, beta, reset, delay):
    import snntorch as snn
    from snntorch import utils
    from snntorch.export_nir import export_to_nir

    def neurons(size, first):
        ones, name = torch.ones(size), kind if first else kind.removeprefix("R")
        keys = {"beta": beta * ones, "threshold": ones, "reset_mechanism": reset}
        keys |= {"alpha": 0.7 * ones} if "Synaptic" in name else {}
        keys |= {"linear_features": size} if name.startswith("R") else {}
        return getattr(snn, name)(reset_delay=delay, init_hidden=True, **keys)

    scale = (0.35 - 0.25 * beta) * (0.4 if "Synaptic" in kind else 1)
    net = torch.nn.Sequential(*stack(neurons, 1.5 * scale))
    output = torch.stack([net(step) for step in spikes.unbind(1)], 1)
    utils.reset(net)
    return export_to_nir(net, spikes[0, 0]), output


def sinabs(spikes, dt, kind, tau, reset):
    import sinabs.layers
    from sinabs.activation import MembraneReset, SingleSpike
    from sinabs.nir import to_nir

    def neurons(size, first):
        keys = {"spike_fn": SingleSpike, "reset_fn": MembraneReset()} if reset == "zero" else {}
        if kind == "LIF":
            keys |= {"tau_mem": tau * torch.ones(size), "spike_threshold": torch.ones(size)}
        return getattr(sinabs.layers, kind)(**keys)

    net = torch.nn.Sequential(*stack(neurons, 0.2 * (tau + 1)))
    output = net(spikes)
    for layer in net[1::2]:
        layer.v_mem = layer.v_mem[:1]
    return to_nir(net, spikes[:1, :1]), output


def norse(spikes, dt, kind, tau):
    import norse.torch as nt

    def neurons(size, first):
        ones = torch.ones(size)
        keys = {"tau_mem_inv": ones / tau, "v_th": ones, "v_leak": 0 * ones}
        if kind == "LIFCell":
            return nt.LIFCell(nt.LIFParameters(tau_syn_inv=200 * ones, **keys), dt=dt)
        return nt.LIFBoxCell(nt.LIFBoxParameters(**keys), dt=dt)

    net = nt.SequentialState(*stack(neurons, 0.2 * tau / (0.005 if kind == "LIFCell" else dt)))
    state, output = None, []
    for step in spikes.unbind(1):
        fired, state = net(step, state)
        output.append(fired)
    return nt.to_nir(net, spikes[0, :1], dt=dt), torch.stack(output, 1)


def spikingjelly(spikes, dt, kind, tau, decay_input):
    from spikingjelly.activation_based import functional, neuron, nir_exchange

    def neurons(size, first):
        keys = {"tau": float(tau), "decay_input": decay_input} if kind == "LIFNode" else {}
        return getattr(neuron, kind)(**keys)

    net = torch.nn.Sequential(*stack(neurons, 0.25 * (tau + 1 if decay_input else 1)))
    output = torch.stack([net(step) for step in spikes.unbind(1)], 1)
    functional.reset_net(net)
    return nir_exchange.export_to_nir(net, spikes[:1, 0], dt=dt), output


def rockpool(spikes, dt, tau):
    from rockpool.nn import modules
    from rockpool.nn.combinators import Sequential
    from rockpool.nn.modules.torch.nir import to_nir

    def neurons(size, first):
        return modules.LIFTorch(size, tau_mem=tau, tau_syn=0.005, dt=dt)

    def linear(before, size):
        return modules.LinearTorch((before, size))

    net = Sequential(*stack(neurons, 40 * dt, linear))
    output = net(spikes)[0]
    net.reset_state()
    return to_nir(net, spikes[:1, :1]), output


RESETS = ("zero", "subtract")
#: For each tool, the step in seconds and the further arguments of each of its cases.
CASES = {
    snntorch: [
        *product([1e-4, 1e-3], ["Leaky"], [0, 0.5, 0.95], RESETS, [True, False]),
        *product([1e-3], ["Synaptic", "RLeaky"], [0.7, 0.9], RESETS, [True, False]),
        *product([1e-3], ["RSynaptic"], [0.7, 0.9], RESETS, [True]),
    ],
    sinabs: [
        *product([1e-4, 1e-3], ["IAF"], [0], RESETS),
        *product([1e-4, 1e-3], ["LIF"], [1, 5, 30], RESETS),
    ],
    norse: [*product([2e-4, 5e-4, 1e-3, 2e-3], ["LIFCell", "LIFBoxCell"], [0.01, 0.03, 0.12])],
    spikingjelly: [
        *product([1e-4, 1e-3], ["IFNode"], [0], [False]),
        *product([1e-4, 5e-4, 1e-3], ["LIFNode"], [2, 5, 20], [True, False]),
    ],
    rockpool: [*product([5e-4, 1e-3], [0.01, 0.05])],
}


def output_spikes(path, samples):
    """Return the output's spikes in floating point and on the chip, and the evaluation's notes."""
    result = somchip.evaluate(path, data=samples, board="ideal", calibrate=False)
    (layer,) = (each for each in result.layers if each.name == result.output)
    return int(layer.reference_counts.sum()), int(layer.counts.sum()), " ".join(result.notes)


def compare(tool, case, path):
    """Return the errors of floating point and of the chip, and how it goes without outputs."""
    spikes = np.random.default_rng(0).random((SAMPLES, STEPS, SIZES[0])) < 0.15
    with torch.no_grad():
        graph, output = tool(torch.tensor(spikes).float(), *case)
    nir.write(path, graph)
    samples = {"spikes": spikes, "labels": np.arange(SAMPLES) % SIZES[-1], "dt": case[0]}
    wanted = int(output.sum())
    ours, chip, _ = output_spikes(path, samples | {"outputs": output.numpy()})
    guessed, _, notes = output_spikes(path, samples)
    named = [int(n.replace(",", "")) for n in re.findall(r"([\d,]+) with [^(]*\(--set", notes)]
    right, *others = (abs(count / wanted - 1) <= TOLERANCE for count in (guessed, *named))
    unchecked = "right" if right else "named" if any(others) else "MISSED"
    print(f"  {case}: {wanted} there, {ours} here, {chip} on the chip; without outputs {unchecked}")
    return abs(ours / wanted - 1), abs(chip / wanted - 1), unchecked


def main() -> None:
    warnings.simplefilter("ignore")
    for tool in (tool for tool in CASES if tool.__name__ in sys.argv or len(sys.argv) == 1):
        try:
            with tempfile.TemporaryDirectory() as folder:
                found = [compare(tool, case, Path(folder) / "graph.nir") for case in CASES[tool]]
        except ModuleNotFoundError as error:
            print(f"{tool.__name__} is skipped: {error}")
            continue
        ours, chip, unchecked = zip(*found, strict=True)
        print(
            f"{tool.__name__}, {len(found)} networks. Floating point is off by at most "
            f"{max(ours):.1%}; the chip by {np.median(chip):.1%} (median), at most {max(chip):.1%}."
            f" Without outputs: {dict(Counter(unchecked))}."
        )


if __name__ == "__main__":
    main()
