"""The record of one trained hierarchy."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from somchip.formats.archive import Arrays, write_archive
from somchip.hierarchy.context import Context
from somchip.hierarchy.cxt import to_cxt
from somchip.hierarchy.scores import HierarchyScores, Responses
from somchip.hierarchy.spec import HierarchySpec
from somchip.hwmodel.records import Floats
from somchip.pipeline.result import FIGURE, FORMAT, SETUP, Result
from somchip.som.prototypes import weight_matrix

_CONTEXT, _RESPONSES = "context.cxt", "responses.npz"


@dataclass(frozen=True, eq=False, kw_only=True)
class HierarchyRun(Result[HierarchySpec]):
    """A trained hierarchy, and how well it holds its context. Its base class has the other fields.

    Attributes:
        responses: The trained map's firing for each superset and object.
        scores: The trained map's quality; `initial_scores` is the untrained one's.
    """

    FILES = (*SETUP, _CONTEXT, "deployment.npz", _RESPONSES, FIGURE, "hierarchy.json")

    context: Context
    responses: Responses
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
        return {
            "objects": list(self.context.objects),
            "features": len(self.context.features),
            "supersets": len(self.context.supersets),
            **asdict(self.scores),
            **{f"{key}_initial": value for key, value in asdict(self.initial_scores).items()},
        }

    def _data_option(self) -> str:
        return f" --data {_CONTEXT}"

    def _save_more(self, folder: Path) -> dict[str, Any]:
        (folder / _CONTEXT).write_text(to_cxt(self.context), encoding="utf-8")
        arrays: Arrays = {"patterns": self.context.patterns, "firing": self.responses.firing}
        write_archive(folder / _RESPONSES, "responses", FORMAT, {}, arrays)
        return {}
