"""How closely exported networks fire as the chip does, on inputs that they were not fitted to.

Each seed gives other random connections and other input. With --lava N, the first N test inputs
of seed 0 also run in real Lava, which must give the spikes that the export's figure rests on.
"""

import argparse
import runpy
import tempfile
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np

import somchip
from somchip.exporters import cuba_network
from somchip.exporters.exportable import ExportableNetwork
from somchip.exporters.lava import fixed_point


def networks(seed: int) -> dict[str, somchip.Network]:
    rng = np.random.default_rng(seed)

    def link(source, target, kind, weight, connect="all", **more):
        ends = {"from": source, "to": target, "kind": kind}
        return {**ends, "weight": weight, "connect": connect, **more}

    def signed(source, target, shape, weight):
        signs = rng.choice([-1, 1, 2], shape, p=[0.3, 0.4, 0.3])
        return [
            link(source, target, "excitatory", weight, signs.clip(0)),
            link(source, target, "inhibitory", weight, (-signs).clip(0)),
        ]

    layers = signed("u", "h", (32, 24), 1.5) + signed("h", "v", (24, 8), 2)
    return {
        "two layers": somchip.Network(
            inputs={"u": 32}, populations={"h": {"size": 24}, "v": {"size": 8}}, projections=layers
        ),
        "winner-take-all": somchip.Network(
            inputs={"u": 16},
            populations={"v": {"size": 16}, "pool": {"size": 4}},
            projections=[
                link("u", "v", "excitatory", 16, "one-to-one"),
                link("v", "pool", "excitatory", 4),
                link("pool", "v", "inhibitory", 2),
            ],
        ),
        "recurrent": somchip.Network(
            inputs={"u": 20},
            populations={"e": {"size": 64}, "i": {"size": 16}},
            projections=[
                link("u", "e", "excitatory", 8, 0.2, tau="2 ms"),
                link("e", "e", "excitatory", 4, 0.1, tau="2 ms"),
                link("e", "i", "excitatory", 8, 0.2, tau="2 ms"),
                link("i", "e", "inhibitory", 2, 0.3, tau="10 ms"),
            ],
        ),
    }


def unfitted(*arguments):
    """Gains of 1, and the self-inhibition that the search starts from."""
    return 1, 1, arguments[-1]


def measure(network: somchip.Network, seed: int, board: str) -> dict[str, object]:
    profile = None if board == "ideal" else somchip.calibrate(board=board, chip=seed)
    deployment = somchip.compile(network, board=board, seed=seed, profile=profile).deployment
    subject = ExportableNetwork(deployment, profile, seed=seed)
    found = {"Lava": subject.lava()[1], "NIR": subject.nir()[1]}
    found["NIR, without self-inhibition"] = replace(subject, self_inhibition=False).nir()[1]
    with mock.patch.object(cuba_network, "_fit", unfitted):
        found["Lava, unfitted"] = subject.lava()[1]
    return found


def check_in_lava(network: somchip.Network, inputs: int) -> None:
    subject = ExportableNetwork(somchip.compile(network, board="ideal").deployment)
    numbers, _ = subject.lava()
    expected = fixed_point.simulated_spikes(numbers, subject.probes.tried)
    with tempfile.NamedTemporaryFile("w", suffix=".py") as file:
        print(fixed_point.script(numbers), file=file, flush=True)
        run = runpy.run_path(file.name)["run"]
    for probe, test in enumerate(numbers["tests"][:inputs]):
        spikes = run(test["events"], numbers["steps"])
        if not all(np.array_equal(spikes[name], expected[name][probe]) for name in spikes):
            raise SystemExit("Lava's spikes are not those of the copy of its arithmetic.")
        print(f"  Lava gives the same {sum(each.sum() for each in spikes.values()):,} spikes.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the first seed, and instance")
    parser.add_argument("--board", default="ideal", help="any other is calibrated")
    parser.add_argument("--lava", type=int, default=0, metavar="N")
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    seeds = range(options.first, options.first + options.seeds)
    for name, first in networks(0).items():
        results = [measure(networks(seed)[name], seed, options.board) for seed in seeds]
        print(f"{name}, on {results[0]['Lava'].origin}")
        for tool in results[0]:
            each = [result[tool] for result in results]
            near, same, chance, timed = (
                np.array([getattr(one, key) for one in each])
                for key in ("near", "same", "near_by_chance", "timed")
            )
            print(
                f"  {tool:30}same {same.mean():.0%}, near {near.mean():.0%} (worst "
                f"{near.min():.0%}, by chance {chance.mean():.0%}), within 1 ms {timed.mean():.0%}",
                flush=True,
            )
        if options.lava:
            check_in_lava(first, options.lava)


if __name__ == "__main__":
    main()
