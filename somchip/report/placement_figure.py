"""Where a deployment's populations lie on the chips."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted
from somchip.report.style import INK, new_figure, to_png

_FREE, _MERGED = "#f0f2f4", "#cfd6dc"
_NAMED = 10


def draw_placement(
    deployment: Deployment, grids: dict[str, tuple[int, ...]] | None = None
) -> bytes:
    """Return a PNG of each chip's neurons, and the tiles of the first 2-D population in `grids`."""
    board, chips = deployment.board, deployment.chips
    tiled = [
        (name, shape) for name, shape in (grids or {}).items() if len(shape) == 2 and chips > 1
    ]
    title = f"Placement on {counted(chips, 'chip')} of board '{board.name}'"
    with new_figure(title, 11, min(1.8 + 0.22 * chips, 9) + 1.5 * bool(tiled)) as figure:
        panels = figure.subplots(
            1, 1 + bool(tiled), squeeze=False, width_ratios=(5, 2)[: 1 + bool(tiled)]
        )[0]
        handles = _chips(panels[0], deployment)
        figure.legend(handles=handles, loc="outside lower left", ncols=6)
        if tiled:
            _tiles(panels[1], deployment, *tiled[0])
        return to_png(figure)


def _chips(axes: Axes, deployment: Deployment) -> list[Patch]:
    """Draw which population each row of each chip belongs to, and return the legend's entries."""
    size, owners = deployment.board.layout.neurons, deployment.owners
    palette = mpl.colormaps["tab10"](np.arange(_NAMED))
    cells = np.where(owners == np.arange(owners.size), 0, 1)
    handles = [Patch(color=_FREE, label="free")]
    handles += [Patch(color=_MERGED, label="row merged into a neuron")] if cells.any() else []
    for number, (name, members) in enumerate(deployment.populations.items()):
        cells[addresses.neuron_row(deployment.board, members)] = 2 + number % _NAMED
        if number < _NAMED:
            # A label that starts with _ would be left out of the legend.
            handles.append(Patch(color=palette[number], label=f" {name[:24]} ({members.size:,})"))
    axes.pcolormesh(
        np.arange(size + 1) - 0.5,
        np.arange(deployment.chips + 1) - 0.5,
        cells.reshape(-1, size),
        cmap=ListedColormap([_FREE, _MERGED, *palette]),
        vmin=-0.5,
        vmax=_NAMED + 1.5,
        edgecolors="white",
        linewidth=0.3,
    )
    axes.set(xlabel="neuron", ylabel="chip", ylim=(deployment.chips - 0.5, -0.5))
    axes.set_yticks(range(0, deployment.chips, math.ceil(deployment.chips / 16)))
    return handles


def _tiles(axes: Axes, deployment: Deployment, name: str, shape: tuple[int, ...]) -> None:
    """Draw a 2-D population's grid, coloured by the chip of each neuron."""
    chips = (deployment.populations[name] >> deployment.board.mapper.shift).reshape(shape)
    axes.imshow(chips % 12, cmap="Set3", vmin=-0.5, vmax=11.5)
    for chip in np.unique(chips):
        row, column = np.argwhere(chips == chip).mean(axis=0)
        axes.text(column, row, str(chip), ha="center", va="center", color=INK)
    axes.set(title=f"The chip of each neuron of '{name[:24]}'", xticks=(), yticks=())
