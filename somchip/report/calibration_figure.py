"""A profile's figure: the responses of all neurons, before and after calibration."""

import numpy as np
from matplotlib.axes import Axes

from somchip.hwmodel.profile import Profile, spread
from somchip.hwmodel.records import Ints
from somchip.report.style import ACCENT, WARM, new_figure, to_png


def draw_profile(profile: Profile) -> bytes:
    """The figure as PNG."""
    found = profile.estimates
    title = f"Calibration of {profile.board.name} (simulated), chip {profile.chip}"
    margins = {"left": 0.055, "right": 0.99, "top": 0.85, "bottom": 0.13, "wspace": 0.2}
    with new_figure(title, 12, 3.8, **margins) as figure:
        volleys, sustained, factors = figure.subplots(1, 3)
        if tested := profile.responses:
            _responses(volleys, tested.rows, tested.volleys, "Response to volleys")
            _responses(sustained, tested.rows, tested.sustained, "Response to sustained input")
        estimates = {
            "threshold": found.threshold[found.alive],
            "tau_m": found.tau_m[found.alive],
            "refractory": found.refractory[found.alive],
            "tau_syn": found.tau_synapse[found.alive].ravel(),
            "gain": found.gain[found.gain > 0],
        }
        factors.boxplot(list(estimates.values()), whis=(1, 99), flierprops={"markersize": 1.5})
        labels = [f"{name}\n{spread(values):.0%}" for name, values in estimates.items()]
        factors.set_xticks(range(1, len(labels) + 1), labels)
        factors.set(title="Measured mismatch, with its spread", ylabel="multiple of the bias")
        return to_png(figure)


def _responses(axes: Axes, rows: Ints, counts: Ints, title: str) -> None:
    for name, colour, values in zip(("before", "after"), (WARM, ACCENT), counts, strict=True):
        label = f"{name}: spread {spread(values):.1%}"
        axes.plot(rows, values, ".", color=colour, markersize=4, label=label)
    axes.set(title=title, xlabel="neuron", ylabel="spikes", ylim=(0, 1.25 * np.max(counts) + 1))
    axes.legend(ncols=2, loc="upper center", handletextpad=0, columnspacing=1)
