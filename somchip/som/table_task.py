"""The task of learning a map of a table's rows."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.formats.document import Given
from somchip.formats.settings import Settings
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.progress import Progress
from somchip.pipeline.spec import Data
from somchip.pipeline.task import Metric, Schedule, Trained
from somchip.som.network import INPUT
from somchip.som.order import Order
from somchip.som.run import Run
from somchip.som.schedule import Phase, map_schedule
from somchip.som.scores import length
from somchip.som.scoring import score_map
from somchip.som.spec import Tabular
from somchip.som.stimulus import Rows
from somchip.som.table_map import Encoding
from somchip.som.task import MapTask
from somchip.tables.cells import quoted
from somchip.tables.loading import read_table
from somchip.tables.table import Table

_ACCURACY = Metric(
    key="accuracy", title="accuracy", threshold=0.9, failure=0, higher_is_better=True
)


class TableTask(MapTask):
    """The task of training a sheet on the rows of a table. Labels never steer the learning."""

    data: Table
    reported = (
        *(key + when for key in ("e_mds", *Order._fields) for when in ("", "_initial")),
        *MapTask.reported,
    )
    picks_board = True

    @classmethod
    def read(cls, data: Data) -> tuple[Table | None, Settings]:
        if data.source is None:
            return None, {}
        table = read_table(
            data.source, data.label, data.ignore, data.keep, labelled=False, dialect=data.dialect
        )
        features = len(table.reading.features)
        place = f"the table's {counted(features, 'feature')}"
        return table, {"table.features": Given(features, place)}

    def check(self, board: Board) -> None:
        if self.data is None:
            raise SomchipError(
                f"spec '{self.spec.name}' learns a table, and has none. Add --data FILE "
                "(--data iris needs no file)."
            )
        spec, layout = self.spec, board.layout
        room, each = layout.plastic << layout.max_multiplexer, spec.bank * spec.plastic.synapses
        if spec.dimensions > (most := room // each):
            raise SomchipError(
                f"{quoted(self.data.reading.source)} has {spec.dimensions:,} features. At {each} "
                f"synapses each, a neuron holds at most {most}, with its rows merged as far as "
                "they go. Leave some out with --ignore, or reduce them first, for instance to "
                f"principal components with scikit-learn's PCA(n_components={min(most, 20)})."
            )

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        rows = self._encoding.scaling.scale(self.data.values)
        stimulus = Rows(self.spec, untrained.inputs[INPUT], rows)
        phase = Phase(range(self.spec.training.steps), stimulus, np.ones(len(rows)))
        return map_schedule(self.spec, [phase], seed)

    def score(self, trained: Trained, progress: Progress) -> Run:
        return score_map(trained, self._encoding, progress)

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """The quantisation error, and then the accuracy if there are labels.

        Accuracy does not lead, because the host's labelling makes an untrained map accurate too.
        """
        # Every neuron of an untrained map stands for about the middle of the encoder's range.
        untrained = length(self._encoding.patterns - 0.5, wrap=False).mean()
        error = Metric(
            key="quantisation_error",
            title="quantisation error",
            threshold=float(f"{untrained / 2:.3g}"),
            failure=self.spec.dimensions**0.5,
            bounds=(0, self.spec.dimensions**0.5),
        )
        return (error,) if self.data.labels is None else (error, _ACCURACY)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return tuple(each for each in (self.data.values, self.data.labels) if each is not None)

    @property
    def curve_points(self) -> int:
        return 10  # each shows the map some hundred rows

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding(self.data, self.spec.table or Tabular())
