"""How closely random Lava networks are followed after from_lava. Real Lava gives the truth.

Each network has three populations. A figure is the difference of one population's spike count.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

import somchip

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import lava_networks as made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--steps", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    for fixed in (False, True):
        for shape, links in (("feed-forward", made.FEED_FORWARD), ("recurrent", made.RECURRENT)):
            gaps = {"reference": [], "ideal": []}
            for seed in range(options.first, options.first + options.seeds):
                populations, spikes = made.random_network(
                    seed, links, fixed=fixed, steps=options.steps
                )
                graph = somchip.from_lava(populations["a"])
                reference = made.in_reference(graph, spikes)
                chip = made.on_chip(graph, spikes, board="ideal")
                for name, trains in made.in_lava(populations, options.steps).items():
                    for key, count in (("reference", reference[name].sum()), ("ideal", chip[name])):
                        gaps[key].append(abs(count - trains.sum()) / max(trains.sum(), 1))
            found = (f"{k}: median {np.median(v):.1%}, worst {max(v):.1%}" for k, v in gaps.items())
            print(
                f"{'fixed' if fixed else 'floating'} point, {shape}.", *found, sep="  ", flush=True
            )


if __name__ == "__main__":
    main()
