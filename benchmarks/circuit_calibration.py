"""What calibration wins back on brian2-circuit, whose equations it does not know.

For each instance: the spread of response, and the accuracy of the two example digit classifiers on
their 360 held-out samples. --backend emulator gives the same figures on our own equations.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import somchip

EXAMPLES = Path(__file__).parents[1] / "examples"


def digit_samples() -> dict[str, np.ndarray]:
    """Return the digits that train_digits.py holds out, as spikes."""
    pixels, labels = load_digits(return_X_y=True)
    _, unseen = train_test_split(range(len(labels)), test_size=360, random_state=0)
    spikes = np.random.default_rng(0).random((360, 50, 64)) < pixels[unseen, None] / 32
    return {"spikes": spikes, "labels": labels[unseen]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="lab")
    parser.add_argument("--backend", default="brian2-circuit")
    parser.add_argument("--chips", type=int, default=3)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--graphs", nargs="*", default=["digits-leaky", "digits-synaptic"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    where, samples = {"board": options.board, "backend": options.backend}, digit_samples()

    def accuracy(graph: str, **more: object) -> str:
        result = somchip.evaluate(EXAMPLES / f"{graph}.nir", data=samples, **where, **more)
        return f"{result.accuracy:.1%}"

    for graph in options.graphs:
        nominal = accuracy(graph, calibrate=False, settings={"mismatch.scale": 0})
        print(f"{graph} without mismatch: {nominal}", flush=True)
    for chip in range(options.first, options.first + options.chips):
        found = somchip.calibrate(chip=chip, settings={"chips": 1}, **where).summary()
        for name, key in (("volleys", "cv"), ("sustained input", "sustained_cv")):
            before, after = found[f"{key}_before"], found[f"{key}_after"]
            print(f"instance {chip}, spread for {name}: {before:.1%} to {after:.1%}", flush=True)
        for graph in options.graphs:
            before, after = (accuracy(graph, chip=chip, calibrate=each) for each in (False, True))
            print(f"instance {chip}, {graph}: {before} to {after}", flush=True)


if __name__ == "__main__":
    main()
