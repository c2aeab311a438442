"""Does a read-out that was fitted to one chip's reservoir work on another chip?"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier

import somchip

digits = load_digits()  # each is shown as 8 rows of 8 pixels, a row for 5 steps
spikes = np.random.default_rng(0).random((1797, 40, 8)) < digits.images.repeat(5, axis=1) / 16
links = [
    {"from": "u", "to": "v", "kind": "excitatory", "connect": 0.25, "weight": 3, "tau": "2 ms"},
    {"from": "v", "to": "v", "kind": "inhibitory", "connect": 0.1, "weight": 2, "tau": "4 ms"},
]
reservoir = somchip.Network(inputs={"u": 8}, populations={"v": {"size": 100}}, projections=links)


def accuracies(calibrate, chips=6):
    """Fit a read-out on instance 0, and score it there and on others, with unseen digits."""
    options = {"data": spikes, "bins": 6, "board": "lab", "calibrate": calibrate}
    runs = [somchip.respond(reservoir, chip=chip, **options) for chip in range(chips)]
    features = [run.counts["v"].reshape(len(spikes), -1) for run in runs]
    readout = RidgeClassifier(alpha=300).fit(features[0][::2], digits.target[::2])
    return [readout.score(each[1::2], digits.target[1::2]) for each in features]


def main(chips=6):
    found = {"uncalibrated": accuracies(False, chips), "calibrated": accuracies(True, chips)}
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for shift, (name, scores) in zip((-0.2, 0.2), found.items(), strict=True):
        axes.bar(np.arange(chips) + shift, 100 * np.array(scores), 0.4, label=name)
        print(f"{name}: {scores[0]:.0%} on instance 0, and {np.mean(scores[1:]):.0%} on the others")
    axes.axhline(10, color="grey", linestyle="--", label="guessing")
    axes.set(xlabel="instance of lab (the read-out was fitted on 0)", ylabel="accuracy (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("reservoir.png")
    return found


if __name__ == "__main__":
    main()
