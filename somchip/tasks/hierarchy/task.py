"""The task of learning a hierarchy, and `HierarchyRun`, its result.

A *hierarchy* is a self-organising map with interneurons. It learns a *context*: objects and their
binary features. The *task* joins that data to the settings (the *spec*), and says how to train and
score.
"""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats
from somchip.io.documents import Settings
from somchip.io.stored import Arrays, write_archive
from somchip.io.tables.sheet import column_list
from somchip.mapping.network import Network
from somchip.pipeline.task import (
    FIGURE,
    FORMAT,
    SETUP,
    Data,
    Metric,
    Result,
    Schedule,
    Task,
    Trained,
)
from somchip.tasks.hierarchy.context import Context, binary_tree, read_context, to_cxt
from somchip.tasks.hierarchy.network import encode, hierarchy_network, training_patterns
from somchip.tasks.hierarchy.scores import (
    HierarchyResponses,
    HierarchyScores,
    score_responses,
    show_test_patterns,
)
from somchip.tasks.hierarchy.spec import HierarchySpec
from somchip.tasks.map.network import INPUT
from somchip.tasks.map.scores import weight_matrix

_CONTEXT, _RESPONSES = "context.cxt", "responses.npz"


@dataclass(frozen=True, eq=False, kw_only=True)
class HierarchyRun(Result[HierarchySpec], Displayed):
    """A trained hierarchy, and how well it holds its context. Its base class has the other fields.

    Attributes:
        responses: The trained map's firing for each superset and object.
        scores: The trained map's quality; `initial_scores` is the untrained one's.
    """

    headline = ("contrast", "distinct", "board", "chip")

    FILES = (*SETUP, _CONTEXT, "deployment.npz", _RESPONSES, FIGURE, "hierarchy.json")

    context: Context
    responses: HierarchyResponses
    scores: HierarchyScores
    initial_scores: HierarchyScores

    @property
    def e_mds(self) -> float:
        """The trained map's E_MDS."""
        return self.scores.e_mds

    @property
    def winners(self) -> tuple[int | None, ...]:
        """Each object's winning neuron, or None."""
        return self.scores.winners

    @property
    def weights(self) -> Floats:
        """The learned states from 0 to 1, shape (map neurons, features)."""
        return weight_matrix(self.deployment, self.deployment.states, self.spec.plastic.synapses)

    def _scores(self) -> dict[str, Any]:
        """Return the context's sizes, and the scores before and after training, for the summary."""
        return {
            "objects": list(self.context.objects),
            "features": len(self.context.features),
            "supersets": len(self.context.supersets),
            **asdict(self.scores),
            **{f"{key}_initial": value for key, value in asdict(self.initial_scores).items()},
        }

    def _data_option(self) -> str:
        """Return the ``--data`` option that names the saved context."""
        return f" --data {_CONTEXT}"

    def _save_more(self, folder: Path) -> dict[str, Any]:
        """Write the context and the responses, and return no further keys for the record."""
        (folder / _CONTEXT).write_text(to_cxt(self.context), encoding="utf-8")
        arrays: Arrays = {"patterns": self.context.patterns, "firing": self.responses.firing}
        write_archive(folder / _RESPONSES, "responses", FORMAT, {}, arrays)
        return {}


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
    tunable_keys = (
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
        """Return the user's context, or else a binary tree, and an empty mapping of settings."""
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
        """Return the untrained network of map neurons and interneurons."""
        return hierarchy_network(self.spec, self.data)

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        """Return the training schedule, in which each step shows one object, drawn at random."""
        phases, training, lines = self.spec.encoder, self.spec.training, untrained.inputs[INPUT]

        def events(steps: range) -> Events:
            """Return the input events of some training steps."""
            shown = training_patterns(self.spec, self.data, steps, seed)
            cycles = steps.start * training.cycles + np.arange(len(shown))
            onsets = cycles * phases.cycle.ticks + cycles // training.cycles * training.pause.ticks
            return encode(phases, shown, onsets, lines, seed)

        step_ticks = training.step_ticks(phases.cycle)
        return Schedule(training.steps, step_ticks, training.cycles * lines.size, events)

    def score(self, trained: Trained, progress: Progress) -> HierarchyRun:
        """Test the map before and after training, and return both scores in a run."""
        result, responses = trained.result, []
        for states in (result.initial_states, result.deployment.states):
            with trained.open(replace(result.deployment, states=states).frozen()) as device:
                responses.append(show_test_patterns(device, self.spec, self.data, progress))
        before, after = (score_responses(self.spec.map, self.data, each) for each in responses)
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
        """The one metric that a hierarchy is judged by: its contrast."""
        return (_CONTRAST,)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The data that the result depends on, for cache keys: which object has which feature."""
        return (self.data.incidence,)
