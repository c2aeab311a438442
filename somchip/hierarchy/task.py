"""The task of learning a hierarchy of objects with binary features."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.formats.settings import Settings
from somchip.hierarchy.context import Context, binary_tree
from somchip.hierarchy.context_file import read_context
from somchip.hierarchy.network import hierarchy_network
from somchip.hierarchy.responses import respond
from somchip.hierarchy.run import HierarchyRun
from somchip.hierarchy.scores import score
from somchip.hierarchy.spec import HierarchySpec
from somchip.hierarchy.stimulus import encode, training_patterns
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.mapping.network import Network
from somchip.pipeline.spec import Data
from somchip.pipeline.task import Metric, Schedule, Task, Trained
from somchip.som.network import INPUT
from somchip.tables.sheet import column_list

_CONTRAST = Metric(
    key="contrast",
    title="contrast",
    threshold=0.85,
    failure=-2,
    higher_is_better=True,
    bounds=(-2, 2),
)


class HierarchyTask(Task[HierarchySpec]):
    """The task of training a map with interneurons on a context: the user's, or the thesis's."""

    data: Context
    spec_type, result_type = HierarchySpec, HierarchyRun
    reported = ("superset", "siblings", "cousins", "far", "distinct", "e_mds", "e_mds_initial")
    knobs = (
        *(f"neuron.{key}" for key in ("tau_m", "refractory")),
        *(f"plastic.{key}" for key in ("weight", "low", "tau", "state.mean")),
        *(f"learning.{key}" for key in ("theta_v", "a", "b", "tau_calcium", "up.0", "down.0")),
        *(f"lateral.excitation.{key}" for key in ("to_map", "to_interneurons", "tau")),
        *(f"lateral.inhibition.{key}" for key in ("to_map", "to_interneurons", "tau")),
        "lateral.radius",
        "interneurons.input_weight",
    )

    @classmethod
    def read(cls, data: Data) -> tuple[Context, Settings]:
        if column_list(data.keep):
            raise SomchipError("a hierarchy uses every binary column. Leave out --keep.")
        if data.source is None or isinstance(data.source, Context):
            return data.source or binary_tree(), {}
        if not isinstance(data.source, str | os.PathLike):
            raise SomchipError("a hierarchy reads its objects from a file. Save the table as CSV.")
        label = None if data.label is None else str(data.label)
        ignore = list(map(str, column_list(data.ignore)))
        return read_context(data.source, label, ignore, data.dialect), {}

    def network(self) -> Network:
        return hierarchy_network(self.spec, self.data)

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        phases, training, lines = self.spec.encoder, self.spec.training, untrained.inputs[INPUT]

        def events(steps: range) -> Events:
            shown = training_patterns(self.spec, self.data, steps, seed)
            cycles = steps.start * training.cycles + np.arange(len(shown))
            onsets = cycles * phases.cycle.ticks + cycles // training.cycles * training.pause.ticks
            return encode(phases, shown, onsets, lines, seed)

        step_ticks = training.step_ticks(phases.cycle)
        return Schedule(training.steps, step_ticks, training.cycles * lines.size, events)

    def score(self, trained: Trained, progress: Progress) -> HierarchyRun:
        result, responses = trained.result, []
        for states in (result.initial_states, result.deployment.states):
            with trained.open(replace(result.deployment, states=states).frozen()) as device:
                responses.append(respond(device, self.spec, self.data, progress))
        before, after = (score(self.spec.map, self.data, each) for each in responses)
        if silent := after.winners.count(None):
            warn(
                f"{counted(silent, 'object')} of {len(after.winners):,} fired no map neuron. "
                "Try a higher plastic.weight."
            )
        elif after.distinct == 1 and result.steps:
            warn(
                "the map has collapsed: all objects get the same response. Try a higher "
                "learning.b, or later encoder.zeros."
            )
        found: dict[str, Any] = {
            "responses": responses[-1],
            "scores": after,
            "initial_scores": before,
        }
        return HierarchyRun(**vars(result) | found, context=self.data)

    @property
    def metrics(self) -> tuple[Metric, ...]:
        return (_CONTRAST,)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return (self.data.incidence,)
