"""Trains a 24-48-8 network on the task of examples/timing, and writes it as a NIR graph.

It needs torch. The neurons are those of snnTorch with a reset to zero and no reset delay, and the
graph has the form that snnTorch exports. examples/timing/leaky.nir came from:

    python benchmarks/train_timing.py leaky examples/timing/leaky.nir

`--seed` picks both the templates and the first weights. `--samples DIR` also writes train.npz and
test.npz. Training takes about a minute.
"""

import argparse
import runpy
from pathlib import Path

import nir
import numpy as np
import torch

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/timing/make_samples.py"))
KINDS = ("leaky", "rleaky", "rsynaptic")
ALPHA, BETA, STEP_S = 0.8, 0.9, 1e-4


class Spike(torch.autograd.Function):
    """A step function whose surrogate gradient is that of a fast sigmoid."""

    @staticmethod
    def forward(context, excess):
        context.save_for_backward(excess)
        return (excess > 0).float()

    @staticmethod
    def backward(context, gradient):
        return gradient / (1 + 10 * context.saved_tensors[0].abs()) ** 2


def layer(inputs, alpha, recurrent=None):
    """Return the spikes of one layer, given its weighted input, shape (samples, steps, neurons)."""
    current = potential = spikes = torch.zeros_like(inputs[:, 0])
    train = []
    for step in inputs.unbind(1):
        current = alpha * current + (step if recurrent is None else step + spikes @ recurrent.T)
        potential = BETA * potential + current
        spikes = Spike.apply(potential - 1)
        potential = potential * (1 - spikes.detach())
        train.append(spikes)
    return torch.stack(train, 1)


def counts(weights, alpha, spikes):
    hidden = layer(torch.tensor(spikes).float() @ weights[0].T, alpha, *weights[2:])
    return layer(hidden @ weights[1].T, alpha).sum(1)


def train(kind, samples, seed, epochs):
    torch.manual_seed(seed)
    random, alpha = np.random.default_rng(seed), ALPHA * (kind == "rsynaptic")
    shapes = [((48, 24), 0.5), ((8, 48), 0.3), ((48, 48), 0.05)][: 2 if kind == "leaky" else 3]
    weights = [(torch.randn(s) * sd * (1 - alpha)).requires_grad_() for s, sd in shapes]
    optimiser = torch.optim.Adam(weights, lr=0.01 * (1 - alpha))
    for _ in range(epochs):
        for batch in np.array_split(random.permutation(len(samples["labels"])), 12):
            found = counts(weights, alpha, samples["spikes"][batch])
            labels = torch.tensor(samples["labels"][batch])
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(found / 2, labels).backward()
            torch.nn.utils.clip_grad_norm_(weights, 1)
            optimiser.step()
    return [each.detach() for each in weights], alpha


def as_graph(weights, alpha):
    def neurons(size):
        ones = np.ones(size)
        r, w_in = ones / (1 - BETA), ones / (1 - alpha)
        keys = {"r": r, "v_leak": 0 * ones, "v_threshold": ones}
        if alpha:
            return nir.CubaLIF(tau_mem=STEP_S * r, tau_syn=STEP_S * w_in, w_in=w_in, **keys)
        return nir.LIF(tau=STEP_S * r, **keys)

    first, second, *back = (nir.Linear(each.numpy()) for each in weights)
    nodes = {"input": nir.Input(np.array([24])), "first": first, "hidden": neurons(48)}
    nodes |= {"second": second, "classes": neurons(8), "output": nir.Output(np.array([8]))}
    edges = list(zip(nodes, list(nodes)[1:], strict=False))
    if back:
        nodes["back"], edges = back[0], [*edges, ("hidden", "back"), ("back", "hidden")]
    return nir.NIRGraph(nodes, edges)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("out")
    parser.add_argument("--samples", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--epochs", type=int, default=40)
    options = parser.parse_args()

    seen = EXAMPLE["timing_samples"](1200, options.seed, seed=1)
    unseen = EXAMPLE["timing_samples"](400, options.seed, seed=2)
    weights, alpha = train(options.kind, seen, options.seed, options.epochs)
    answers = counts(weights, alpha, unseen["spikes"]).argmax(1).numpy()
    print(f"{options.out}: {np.mean(answers == unseen['labels']):.1%} of the test samples in torch")
    nir.write(options.out, as_graph(weights, alpha))
    if options.samples:
        options.samples.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(options.samples / "train.npz", **seen)
        np.savez_compressed(options.samples / "test.npz", **unseen)


if __name__ == "__main__":
    main()
