"""The two things that can be exported, a map and a network, each with its own probes and score."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from somchip.exporters.agreement import Agreement, compare, compare_spikes
from somchip.exporters.cuba import CubaNetwork, Decay, exact_decay
from somchip.exporters.cuba_network import check_exportable, cuba_network
from somchip.exporters.lava import fixed_point
from somchip.exporters.probes import NetworkProbes, map_probes, network_probes
from somchip.hwmodel.board import Dead
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.io.catalog import load_board
from somchip.tasks.map.run import Run

if TYPE_CHECKING:
    from somchip.importers.nir.graph import NirGraph


@dataclass(frozen=True, eq=False)
class ExportableMap:
    """A trained map, which is judged by its winners on the test patterns."""

    run: Run
    progress: Progress = quiet

    def lava(self) -> tuple[fixed_point.ScriptData, Agreement]:
        """Return the data of the Lava script, and its agreement with the chip."""
        numbers, grid = fixed_point.map_numbers(self.run), self.run.spec.map
        winners = fixed_point.simulated_winners(numbers, grid)
        return numbers, compare(grid, np.array(numbers["test_winners"]), winners)

    def nir(self) -> tuple["NirGraph", Agreement]:
        """Return the NIR graph, and its agreement with the chip."""
        from somchip.exporters.nir_graph import imported_winners, map_graph

        probes, grid = map_probes(self.run), self.run.spec.map
        graph = map_graph(self.run, probes)
        winners = imported_winners(graph, grid, probes, self.progress)
        return graph, compare(grid, probes.winners, winners)


@dataclass(frozen=True, eq=False)
class ExportableNetwork:
    """Any deployment, which is judged by its spikes on probes that the export was not fitted to.

    Attributes:
        given: Events to cut the probes from, and `ticks` the length of each, if the user chose.
        self_inhibition: Whether each neuron inhibits itself, in place of its refractory time.
    """

    deployment: Deployment
    profile: Profile | None = None
    given: Events | None = None
    ticks: int | None = None
    seed: int = 0
    progress: Progress = quiet
    self_inhibition: bool = True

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
        return network_probes(self.instance, self.given, self.ticks, self.seed, self.progress)

    def lava(self) -> tuple[fixed_point.ScriptData, Agreement]:
        """Return the data of the Lava script, and its agreement with the chip."""
        numbers = fixed_point.network_numbers(self._cuba(fixed_point.lava_decay), self.probes.tried)
        spikes = fixed_point.simulated_spikes(numbers, self.probes.tried)
        return numbers, compare_spikes(self.probes, spikes)

    def nir(self) -> tuple["NirGraph", Agreement]:
        """Return the NIR graph, and its agreement with the chip."""
        from somchip.exporters.nir_graph import graph_spikes, network_graph

        graph, names = network_graph(self._cuba(exact_decay), self.deployment.stretch)
        return graph, compare_spikes(self.probes, graph_spikes(graph, names, self.probes.tried))

    def _cuba(self, decay: Decay) -> CubaNetwork:
        check_exportable(self.deployment)
        given = self.instance, self.profile, self.probes.fitted, decay, self.progress
        cuba = cuba_network(*given, self_inhibition=self.self_inhibition)
        self.progress("Trying the export", 0, 1)
        return cuba
