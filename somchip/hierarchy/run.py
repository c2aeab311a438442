"""The record of one trained hierarchy."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from somchip.hierarchy.scores import HierarchyScores, Responses, score
from somchip.hierarchy.training import Learner
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats
from somchip.som.lesson import Journal, Lesson
from somchip.som.prototypes import weight_matrix


@dataclass(frozen=True, eq=False)
class HierarchyRun:
    """A trained hierarchy, how it was made, and how well it holds its context.

    Attributes:
        learner: The spec, the context, and the instance that learned it.
        lesson: The trained deployment, and what training took.
        responses: The trained map's firing for each superset and object.
        scores: The trained map's quality; `initial_scores` is the untrained one's.
        folder: Where the run is stored, if it is.
    """

    learner: Learner
    lesson: Lesson
    responses: Responses
    scores: HierarchyScores
    initial_scores: HierarchyScores
    folder: Path | None = None

    @property
    def deployment(self) -> Deployment:
        """What the board held at the end."""
        return self.lesson.deployment

    @property
    def digest(self) -> str:
        """SHA-256 of the spikes of training and the final states."""
        return self.lesson.digest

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
        deployment = self.lesson.deployment
        return weight_matrix(deployment, deployment.states, self.learner.spec.plastic.synapses)

    def summary(self) -> dict[str, Any]:
        """What ``somchip train hierarchy --json`` prints."""
        learner, lesson = self.learner, self.lesson
        return {
            "spec": learner.spec.name,
            "board": learner.board.name,
            "backend": learner.backend,
            "chip": int(learner.chip),
            "seed": int(learner.seed),
            "calibrated": learner.profile is not None,
            "steps": learner.spec.training.steps,
            "objects": list(learner.context.objects),
            "features": len(learner.context.features),
            "supersets": len(learner.context.supersets),
            **asdict(self.scores),
            **{f"{key}_initial": value for key, value in asdict(self.initial_scores).items()},
            "chips": lesson.deployment.chips,
            "spikes": lesson.spikes,
            "digest": lesson.digest,
            "simulated_s": lesson.simulated_s,
            "run_s": lesson.run_s,
            **lesson.peak.summary(lesson.deployment),
        }


def learn_hierarchy(
    learner: Learner, progress: Progress, journal: Journal | None = None
) -> HierarchyRun:
    """Compile, train, and score the map before and after."""
    grid, context, untrained = learner.spec.map, learner.context, learner.compile()
    progress("Starting the backend", 0, 1)
    lesson = learner.teach(untrained, progress, journal)
    before, after = (learner.respond(each, progress) for each in (untrained, lesson.deployment))
    scores = score(grid, context, after)
    if silent := scores.winners.count(None):
        warn(
            f"{counted(silent, 'object')} of {len(scores.winners):,} fired no map neuron. "
            "Try a higher plastic.weight."
        )
    elif scores.distinct == 1 and learner.spec.training.steps:
        warn(
            "the map has collapsed: all objects get the same response. Try a higher "
            "learning.b, or later encoder.zeros."
        )
    return HierarchyRun(learner, lesson, after, scores, score(grid, context, before))
