"""How closely exported networks fire as the chip does, on inputs that they were not fitted to.

Each seed gives other random connections and other input. With --lava, both scripts run in real
Lava, and the figures are those of its spikes. Otherwise they come from the copy of its arithmetic.
"""

import argparse
import runpy
import tempfile
import warnings
from dataclasses import replace

import numpy as np

import somchip
from somchip.exporters.agreement import compare_spikes
from somchip.exporters.exportable import ExportableNetwork
from somchip.exporters.lava.script import script_text
from somchip.exporters.probes import record_chip
from somchip.hwmodel.progress import quiet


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


def in_lava(subject: ExportableNetwork, data: dict, floating_point: bool) -> object:
    """Run the exported script on the test inputs, and compare its spikes with the chip's."""
    with tempfile.NamedTemporaryFile("w", suffix=".py") as file:
        print(script_text(data, floating_point=floating_point), file=file, flush=True)
        run_many = runpy.run_path(file.name)["run_many"]
    spikes = run_many([test["events"] for test in data["tests"]], data["steps"])
    return compare_spikes(subject.probes, spikes)


def measure(network: somchip.Network, seed: int, options: argparse.Namespace) -> dict[str, object]:
    board = somchip.load_board(options.board, {"extras.floor": False} if options.floor else {})
    profile = somchip.calibrate(board=board, chip=seed) if options.calibrated else None
    deployment = somchip.compile(network, board=board, seed=seed, profile=profile).deployment
    subject, found = ExportableNetwork(deployment, profile, seed=seed), {}
    for form in options.forms:
        if form.startswith("nir"):
            found[form] = replace(subject, self_inhibition=form == "nir").nir().agreement
            continue
        data, found[form], _ = subject.lava() if form == "lava" else subject.lava_float()
        if options.lava:
            stated, found[form] = found[form], in_lava(subject, data, form == "lava-float")
            if found[form] != stated:
                print(f"  Lava gives {found[form].timed:.2%}; the export said {stated.timed:.2%}.")
    tried = subject.probes.tried
    again = record_chip(subject.instance, tried.inputs, tried.shape, seed + 1, quiet)
    return found | {"the chip, with other draws": compare_spikes(subject.probes, again.populations)}


def main() -> None:
    forms = ["lava-float", "lava", "nir", "nir-feed-forward"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the first seed, and instance")
    parser.add_argument("--board", default="ideal")
    parser.add_argument("--calibrated", action="store_true", help="or else without mismatch")
    parser.add_argument("--floor", action="store_true", help="put the floor at the reset")
    parser.add_argument("--forms", nargs="+", choices=forms, default=forms[:3])
    parser.add_argument("--lava", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    seeds = range(options.first, options.first + options.seeds)
    for name in networks(0):
        results = [measure(networks(seed)[name], seed, options) for seed in seeds]
        print(name)
        for form in results[0]:
            timed, timed_chance, near, near_chance = (
                np.array([getattr(result[form], key) for result in results])
                for key in ("timed", "timed_by_chance", "near", "near_by_chance")
            )
            print(
                f"  {form:28}timed {timed.mean():.1%} (worst {timed.min():.1%}, by chance "
                f"{timed_chance.mean():.0%}), near {near.mean():.0%} (worst {near.min():.0%}, by "
                f"chance {near_chance.mean():.0%})",
                flush=True,
            )


if __name__ == "__main__":
    main()
