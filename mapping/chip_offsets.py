"""Corrects each chip's biases for the offsets of its own bias generator.

A *bias* is a setting that a whole chip shares. A *profile* is calibration's result: the measured
factor by which each circuit departs from its bias.

A profile's factors hold both a circuit's own mismatch and an offset that all circuits under the
same bias share. The shared part needs no choice of neurons and no mapper rows: dividing the bias by
it is enough. So the compiler's stages work with nominal biases and with estimates that are relative
to their chip, and the biases are corrected at the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel.biases import PLASTIC, Biases, Filter
from somchip.hwmodel.board import Board
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import Time

#: A chip is corrected if one of its means is off by this share, and by so many standard errors.
_LEAST_OFFSET, _LEAST_ERRORS = 0.02, 4.5


@dataclass(frozen=True, eq=False)
class ChipOffset:
    """The mean factor under each of one chip's biases.

    `tau_synapse` has one for each synapse class, and `gain` one for each slot.
    """

    tau_m: Floats
    refractory: Floats
    tau_calcium: Floats
    tau_synapse: Floats
    gain: Floats

    @classmethod
    def none(cls, board: Board) -> "ChipOffset":
        """Return the offsets of an exact chip."""
        return cls(*(np.ones(size) for size in (1, 1, 1, PLASTIC + 1, board.layout.slots)))

    def with_plastic(self, factor: float, board: Board) -> "ChipOffset":
        """Return these offsets with a further factor on the plastic synapses' gain."""
        plastic = np.arange(board.layout.slots) >= board.layout.fixed
        return replace(self, gain=self.gain * np.where(plastic, factor, 1))

    def by_bias(self, board: Board) -> Floats:
        """Return the offsets in one flat array, with one for each bias."""
        weights = self.gain[board.layout.inhibitory - 1 : board.layout.fixed + 1]
        times = self.tau_m, self.refractory, self.tau_calcium, self.tau_synapse
        return np.concatenate([*times, weights])

    def within(self, biases: Biases, board: Board) -> "ChipOffset":
        """Return as much of these offsets as the board's ranges let some biases make up for."""

        def held(offset: Floats, values: Sequence[float], kind: str) -> Floats:
            """Return `offset`, reduced so that ``values / offset`` stays in the range `kind`."""
            low, high = (getattr(end, "ms", end) for end in getattr(board.ranges, kind))
            wanted = np.array(values) / offset
            return np.where(wanted > 0, values / np.maximum(wanted.clip(low, high), 1e-12), offset)

        neuron = biases.neuron
        return ChipOffset(
            tau_m=held(self.tau_m, [neuron.tau_m.ms], "tau_m"),
            refractory=held(self.refractory, [neuron.refractory.ms], "refractory"),
            tau_calcium=held(self.tau_calcium, [biases.learning.tau_calcium.ms], "tau_calcium"),
            tau_synapse=held(self.tau_synapse, [f.tau.ms for f in biases.filters], "tau_synapse"),
            gain=held(self.gain, biases.slot_weights(board.layout), "weight"),
        )

    def corrected(self, biases: Biases, board: Board) -> Biases:
        """Return the biases with which this chip's mean circuit is what `biases` asks for."""
        layout, neuron, rule = board.layout, biases.neuron, biases.learning
        weights = [_rounded(each) for each in biases.slot_weights(layout) / self.gain]
        excitatory = weights[layout.inhibitory : layout.fixed] if biases.excitatory.weights else ()
        timing = [_timing(*each) for each in zip(biases.filters, self.tau_synapse, strict=True)]
        return biases.replace(
            neuron=neuron.replace(
                tau_m=_divided(neuron.tau_m, self.tau_m[0]),
                refractory=_divided(neuron.refractory, self.refractory[0]),
            ),
            inhibitory=biases.inhibitory.replace(weight=weights[0], **timing[0]),
            excitatory=biases.excitatory.replace(weights=excitatory, **timing[1]),
            plastic=biases.plastic.replace(weight=weights[-1], **timing[2]),
            learning=rule.replace(tau_calcium=_divided(rule.tau_calcium, self.tau_calcium[0])),
        ).within(board)


def chip_offsets(profile: Profile) -> dict[int, ChipOffset]:
    """Return the offsets by chip number, for chips that show any beyond their circuits' scatter."""
    layout, found = profile.board.layout, profile.estimates
    typical, offsets = found.alive & ~profile.slow_neurons, {}
    # The inhibitory slots share a weight bias, and so do the plastic ones.
    weight_bias = np.arange(layout.slots).clip(layout.inhibitory - 1, layout.fixed)
    for chip in range(profile.chips):
        rows = np.flatnonzero(typical & (np.arange(typical.size) // layout.neurons == chip))
        means, clear = {}, False
        for name in ChipOffset.__dataclass_fields__:
            values = getattr(found, name)
            values = np.ones((rows.size, 1)) if values is None else values[rows]
            values = values.reshape(rows.size, -1) if rows.size else np.ones((1, 1))
            bias = weight_bias if name == "gain" and rows.size else np.arange(values.shape[1])
            means[name], significant = _means(values, bias)
            clear |= bool(significant.any())
        if clear:
            offsets[chip] = ChipOffset(**means)
    return offsets


def relative_estimates(
    estimates: Estimates, offsets: dict[int, ChipOffset], board: Board
) -> Estimates:
    """Return the estimates as they will be once the chips' biases are corrected."""
    if not offsets:
        return estimates
    changes, size = {}, board.layout.neurons
    for name in ChipOffset.__dataclass_fields__:
        if (values := getattr(estimates, name)) is not None:
            changes[name] = values = values.copy()
            for chip, offset in offsets.items():
                values[chip * size : (chip + 1) * size] /= getattr(offset, name)
    return replace(estimates, **changes)


def _means(values: Floats, bias: Ints) -> tuple[Floats, Bools]:
    """Return, for each column, the mean of all values under its bias, and whether that is off 1.

    Values of 0, which stand for dead or unmeasured circuits, are left out.
    """
    count, total, squares = (
        np.bincount(bias, each.sum(axis=0))[bias] for each in (values > 0, values, values * values)
    )
    enough = count > 1
    mean = np.where(enough, total / np.maximum(count, 1), 1)
    variance = np.maximum(squares - count * mean * mean, 0) / np.maximum(count * (count - 1), 1)
    least = np.maximum(_LEAST_OFFSET, _LEAST_ERRORS * np.sqrt(variance))
    return mean.round(3), np.abs(mean - 1) > least


def _rounded(value: float) -> float:
    """Return the value rounded to 12 significant digits."""
    return float(f"{value:.12g}")


def _divided(time: Time, factor: float) -> Time:
    """Return the time divided by `factor`."""
    return Time(f"{_rounded(time.ms / factor)} ms")


def _timing(stage: Filter, factor: float) -> dict[str, Time | None]:
    """Return a filter's ``tau`` and ``rise`` divided by `factor`. An unset rise stays None."""
    rise = None if stage.rise is None else _divided(stage.rise, factor)
    return {"tau": _divided(stage.tau, factor), "rise": rise}
