"""An evaluation's figure: for each layer, the chip's spikes beside those in floating point."""

import numpy as np

from somchip.networks.evaluation import Evaluation
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png

_MOST_LAYERS, _MOST_NEURONS = 8, 40


def draw_layers(result: Evaluation) -> bytes:
    """Return a PNG with a raster, spike counts and running error for the last eight layers."""
    layers, samples = result.layers[-_MOST_LAYERS:], result.labels.size
    board = result.deployment.board.name
    title = (
        f"{result.spec.name} on instance {result.chip} of {board} (emulated): "
        f"{result.accuracy:.1%}, and {result.reference_accuracy:.1%} in floating point"
    )
    with new_figure(title, 12, 0.8 + 2.6 * len(layers)) as figure:
        grid = figure.subplots(len(layers), 3, squeeze=False, width_ratios=(2, 1, 1))
        for layer, (raster, counts, drift) in zip(layers, grid, strict=True):
            shown, times = min(layer.counts.size, _MOST_NEURONS), np.arange(layer.errors.size + 1)
            looks = (WARM, 0.2, "chip"), (ACCENT, -0.2, "floating point")
            for (step, neuron), (colour, shift, label) in zip(layer.example, looks, strict=True):
                place = step[neuron < shown] * layer.step_ms, neuron[neuron < shown] + shift
                raster.plot(
                    *place, "|", color=colour, markersize=min(50 / shown, 8) + 1, label=label
                )
            some = f", first {shown} neurons" * (shown < layer.counts.size)
            raster.set(title=f"Layer '{layer.name}': the first sample{some}", ylabel="neuron")
            raster.set(xlim=(0, times[-1] * layer.step_ms), ylim=(-0.5, shown - 0.5))
            raster.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)

            counts.axline((0, 0), slope=1, color=MUTED, linewidth=1, linestyle="--")
            counts.plot(layer.reference_counts / samples, layer.counts / samples, ".", color=WARM)
            counts.set(
                title="Each neuron's spikes a sample", xlabel="floating point", ylabel="chip"
            )

            drift.plot(times[1:] * layer.step_ms, 100 * layer.error_shares, color=WARM)
            drift.set(title="Running counts are off by", ylabel="% of all spikes")
            drift.set_ylim(0, max(drift.get_ylim()[1], 1))
            for axes in (raster, drift):
                axes.set_xlabel("time in the sample (ms)")
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(),
            loc="outside lower left",
            ncols=2,
            markerscale=2,
        )
        return to_png(figure)
