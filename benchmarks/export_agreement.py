"""How often exported maps pick the chip's winner: in real Lava, and as NIR graphs.

Each map is tried on its test patterns, which the export is fitted to, and on as many random values
that it has never seen. Chip and seed have the same number.
"""

import argparse
import runpy
import tempfile
import warnings

import nir
import numpy as np

import somchip
import somchip.backends.lava
from somchip.exporters.agreement import compare
from somchip.exporters.lava import floating_point
from somchip.exporters.lava.fixed_point import simulate
from somchip.exporters.nir_graph import imported_winners
from somchip.exporters.probes import MapProbes, map_probes
from somchip.tasks.map.readout import first_spikes, record_responses
from somchip.tasks.map.scores import find_winners
from somchip.tasks.map.stimulus import encode

UNSEEN = 100


def unseen_inputs(run: somchip.Run, ticks: int) -> MapProbes:
    """Random values, with the winners of the instance that the map was trained on."""
    values = np.random.default_rng(run.seed).random((UNSEEN, len(run.spec.map.shape)))
    lines = run.deployment.inputs["u"]
    stimulus = encode(run.spec, lines, values)
    with somchip.open_backend(run.deployment.frozen(), chip=run.chip, seed=run.seed) as device:
        firsts = first_spikes(record_responses(device, stimulus), UNSEEN, run.spec.map.size)
    events, latencies = stimulus.events(np.arange(UNSEEN), 0), np.zeros((UNSEEN, lines.size), int)
    pattern, tick = np.divmod(events.ticks, stimulus.cycle_ticks)
    latencies[pattern, np.searchsorted(lines, events.addresses)] = tick
    return MapProbes(latencies, find_winners(run.spec.map, firsts), ticks)


def measure(run: somchip.Run, quick: bool) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        forms = "lava", "lava-float", "nir"
        script, exact, graph = (somchip.export(run, to=to, out=folder) for to in forms)
        exact_module = runpy.run_path(str(exact.files[0]))
        module = runpy.run_path(str(script.files[0]))
        stored = nir.read(graph.files[0])
    known, grid, found = map_probes(run), run.spec.map, {}

    def in_lava(latencies):
        if quick:
            return find_winners(grid, simulate(module["MAP"], latencies, 2 * known.ticks))
        return module["winners"](latencies)

    for name, inputs in (("test", known), ("unseen", unseen_inputs(run, known.ticks))):
        if quick:
            winners = floating_point.simulated_winners(exact_module["MAP"], inputs, grid)
        else:
            winners = np.array(exact_module["winners"](inputs.latencies))
        found[f"lava-float, {name}"] = compare(grid, inputs.winners, winners)
        found[f"Lava, {name}"] = compare(grid, inputs.winners, np.array(in_lava(inputs.latencies)))
        found[f"NIR, {name}"] = compare(
            grid, inputs.winners, imported_winners(stored, grid, inputs)
        )
    if found["Lava, test"] != script.agreement:
        raise SystemExit(f"Lava gives {found['Lava, test']}; the export said {script.agreement}")
    return {name: (each.same, each.near) for name, each in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec")
    parser.add_argument("--board")
    parser.add_argument("--chips", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="use the copy of Lava's arithmetic")
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)

    results = []
    for chip in range(options.chips):
        run = somchip.train(options.spec, board=options.board, chip=chip, seed=chip)
        results.append(measure(run, options.quick))
        print(f"chip {chip}, E_MDS {run.e_mds:.4f}: {results[-1]}", flush=True)
    for name in sorted(results[0]):
        same, near = np.array([result[name] for result in results]).T
        print(
            f"{name:20}same winner {same.mean():.1%} (worst {same.min():.0%}), "
            f"that or a neighbour {near.mean():.1%} (worst {near.min():.0%})"
        )


if __name__ == "__main__":
    main()
