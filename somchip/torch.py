"""`ChipModel`, a NIR graph on the chip as a ``torch.nn.Module``, for users' own training loops.

This module needs torch, which the rest of somchip does without.
"""

from typing import Any

from somchip.adaptation.chip_layers import ChipLayers
from somchip.adaptation.mismatch import factors_for
from somchip.api.adapt import imported_graph
from somchip.api.compile import network_trial
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike
from somchip.io.documents import Settings
from somchip.io.files import PathLike
from somchip.pipeline.profiles import ProfileLike
from somchip.pipeline.task import Data
from somchip.tasks.request import Request

__all__ = ["ChipModel"]


class ChipModel(ChipLayers):
    """A differentiable model of a NIR graph on the chip. Its parameters are the graph's weights.

    Calling it on spikes (samples, steps, inputs) gives the scores (samples, classes), and
    `spikes` gives every layer's spikes. In training mode each sample meets other mismatch, whose
    spread `mismatch` multiplies. `to_nir` returns the trained graph.

    Args:
        graph: A `nir.NIRGraph`, or its file.
        data: Samples as `evaluate` takes them. The importer plans the chip's circuits with them.
        board: A bundled name, a YAML file or a `Board`.
        calibrate: Whether the graph will run calibrated, so that less mismatch is left.
        profile: A `Profile` or its file, to take one instance's mismatch and not draw any.
        settings: Dotted keys of the graph or the board.
        parts: Into how many parts a step is cut, at most into ticks. More are slower and nearer to
            the emulator.
    """

    def __init__(
        self,
        graph: NirGraph | PathLike,
        *,
        data: Any = None,
        board: BoardLike | None = None,
        calibrate: bool = True,
        profile: ProfileLike | None = None,
        settings: Settings | None = None,
        parts: int = 4,
    ) -> None:
        request = Request(graph, board, settings, data=Data(data))
        trial = network_trial(request, "emulator", None, 0, calibrate, profile)
        imported = imported_graph(trial)
        super().__init__(imported, trial.board, factors_for(trial, imported), parts)
