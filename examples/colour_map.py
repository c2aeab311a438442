"""Does a map, learned on the chip, put similar things side by side?"""

import matplotlib.pyplot as plt
import numpy as np

import somchip


def main(side=10, steps=None):
    colours = np.random.default_rng(0).random((1000, 3))  # red, green and blue
    runs = {
        title: somchip.train("table", data=colours, shape=(side, side), steps=count)
        for title, count in (("Untrained", 0), ("Trained", steps))
    }
    figure, (given, *maps) = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
    given.imshow(colours[:900].reshape(30, 30, 3))
    given.set_title("Random colours")
    for (title, run), ax in zip(runs.items(), maps, strict=True):
        # A neuron's prototype is the row that its weights stand for.
        ax.imshow(run.prototypes.clip(0, 1).reshape(side, side, 3))
        ax.set_title(f"{title}: each neuron's colour")
    for ax in figure.axes:
        ax.set_axis_off()
    figure.suptitle(f"On the emulated board '{run.deployment.board.name}'")
    figure.savefig("colour_map.png")
    return runs


if __name__ == "__main__":
    main()
