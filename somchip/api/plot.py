"""`plot` draws the main figure of any result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import somchip
from somchip.api.output_files import check_file
from somchip.hwmodel.errors import SomchipError, a_type
from somchip.io.files import PathLike, replacing
from somchip.pipeline.task import FIGURE


class Picture(bytes):
    """The bytes of a PNG file. Jupyter shows them as the picture."""

    def __repr__(self) -> str:
        return f"<Picture, a PNG of {len(self):,} bytes>"

    def _repr_png_(self) -> bytes:
        return bytes(self)


def plot(result: Any, *, out: PathLike | None = None) -> bytes:
    """Return the main figure of a result as the bytes of a PNG, which Jupyter shows.

    Args:
        result: What a function of somchip returned, such as an `Evaluation` or a `Profile`.
        out: A ``.png`` file to write as well.
    """
    if out is not None and Path(out).suffix.lower() != ".png":
        raise SomchipError(f"'{out}' must end in .png.")
    check_file(out)
    picture = Picture(_draw(result))
    if out is not None:
        with replacing(Path(out)) as scratch:
            scratch.write_bytes(picture)
    return picture


def _draw(result: Any) -> bytes:
    """Return the PNG of the figure that suits the result's type."""
    from somchip.report import hardware_figures, pages, plots, score_figures, summary_figures

    drawers: dict[type[Any], Callable[[Any], bytes]] = {
        somchip.Run: lambda run: pages.draw_result(run)[FIGURE],
        somchip.HierarchyRun: lambda run: pages.draw_result(run)[FIGURE],
        somchip.Classification: lambda found: _draw(found.example),
        somchip.Prediction: summary_figures.draw_prediction,
        somchip.Evaluation: score_figures.draw_accuracy_over_time,
        somchip.Adaptation: summary_figures.draw_adaptation,
        somchip.Response: summary_figures.draw_response,
        somchip.Outcome: plots.draw_outcome,
        somchip.Compilation: lambda found: _draw(found.deployment),
        somchip.Deployment: hardware_figures.draw_placement,
        somchip.Profile: hardware_figures.draw_profile,
        somchip.Study: score_figures.draw_yield,
        somchip.Tuning: summary_figures.draw_tuning,
        somchip.Export: lambda found: summary_figures.draw_export(found.summary()),
        somchip.Reproduction: lambda found: found.findings.picture,
    }
    for kind, draw in drawers.items():
        if isinstance(result, kind):
            return draw(result)
    raise SomchipError(f"there is no figure for {a_type(result)}. Give a result of somchip's.")
