"""A trained map as an NIR graph: one recurrent CubaLIF layer, which most tools can run."""

import nir
import numpy as np

from somchip.backends.registry import open_backend
from somchip.exchange.cuba_map import cuba_taus_ms, fit_cuba_map, left_behind, settling_ms
from somchip.exchange.estimated_map import estimate_map
from somchip.exchange.probes import Probes
from somchip.formats.catalog import load_board
from somchip.graphs.file import NirGraph, read_graph
from somchip.graphs.importing import Reading, compile_graph, import_graph
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.responses import potentials, share
from somchip.hwmodel.units import TICK_MS
from somchip.som.network import INPUT, MAP
from somchip.som.run import Run
from somchip.som.scores import SILENT, find_winners
from somchip.som.spec import Grid

FORMAT = 1
# The shortest rise that a bundled board has: next to none, as in NIR's own synapse.
_RISE_MS = 0.02


def map_graph(run: Run, inputs: Probes) -> tuple[NirGraph, list[str]]:
    """The graph, and what it cannot carry. Its metadata says the same."""
    estimated, (latencies, winners, ticks) = estimate_map(run), inputs
    tau_synapse_ms, tau_m_ms = cuba_taus_ms(run.spec)
    response = potentials(_RISE_MS, tau_synapse_ms, tau_m_ms, ticks)[0]
    cuba, notes = fit_cuba_map(estimated, latencies, response), left_behind(run, estimated)
    ones = np.ones(run.spec.map.size)
    # snnTorch takes only this form, in which a spike adds its weight to the current. The time
    # constants, here in steps, are those at which forward Euler decays as the chip does.
    w_in, r = ones / share(tau_synapse_ms), ones / share(tau_m_ms)
    charge_ms = TICK_MS * w_in[0] * r[0]
    nodes = {
        INPUT: nir.Input(np.array([latencies.shape[1]])),
        "feedforward": nir.Linear(cuba.feedforward / charge_ms),
        MAP: nir.CubaLIF(
            tau_syn=w_in * TICK_MS / 1000,
            tau_mem=r * TICK_MS / 1000,
            r=r,
            w_in=w_in,
            v_leak=0 * ones,
            v_threshold=ones,
            v_reset=0 * ones,
        ),
        "lateral": nir.Linear(cuba.lateral / charge_ms),
        "output": nir.Output(np.array([ones.size])),
    }
    edges = [(INPUT, "feedforward"), ("feedforward", MAP), (MAP, "lateral"), ("lateral", MAP)]
    metadata = {
        "somchip_format": FORMAT,
        "digest": run.digest,
        "dt": TICK_MS / 1000,
        "map_shape": np.array(run.spec.map.shape),
        "map_wraps": run.spec.map.wrap,
        "settling_time": settling_ms(run.spec) / 1000,
        "test_latencies": latencies,
        "test_winners": winners,
        "not_carried": "\n".join(notes),
    }
    graph: NirGraph = nir.NIRGraph(nodes, [*edges, (MAP, "output")], metadata=metadata)
    return graph, notes


def imported_winners(
    graph: NirGraph, grid: Grid, inputs: Probes, progress: Progress = quiet
) -> Ints:
    """The winners of an exported map, compiled again for as many ideal chips as it takes."""
    (latencies, _, ticks), board = inputs, load_board("ideal")
    if grid.size > board.chips * board.layout.neurons:
        board = load_board("rack", {"mismatch.scale": 0})
    imported = import_graph(read_graph(graph), board, Reading(stretch=1))
    deployment = compile_graph(imported, board, 0, None, audited=True).deployment
    firsts = np.full((len(latencies), grid.size), SILENT)
    with open_backend(deployment) as device:
        for pattern, delays in enumerate(latencies):
            progress("Trying the export", pattern, len(latencies))
            device.rest()
            start, lines = device.tick, np.flatnonzero(delays != SILENT)
            events = deployment.events(INPUT, start + delays[lines], lines)
            when, neurons = deployment.spikes(MAP, device.run(events, ticks).spikes)
            firsts[pattern, neurons[when == when[:1]]] = 0
    return find_winners(grid, firsts)
