"""Figures of the hardware: placement on the chips, calibration, and waits for the mapper.

Placement is read from a *deployment*, the compiled network, and calibration from a *profile*, the
measured mismatch. The *mapper* routes spikes, which may queue for it.
"""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted
from somchip.hwmodel.profile import Profile, spread
from somchip.hwmodel.queueing import Waits
from somchip.hwmodel.records import Ints
from somchip.hwmodel.traffic import MOST_WAIT_MS, Bus
from somchip.hwmodel.units import TICK_MS
from somchip.report.style import ACCENT, INK, WARM, new_figure, thin_ticks, to_png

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


_LABELS = {
    "threshold": "thresh.",
    "refractory": "refr.",
    "tau_synapse": "tau_syn",
    "tau_calcium": "tau_Ca",
    "calcium_jump": "Ca jump",
    "injection": "inject.",
}


def draw_profile(profile: Profile) -> bytes:
    """Return a PNG of the measured mismatch, and of the responses before and after calibration."""
    estimates, tested = profile.estimates.measured(), profile.responses
    # Recordings are not tested, and may be of real silicon.
    kind = " (emulated)" if tested else ""
    title = f"Calibration of {profile.board.name}{kind}, instance {profile.chip}"
    margins = {"left": 0.055, "right": 0.99, "top": 0.85, "bottom": 0.13, "wspace": 0.17}
    with new_figure(title, 12, 3.8, **margins) as figure:
        if tested:
            volleys, sustained, factors = figure.subplots(1, 3, width_ratios=(1, 1, 2.1))
            _responses(volleys, tested.rows, tested.volleys, "Spread of response to volleys")
            _responses(sustained, tested.rows, tested.sustained, "And to sustained input")
        else:
            factors = figure.subplots()
        factors.boxplot(list(estimates.values()), whis=(1, 99), flierprops={"markersize": 1.5})
        labels = [
            f"{_LABELS.get(name, name)}\n{spread(values):.0%}" for name, values in estimates.items()
        ]
        factors.set_xticks(range(1, len(labels) + 1), labels, fontsize=7)
        factors.set(title="Measured mismatch, with its spread", ylabel="multiple of the bias")
        thin_ticks(figure)
        return to_png(figure)


def _responses(axes: Axes, rows: Ints, counts: Ints, title: str) -> None:
    """Draw each neuron's spike count before and after calibration."""
    for name, colour, values in zip(("before", "after"), (WARM, ACCENT), counts, strict=True):
        label = f"{name}: {spread(values):.1%}"
        axes.plot(rows, values, ".", color=colour, markersize=4, label=label)
    axes.set(title=title, xlabel="neuron", ylabel="spikes", ylim=(0, 1.25 * np.max(counts) + 1))
    axes.legend(ncols=2, loc="upper center", handletextpad=0, columnspacing=1)


#: A longer run is drawn in seconds.
_MOST_MS = 5000


def draw_waits(bus: Bus, waits: Waits) -> bytes:
    """Return a PNG of the longest wait for the mapper, over the time of a run."""
    title = f"Waiting for the mapper of {bus.board.name} (emulated)"
    margins = {"left": 0.055, "right": 0.99, "top": 0.8, "bottom": 0.16}
    edges_ms = TICK_MS * np.minimum(waits.stride * np.arange(len(waits.longest) + 1), waits.ticks)
    unit, scale = ("s", 1000) if edges_ms[-1] > _MOST_MS else ("ms", 1)
    with new_figure(title, 12, 3, **margins) as figure:
        axes = figure.subplots()
        axes.stairs(TICK_MS * np.array(waits.longest), edges_ms / scale, fill=True, color=ACCENT)
        if bus.longest_wait_ms > MOST_WAIT_MS / 2:
            axes.axhline(MOST_WAIT_MS, color=WARM, linestyle="--", label="overloaded above this")
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98))
        axes.set(
            title=f"The longest wait in each {waits.stride * TICK_MS:g} ms. In all, "
            f"{bus.events:,} events were delivered and {bus.dropped:,} dropped",
            xlabel=f"chip time ({unit})",
            ylabel="wait (ms)",
        )
        axes.set_xlim(0, max(edges_ms[-1], TICK_MS) / scale)
        axes.set_ylim(0, max(axes.get_ylim()[1], 5 * TICK_MS))
        return to_png(figure)
