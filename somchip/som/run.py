"""The record of one training run."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from somchip.formats.archive import write_archive
from somchip.formats.folders import REPORT
from somchip.hwmodel.records import Floats, Ints
from somchip.pipeline.result import FIGURE, FORMAT, SETUP, Result
from somchip.som.order import Distances, Order
from somchip.som.prototypes import prototypes, weight_matrix
from somchip.som.readout import verdicts
from somchip.som.scores import SILENT, Scores
from somchip.som.spec import Spec
from somchip.som.table_map import Encoding, Labelling, class_names
from somchip.tables.files import save_table
from somchip.tables.table import Table

TABLE, TRAINING = "table.npz", "training.npz"
#: The fields that `TRAINING` keeps, and their types.
ARRAYS = {"initial_states": np.int32, "response": np.int64, "input_spikes": np.int64}


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Result[Spec]):
    """A trained map, how it was made, and how good it is. Its base class has the other fields.

    Attributes:
        scores: The trained map's quality; `initial_scores` is the untrained one's.
        curve: E_MDS by training step; `quantisation_curve` is the quantisation error.
        response: The trained map's spikes, as rows of (test pattern, tick in cycle, neuron).
            A table's test patterns are its training rows, and the first ten are recorded.
        input_spikes: Those of the input layer, in the same form.
        encoding: The training table with its scaling, and `labelling` what its labels gave.
    """

    FILES = (*SETUP, "deployment.npz", TRAINING, TABLE, FIGURE, REPORT, "run.json")

    scores: Scores
    initial_scores: Scores
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    response: Ints
    input_spikes: Ints
    encoding: Encoding | None = None
    labelling: Labelling | None = None

    @property
    def e_mds(self) -> float:
        """The trained map's E_MDS: 0 for a perfect ring, about 0.05 for an untrained one."""
        return self.scores.e_mds

    @property
    def winners(self) -> tuple[int | None, ...]:
        """The winning neuron of each test pattern, or None."""
        return self.scores.winners

    @property
    def weights(self) -> Floats:
        """The learned states from 0 to 1, shape (map neurons, inputs), as means over synapses."""
        return weight_matrix(self.deployment, self.deployment.states, self.spec.plastic.synapses)

    @property
    def initial_weights(self) -> Floats:
        """`weights` before training."""
        return weight_matrix(self.deployment, self.initial_states, self.spec.plastic.synapses)

    @property
    def prototypes(self) -> Floats:
        """The value that each neuron stands for, shape (map neurons, dimensions).

        It is the centre of mass of its weights. A table's features are in their own units.
        """
        points = prototypes(self.spec, self.weights)
        return self.encoding.scaling.unscale(points) if self.encoding else points

    @property
    def table(self) -> Table | None:
        """The table that the map was trained on, if it was."""
        return self.encoding.table if self.encoding else None

    @property
    def neuron_labels(self) -> tuple[str | None, ...] | None:
        """Each neuron's main class, if the table has labels. One that never fired has None."""
        if not (self.table and self.labelling):
            return None
        return class_names(self.table, verdicts(self.labelling.neurons))

    @property
    def order(self) -> Order | None:
        """A table map's `trustworthiness` and `rank_correlation`."""
        return self._orders[1] if self._orders else None

    @property
    def initial_order(self) -> Order | None:
        """`order` before training."""
        return self._orders[0] if self._orders else None

    def order_summary(self) -> dict[str, float]:
        """Return a table map's measures of order by name, with ``_initial`` for the untrained
        map's.
        """
        return {
            key + suffix: value
            for suffix, order in zip(("_initial", ""), self._orders, strict=False)
            for key, value in order._asdict().items()
        }

    @cached_property
    def _orders(self) -> tuple[Order, ...]:
        """The order before and after training, or nothing if there is no table."""
        if not self.encoding:
            return ()
        distances, grid = Distances(self.encoding.tested.values), self.spec.map
        winners = [
            np.array([SILENT if winner is None else winner for winner in scores.winners])
            for scores in (self.initial_scores, self.scores)
        ]
        return tuple(distances.order(grid.shape, grid.wrap, each) for each in winners)

    def _scores(self) -> dict[str, Any]:
        return {
            "e_mds": self.e_mds,
            "e_mds_initial": self.initial_scores.e_mds,
            "topographic_error": self.scores.topographic_error,
            "topographic_error_initial": self.initial_scores.topographic_error,
            "quantisation_error": self.scores.quantisation_error,
            "quantisation_error_initial": self.initial_scores.quantisation_error,
            **self.order_summary(),
            "winners": list(self.winners),
            "winners_initial": list(self.initial_scores.winners),
            "distinct_winners": self.scores.distinct_winners,
            "silent_patterns": self.scores.silent,
            **(self.table.summary() if self.table else {}),
        }

    def _data_option(self) -> str:
        return f" --data {TABLE}" if self.table else ""

    def _save_more(self, folder: Path) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if labelling := self.labelling:
            arrays |= {"neuron_labels": labelling.neurons, "verdicts": labelling.verdicts}
        write_archive(folder / TRAINING, "training", FORMAT, {}, arrays)
        if self.table:
            save_table(self.table, folder / TABLE)
        return {"curve": self.curve, "quantisation_curve": self.quantisation_curve}
