"""The task of learning a map of evenly spaced values."""

from typing import ClassVar

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.progress import Progress
from somchip.mapping.network import Network
from somchip.pipeline.task import Metric, Schedule, Task, Trained
from somchip.som.network import host_input, map_network
from somchip.som.run import Run
from somchip.som.schedule import grid_phases, map_schedule
from somchip.som.scores import E_MDS
from somchip.som.scoring import score_map
from somchip.som.spec import Spec


class MapTask(Task[Spec]):
    """The task of training a ring, a torus, a line or a sheet on evenly spaced values."""

    spec_type, result_type = Spec, Run
    reported: ClassVar[tuple[str, ...]] = (
        "topographic_error",
        "distinct_winners",
        "silent_patterns",
    )
    knobs = (
        "neuron.tau_m",
        "neuron.refractory",
        "encoder.span",
        "encoder.power",
        "encoder.oscillator.excitation",
        "encoder.oscillator.inhibition",
        "plastic.weight",
        "plastic.low",
        "plastic.tau",
        "plastic.state.mean",
        "learning.theta_v",
        "learning.a",
        "learning.b",
        "learning.tau_calcium",
        "learning.up.0",
        "learning.down.0",
        "learning.down.1",
        "lateral.radius",
        "lateral.schedule.final",
        "lateral.excitation.weight",
        "lateral.excitation.tau",
        "lateral.inhibition.weight",
        "lateral.inhibition.tau",
    )

    def network(self) -> Network:
        return map_network(self.spec)

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        phases = grid_phases(self.spec, untrained.inputs[host_input(self.spec)])
        return map_schedule(self.spec, phases, seed)

    def score(self, trained: Trained, progress: Progress) -> Run:
        return score_map(trained, None, progress)

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return (E_MDS,)

    @property
    def curve_points(self) -> int:
        return 40 // self.spec.dimensions  # a sheet has more test patterns
