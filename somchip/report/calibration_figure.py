"""A profile's figure: the responses of all neurons, before and after calibration."""

import numpy as np
from matplotlib.axes import Axes

from somchip.hwmodel.profile import Profile, spread
from somchip.hwmodel.records import Ints
from somchip.report.style import ACCENT, WARM, new_figure, thin_ticks, to_png

_LABELS = {
    "threshold": "thresh.",
    "refractory": "refr.",
    "tau_synapse": "tau_syn",
    "tau_calcium": "tau_Ca",
    "calcium_jump": "Ca jump",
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
            volleys, sustained, factors = figure.subplots(1, 3, width_ratios=(1, 1, 1.7))
            _responses(volleys, tested.rows, tested.volleys, "Spread of response to volleys")
            _responses(sustained, tested.rows, tested.sustained, "And to sustained input")
        else:
            factors = figure.subplots()
        factors.boxplot(list(estimates.values()), whis=(1, 99), flierprops={"markersize": 1.5})
        labels = [
            f"{_LABELS.get(name, name)}\n{spread(values):.0%}" for name, values in estimates.items()
        ]
        factors.set_xticks(range(1, len(labels) + 1), labels, fontsize=8)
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
