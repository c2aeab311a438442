"""Export the chip's own filters and refractory time to Lava's floating-point processes.

Nothing is fitted. Each neuron is rescaled so that it resets to 0 and fires above 1, as Lava's does.
This module makes the script's data, and runs that data in numpy to try it without starting Lava.
float_parts.py builds the processes.

It starts from a *deployment*, the compiled network, and any *profile*, the measured mismatch.
*Trim* is a steady train of events that shifts a neuron's resting potential.
"""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy

from somchip.exporters.cuba import DRAWS, FROZEN, NOISE, deployment_notes
from somchip.exporters.cuba_map import map_notes
from somchip.exporters.cuba_network import check_exportable
from somchip.exporters.estimated import EstimatedPopulation
from somchip.exporters.lava.float_parts import CLOCK, filter_matrices
from somchip.exporters.lava.script import ScriptData
from somchip.exporters.probes import MapProbes
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.impulse_response import step_share
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import TICK_MS
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import SILENT, find_winners
from somchip.tasks.map.spec import Grid

_CLASSES = ("inhibitory", "excitatory", "plastic")
#: Each group of measured neurons is a Lava process. More than six bring the spikes no nearer.
_MOST_GROUPS = 6
#: In grouping, a difference in refractory time counts this many times one in tau_m.
_REFRACTORY_WEIGHT = 3
_DIGITS, _PATTERNS_AT_ONCE = 7, 100


def float_network(
    deployment: Deployment, profile: Profile | None
) -> tuple[dict[str, ScriptData], list[str]]:
    """Return each population's data for a script, and the notes on what is not carried."""
    senders = {**deployment.inputs, **deployment.populations}
    layers = {name: _layer(deployment, profile, name, senders) for name in deployment.populations}
    return layers, _not_carried(deployment, profile) + deployment_notes(deployment, profile)


def float_map(run: Run) -> tuple[ScriptData, list[str]]:
    """Return a trained map's one population for a script, and the notes on what is not carried."""
    deployment = run.deployment
    check_exportable(deployment, adaptation=True)
    everyone = {**deployment.inputs, **deployment.populations}
    senders = {name: everyone.pop(name) for name in (INPUT, MAP)}
    found = EstimatedPopulation(deployment, run.profile, MAP)
    unheard = sorted(name for name, members in everyone.items() if found.hears(members))
    notes = _not_carried(deployment, run.profile) + map_notes(run, unheard)
    return _layer(deployment, run.profile, MAP, senders, settled=True), notes


def _layer(
    deployment: Deployment,
    profile: Profile | None,
    name: str,
    senders: Mapping[str, Ints],
    *,
    settled: bool = False,
) -> ScriptData:
    """Return a population's data, with its connections from `senders`.

    With `settled`, trim is a steady bias and the neurons start where that holds them, as a map's
    do. Otherwise trim comes as trains, and the neurons start at 0.
    """
    found = EstimatedPopulation(deployment, profile, name)
    neuron = found.biases.neuron
    span = found.threshold - neuron.reset
    leak = step_share(found.tau_m_ms) * neuron.ohmic
    # What one unit of current adds to the rescaled potential in a step.
    gain = (leak if neuron.ohmic else TICK_MS / found.tau_m_ms) / span

    heard: dict[Any, Ints] = {key: each for key, each in senders.items() if found.hears(each)}
    if not settled and found.hears(deployment.trim):
        heard[CLOCK] = deployment.trim
    filters = {}
    for number, (kind, stage) in enumerate(zip(_CLASSES, found.biases.filters, strict=True)):
        factor = found.tau_synapse[:, number]
        rise, fall = step_share(stage.rise_ms * factor), step_share(stage.tau.ms * factor)
        weights = {}
        for sender, members in heard.items():
            if (charges := found.received(members, number)).any():
                charges = _by_phase(charges) if sender is CLOCK else charges
                weights[sender] = _listed(charges * (gain * rise / TICK_MS)[:, None])
        if weights:
            filters[kind] = {"rise": _listed(rise), "fall": _listed(fall), "weights": weights}
    if neuron.adaptation:
        filters["adaptation"] = {
            "rise": _listed(step_share(neuron.tau_adaptation.ms)),
            "weights": {name: _listed(np.diag(-gain * neuron.adaptation))},
        }

    refractory = found.refractory_ms / TICK_MS
    group = _groups(found.tau_m_ms, refractory)
    sizes = np.bincount(group)
    shared_leak = np.bincount(group, leak) / sizes
    shared_refractory = np.rint(np.bincount(group, refractory) / sizes)
    steady = found.rest if settled else found.injection
    # A neuron's own leak differs a little from its group's. The bias makes up for that half-way
    # to the threshold.
    bias = gain * (steady - neuron.reset * neuron.ohmic) + (shared_leak[group] - leak) / 2
    start = np.maximum(found.rest, neuron.floor) * (settled and neuron.ohmic)
    # Lava runs one step before any input can arrive, and that step must end at the start.
    before_start = ((start - neuron.reset) / span - bias) / (1 - shared_leak[group])
    return {
        "size": span.size,
        "groups": [
            {"dv": _listed(dv), "refractory": int(steps)}
            for dv, steps in zip(shared_leak, shared_refractory, strict=True)
        ],
        "group": group.tolist() if group.any() else 0,
        "bias": _listed(bias),
        "v": _listed(before_start),
        "filters": filters,
    }


def _not_carried(deployment: Deployment, profile: Profile | None) -> list[str]:
    """Return a note for each thing that the chip does and the floating-point processes do not."""
    neurons, mapper = [chip.neuron for chip in deployment.biases], deployment.board.mapper
    measured = profile and deployment.board.mismatch.scale
    notes = {
        FROZEN: deployment.plastic,
        "The floor of the potential: strong inhibition lasts longer.": True,
        "The floor under a constant leak: a neuron without input sinks without end.": any(
            neuron.leak.hz and not neuron.ohmic for neuron in neurons
        ),
        DRAWS: (deployment.mapper.probability < mapper.certain).any(),
        NOISE: any(neuron.noise for neuron in neurons),
        f"Each neuron's own tau_m and refractory time: they are rounded to {_MOST_GROUPS} pairs of "
        "values in each population, since a Lava process has one of each.": measured,
    }
    return [note for note, applies in notes.items() if applies]


def simulated_spikes(
    layers: Mapping[str, ScriptData], inputs: Mapping[str, Bools], shape: tuple[int, ...]
) -> dict[str, Bools]:
    """Return the spikes that Lava gives, without Lava. All trains are (probes, ticks, members)."""
    probes, ticks = shape
    running = {name: _Population(layer, probes) for name, layer in layers.items()}
    spikes = {name: np.zeros((*shape, layer["size"]), bool) for name, layer in layers.items()}
    sent: dict[Any, Any] = {name: each.advance({}) for name, each in running.items()}
    for tick, phase in zip(range(ticks), cycle(np.eye(TRIM_TICKS))):
        sent |= {name: trains[:, tick] for name, trains in inputs.items()} | {CLOCK: phase}
        sent = {name: each.advance(sent) for name, each in running.items()}
        for name, fired in sent.items():
            spikes[name][:, tick] = fired
    return spikes


def simulated_winners(layer: ScriptData, probes: MapProbes, grid: Grid) -> Ints:
    """Return the winners that Lava gives for a map's probes, without Lava."""
    firsts = []
    for some in np.array_split(probes.latencies, -(-len(probes.latencies) // _PATTERNS_AT_ONCE)):
        trains = some[:, None] == np.arange(probes.ticks)[:, None]
        spikes = simulated_spikes({MAP: layer}, {INPUT: trains}, trains.shape[:2])[MAP]
        firsts.append(np.where(spikes.any(axis=1), spikes.argmax(axis=1), SILENT))
    return find_winners(grid, np.concatenate(firsts))


class _Population:
    """One population's processes, for many probes at once."""

    def __init__(self, layer: ScriptData, probes: int) -> None:
        decay, current, self._weights = filter_matrices(layer)
        self._decay, self._current = sparse.csr_array(decay), sparse.csr_array(current)
        self._state = np.zeros((len(decay), probes))
        groups = [layer["groups"][n] for n in np.broadcast_to(layer["group"], layer["size"])]
        self._kept = 1 - np.array([group["dv"] for group in groups])
        self._refractory = np.array([group["refractory"] for group in groups])
        self._bias = np.array(layer["bias"])
        self._held = np.zeros((probes, layer["size"]), np.int64)
        self._voltage = self._held + np.array(layer["v"], np.float64)

    def advance(self, sent: Mapping[Any, Any]) -> Bools:
        """Take the spikes that arrive in a step, and return who fires, shape (probes, neurons)."""
        for sender, weights in self._weights.items() if sent else ():
            if sent[sender].any():
                self._state += weights @ np.atleast_2d(sent[sender]).T
        moved = self._voltage * self._kept + (self._current @ self._state).T + self._bias
        self._state = self._decay @ self._state
        np.copyto(self._voltage, moved, where=self._held <= 0)
        fired = self._voltage > 1
        self._voltage[fired] = 0
        self._held = np.where(fired, self._refractory, self._held - 1)
        return fired


def _groups(tau_m_ms: Floats, refractory_ticks: Floats) -> Ints:
    """Return a group number from 0 for each neuron, so that similar neurons share one."""
    refractory = _REFRACTORY_WEIGHT * refractory_ticks * TICK_MS / tau_m_ms.mean()
    points = np.column_stack([np.log(tau_m_ms), refractory])
    if not np.ptp(points, axis=0).any():
        return np.zeros(len(points), np.int64)
    tree = hierarchy.linkage(points, "ward")
    return np.asarray(hierarchy.fcluster(tree, _MOST_GROUPS, "maxclust") - 1)


def _by_phase(charges: Floats) -> Floats:
    """Return the trim's charge in each tick of its period, shape (neurons, `TRIM_TICKS`).

    `charges` has a column for each trim line, an address on which the host sends trim.
    """
    return np.stack([charges[:, tick::TRIM_TICKS].sum(axis=1) for tick in range(TRIM_TICKS)], 1)


def _listed(values: Any) -> Any:
    """Return an array as plain numbers of `_DIGITS` significant digits, for a script.

    A matrix becomes a list of lists. A vector becomes a list, or one number if its values are
    equal.
    """
    values = np.asarray(values)
    if values.ndim == 2:
        return [[float(f"{value:.{_DIGITS}g}") or 0 for value in row] for row in values.tolist()]
    rounded = [float(f"{value:.{_DIGITS}g}") for value in values.ravel().tolist()]
    return rounded if len(set(rounded)) > 1 else rounded[0]
