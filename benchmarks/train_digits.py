"""Trains a 64-40-10 classifier of scikit-learn's digits in snnTorch, and writes it as a NIR graph.

It needs torch, snntorch and nirtorch, which somchip does not. The graphs in examples/ came from:

    python benchmarks/train_digits.py leaky examples/digits-leaky.nir
    python benchmarks/train_digits.py synaptic examples/digits-synaptic.nir

`--samples FILE` also writes the 360 digits that were held out, as spikes for `somchip evaluate`.
"""

import argparse

import nir
import numpy as np
import snntorch as snn
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from snntorch import utils
from snntorch.export_nir import export_to_nir


def neurons(options, size):
    ones = torch.ones(size)  # snnTorch exports a layer's size only through its parameters
    keys = {
        "beta": options.beta * ones,
        "threshold": ones,
        "learn_beta": options.learn_beta,
        "reset_mechanism": options.reset,
        "reset_delay": options.reset == "subtract",
        "init_hidden": True,
    }
    if options.kind == "leaky":
        return snn.Leaky(**keys)
    return snn.Synaptic(alpha=options.alpha * ones, **keys)


def coded(pixels, options, random):
    """In each step, a pixel fires with a chance that follows its ink: (samples, steps, 64)."""
    return random.random((len(pixels), options.steps, 64)) < options.rate * pixels[:, None] / 16


def counts(net, spikes):
    utils.reset(net)
    return sum(net(step) for step in torch.tensor(spikes).float().unbind(1))


def train(options, pixels, labels):
    torch.manual_seed(options.seed)
    random = np.random.default_rng(options.seed + 1)
    net = torch.nn.Sequential(
        torch.nn.Linear(64, 40), neurons(options, 40), torch.nn.Linear(40, 10), neurons(options, 10)
    )
    optimiser = torch.optim.Adam(net.parameters(), lr=options.learning_rate)
    for _ in range(options.epochs):
        for batch in np.array_split(random.permutation(len(labels)), 12):
            found = counts(net, coded(pixels[batch], options, random))
            wanted = torch.tensor(labels[batch])
            if options.loss == "entropy":
                loss = torch.nn.functional.cross_entropy(found * 10 / options.steps, wanted)
            else:
                rates = 0.1 + 0.7 * torch.nn.functional.one_hot(wanted, 10)
                loss = torch.nn.functional.mse_loss(found / options.steps, rates)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    return net


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("leaky", "synaptic"))
    parser.add_argument("out")
    parser.add_argument("--samples")
    parser.add_argument("--reset", choices=("zero", "subtract"), default="zero")
    parser.add_argument("--loss", choices=("entropy", "rate"), default="entropy")
    parser.add_argument("--learn-beta", action="store_true")
    usual = {"seed": 0, "steps": 50, "rate": 0.5, "beta": 0.9, "alpha": 0.8, "epochs": 30}
    for name, value in (usual | {"learning-rate": 0.005}).items():
        parser.add_argument(f"--{name}", type=type(value), default=value)
    options = parser.parse_args()

    pixels, labels = load_digits(return_X_y=True)
    seen, unseen = train_test_split(range(len(labels)), test_size=360, random_state=0)
    net = train(options, pixels[seen], labels[seen])
    spikes = coded(pixels[unseen], options, np.random.default_rng(0))
    with torch.no_grad():
        accuracy = np.mean(counts(net, spikes).argmax(1).numpy() == labels[unseen])
        print(f"{options.out}: {accuracy:.1%} of the held-out digits in snnTorch")
        utils.reset(net)
        nir.write(options.out, export_to_nir(net, torch.zeros(64)))
    if options.samples:
        np.savez_compressed(options.samples, spikes=spikes, labels=labels[unseen])


if __name__ == "__main__":
    main()
