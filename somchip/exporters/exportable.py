"""The two things that can be exported, a map and a network, each with its own probes and score.

*Probes* are the inputs that an export is fitted to and tried on. A *deployment* is the compiled
network, and a *profile* is the measured mismatch of the board (*instance*) that runs it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from somchip.exporters.agreement import Agreement, compare, compare_spikes
from somchip.exporters.cuba import CubaNetwork, Decay, exact_decay
from somchip.exporters.cuba_network import check_exportable, cuba_network
from somchip.exporters.labelled import Accuracies, LabelledSamples, Simulation, readout_data
from somchip.exporters.lava import fixed_point, floating_point
from somchip.exporters.lava.script import ScriptData, map_data, network_data
from somchip.exporters.probes import NetworkProbes, map_probes, network_probes
from somchip.hwmodel.board import Dead
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.io.catalog import load_board
from somchip.tasks.map.run import Run
from somchip.tasks.network.task import UserNetworkTask


class Checked(NamedTuple):
    """An export, and how it compares with the chip.

    Attributes:
        content: A Lava script's data, or a NIR graph.
        agreement: How well its winners or spikes match the chip's.
        accuracies: Its accuracy and the chip's, or None if there are no labelled samples.
    """

    content: Any
    agreement: Agreement
    accuracies: Accuracies | None = None


@dataclass(frozen=True, eq=False)
class ExportableMap:
    """A trained map, which is judged by its winners on the test patterns."""

    run: Run
    progress: Progress = quiet

    def lava(self) -> Checked:
        """Return the fixed-point Lava script's data, with its agreement with the chip."""
        numbers, grid = fixed_point.map_numbers(self.run), self.run.spec.map
        winners = fixed_point.simulated_winners(numbers, grid)
        return Checked(numbers, compare(grid, np.array(numbers["test_winners"]), winners))

    def lava_float(self) -> Checked:
        """Return the floating-point Lava script's data, with its agreement with the chip."""
        probes, grid = map_probes(self.run), self.run.spec.map
        layer, notes = floating_point.float_map(self.run)
        winners = floating_point.simulated_winners(layer, probes, grid)
        data = map_data(self.run, probes, layer, notes)
        return Checked(data, compare(grid, probes.winners, winners))

    def nir(self) -> Checked:
        """Return the NIR graph, with its agreement with the chip."""
        from somchip.exporters.nir_graph import imported_winners, map_graph

        probes, grid = map_probes(self.run), self.run.spec.map
        graph = map_graph(self.run, probes)
        winners = imported_winners(graph, grid, probes, self.progress)
        return Checked(graph, compare(grid, probes.winners, winners))


@dataclass(frozen=True, eq=False)
class ExportableNetwork:
    """Any deployment, which is judged by its spikes on probes that the export was not fitted to.

    Attributes:
        given: Events to cut the probes from, and `ticks` the length of each, if the user chose.
        self_inhibition: Whether each neuron inhibits itself, in place of its refractory time.
        task: What the deployment was compiled from, if that is known. Its samples are the probes,
            if it has any.
    """

    deployment: Deployment
    profile: Profile | None = None
    given: Events | None = None
    ticks: int | None = None
    seed: int = 0
    progress: Progress = quiet
    self_inhibition: bool = True
    task: UserNetworkTask[Any] | None = None

    @cached_property
    def instance(self) -> Deployment:
        """The deployment on the instance that it is known to be for, or else without mismatch."""
        if self.profile:
            return replace(self.deployment, calibrated_for=self.profile.chip)
        if self.deployment.calibrated_for is not None:
            return self.deployment
        nominal = load_board(self.deployment.board, {"mismatch.scale": 0}).replace(dead=Dead())
        return replace(self.deployment, board=nominal)

    @cached_property
    def probes(self) -> NetworkProbes:
        """The inputs, with the chip's answers."""
        if self._samples:
            return self._samples.probes
        return network_probes(self.instance, self.given, self.ticks, self.seed, self.progress)

    def lava(self) -> Checked:
        """Return the fixed-point Lava script's data, with its scores against the chip."""
        layers, notes = fixed_point.quantised(self._cuba(fixed_point.lava_decay))
        simulate = partial(fixed_point.simulated_spikes, layers)
        return self._checked(self._script_data(layers, notes), simulate)

    def lava_float(self) -> Checked:
        """Return the floating-point Lava script's data, with its scores against the chip."""
        layers, notes = self.float_layers()
        simulate = partial(floating_point.simulated_spikes, layers)
        return self._checked(self._script_data(layers, notes), simulate, fitted=False)

    def float_layers(self) -> tuple[dict[str, ScriptData], list[str]]:
        """Return the floating-point populations, untried, and the notes on what is not carried."""
        check_exportable(self.deployment, adaptation=True)
        return floating_point.float_network(self.instance, self.profile)

    def nir(self) -> Checked:
        """Return the NIR graph, with its scores against the chip."""
        from somchip.exporters.nir_graph import graph_spikes, network_graph

        graph, names = network_graph(self._cuba(exact_decay), self.deployment.stretch)
        return self._checked(graph, partial(graph_spikes, graph, names))

    @cached_property
    def _samples(self) -> LabelledSamples | None:
        """The labelled samples to score an export on, or None if there are none."""
        if self.task is None or not self.task.has_samples:
            return None
        return LabelledSamples(self.task, self.instance, self.seed, self.progress)

    def _cuba(self, decay: Decay) -> CubaNetwork:
        """Return the network as current-based LIF layers, fitted to the chip's spikes."""
        check_exportable(self.deployment)
        given = self.instance, self.profile, self.probes.fitted, decay, self.progress
        return cuba_network(*given, self_inhibition=self.self_inhibition)

    def _script_data(self, layers: dict[str, ScriptData], notes: list[str]) -> ScriptData:
        """Return all the data of a network's script: layers, notes, read-out and test inputs."""
        readout = readout_data(self.deployment, self.task, self.seed)
        return network_data(layers, notes, self.probes.tried, readout)

    def _checked(self, content: Any, simulate: Simulation, *, fitted: bool = True) -> Checked:
        """Return an export with its scores on the probes and samples that no fit has seen."""
        tried = self.probes.tried
        self.progress("Trying the export", 0, 1)
        agreement = compare_spikes(self.probes, simulate(tried.inputs, tried.shape), fitted=fitted)
        return Checked(content, agreement, self._samples.score(simulate) if self._samples else None)
