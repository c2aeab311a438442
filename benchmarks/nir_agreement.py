"""Spike counts of NIR graphs on the `ideal` board, beside floating-point runs of the same graphs.

Give the folder `paper` of github.com/neuromorphs/NIR. Every graph in it is also compiled.
"""

import argparse
import sys
import warnings
from pathlib import Path

import nir
import numpy as np

import somchip

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from nir_builders import imported
from nir_reference import DT, on_chip, simulate

SEEDS = range(100, 105)
TICKS = 5000


def report(title, graph, rates_hz, stepping="exact", pulse=DT):
    """Poisson input at each rate. A seed decides that input, and the mapper's draws."""
    settings = {"stepping": stepping, "dt": f"{pulse} s"}
    deployment = somchip.compile(graph, board="ideal", settings=settings).deployment
    ((name, lines),) = deployment.inputs.items()
    print(title)
    for rate in rates_hz:
        counts = {layer: [] for layer in deployment.populations}
        for seed in SEEDS:
            inputs = {name: np.random.default_rng(seed).random((TICKS, lines.size)) < rate * DT}
            chip = on_chip(deployment, inputs, seed=seed)
            for layer, wanted in simulate(graph, inputs, stepping, pulse).items():
                counts[layer].append((chip[layer].sum(axis=0), wanted.sum(axis=0)))
        for layer, pairs in counts.items():
            chip, wanted = np.moveaxis(pairs, 1, 0)
            errors = (chip - wanted).sum(axis=1) / np.maximum(wanted.sum(axis=1), 1)
            print(
                f"  {rate:5} Hz  {layer:9}{chip.sum():7} of{wanted.sum():7} spikes, "
                f"{errors.min():+.1%} to {errors.max():+.1%}; "
                f"by neuron {np.abs(chip - wanted).sum() / max(wanted.sum(), 1):.1%}"
            )


def random_layer(neurons, jump):
    """Twelve neurons with twenty inputs, whose spikes bring `jump` thresholds on average."""
    weights = jump * np.random.default_rng(SEEDS[0]).normal(1, 0.7, (12, 20))
    return nir.NIRGraph.from_list(nir.Linear(weights), neurons)


def compile_all(folder):
    """Each graph on an ideal board of 72 chips, beside the importer's own floating-point run."""
    board = somchip.load_board("rack", {"chips": 72, "mapper.channels": 72, "mismatch.scale": 0})
    for path in sorted(folder.rglob("*.nir")):
        try:
            compilation = somchip.compile(path, board=board)
        except somchip.SomchipError as error:
            print(error)
            continue
        deployment = compilation.deployment
        print(
            f"{path.name}: {deployment.chips} chips, {deployment.mapper.source.size:,} mapper "
            f"rows, {compilation.levels} levels, stretch {deployment.stretch}"
        )
        if deployment.chips > 2:
            spikes = np.random.default_rng(SEEDS[0]).random((300, deployment.lines.size)) < 0.01
            chip = on_chip(deployment, {"input": spikes})
            for layer, wanted in imported(path, board=board).reference(spikes[None]).items():
                print(f"  {layer:9}{chip[layer].sum():7} of{wanted.sum():7} spikes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", somchip.SomchipWarning)

    compile_all(folder)
    files = {path.name: path for path in folder.rglob("*.*")}
    exact = np.loadtxt(files["lif_exact.csv"], delimiter=",")
    deployment = somchip.compile(files["lif_norse.nir"], board="ideal").deployment
    ticks = np.flatnonzero(on_chip(deployment, {"input": exact[:, :1]})["1"])
    print("lif_norse spikes at", ticks, "and the exact solution at", np.flatnonzero(exact[:, 2]))

    chain = nir.read(files["two_lif_neurons.nir"])
    report("two_lif_neurons", chain, (0, 100, 1000))
    report("two_lif_neurons with dt=1s", chain, (0, 100, 1000), pulse=1)
    braille = nir.read(files["braille_noDelay_bias_zero.nir"], type_check=False)
    for stepping in ("euler", "exact"):
        report(f"braille, {stepping}", braille, (0, 100, 500, 1000, 3000), stepping)

    ones = np.ones(12)
    layers = {
        "IF": nir.IF(r=ones / DT, v_threshold=ones),
        "LIF of 20 ms": nir.LIF(ones * 0.02, ones * 0.02 / DT, 0 * ones, ones),
        "LIF of 2 ms": nir.LIF(ones * 0.002, ones * 0.002 / DT, 0 * ones, ones),
    }
    for title, neurons in layers.items():
        for jump, rate in ((0.05, 500), (0.2, 200), (0.6, 20), (2, 20)):
            report(f"{title}, jump {jump}", random_layer(neurons, jump), (rate,))


if __name__ == "__main__":
    main()
