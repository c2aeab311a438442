"""How long events waited for the mapper, over the time of a run."""

import numpy as np

from somchip.hwmodel.queueing import Waits
from somchip.hwmodel.traffic import MOST_WAIT_MS, Bus
from somchip.hwmodel.units import TICK_MS
from somchip.report.style import ACCENT, WARM, new_figure, to_png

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
