"""Where each layer's spikes on the chip part from those in floating point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel.records import Floats, Ints
from somchip.networks.samples import Trains

#: A spike that comes a little early or late puts a running count off by one, so that is no parting.
PARTING_SPIKES = 2


@dataclass(frozen=True, eq=False)
class Layer:
    """One population's spikes on the chip, compared with floating point over all samples.

    Attributes:
        counts: Each neuron's spikes on the chip.
        reference_counts: Each neuron's spikes in floating point.
        errors: For each step, the absolute difference of the running counts, summed over
            samples and neurons.
        partings: For each sample, the first step at which a neuron's running count is off by
            `PARTING_SPIKES`, or -1.
        example: The steps and neurons of the first sample's spikes, on the chip and in floating
            point.
    """

    name: str
    step_ms: float
    counts: Ints
    reference_counts: Ints
    errors: Ints
    partings: Ints
    example: tuple[Ints, Ints]

    @classmethod
    def compare(cls, name: str, step_ms: float, chip: Trains, reference: Trains) -> "Layer":
        """Return the comparison of two spike trains of the shape (samples, steps, neurons)."""
        apart = np.abs(np.cumsum(chip - reference, axis=1, dtype=np.int32))
        parted = apart.max(axis=2) >= PARTING_SPIKES
        return cls(
            name,
            step_ms,
            chip.sum(axis=(0, 1), dtype=np.int64),
            reference.sum(axis=(0, 1), dtype=np.int64),
            apart.sum(axis=(0, 2), dtype=np.int64),
            np.where(parted.any(axis=1), parted.argmax(axis=1), -1),
            (np.array(chip[0].nonzero()), np.array(reference[0].nonzero())),
        )

    def joined(self, later: "Layer") -> "Layer":
        """Return this comparison combined with that of later samples."""
        return Layer(
            self.name,
            self.step_ms,
            self.counts + later.counts,
            self.reference_counts + later.reference_counts,
            self.errors + later.errors,
            np.concatenate([self.partings, later.partings]),
            self.example,
        )

    @property
    def error_shares(self) -> Floats:
        """`errors`, as a share of all the spikes in floating point."""
        return self.errors / max(int(self.reference_counts.sum()), 1)

    def summary(self) -> dict[str, Any]:
        """Return this population's entry under the JSON key ``layers``."""
        steps = self.partings[self.partings >= 0]
        return {
            "name": self.name,
            "spikes": int(self.counts.sum()),
            "reference_spikes": int(self.reference_counts.sum()),
            "count_error": round(float(self.error_shares[-1]), 6),
            "parted": steps.size / self.partings.size,
            "parts_at_ms": round(float(np.median(steps)) * self.step_ms, 6) if steps.size else None,
            "worst_neuron": int(np.abs(self.counts - self.reference_counts).argmax()),
        }


def layer_table(layers: tuple[Layer, ...]) -> list[tuple[str, ...]]:
    """Return a table for people to read: a row of headings, and a row for each population."""
    rows = [("layer", "spikes", "in floating point", "counts off by", "samples that part", "at")]
    for each in (layer.summary() for layer in layers):
        when = "-" if each["parts_at_ms"] is None else f"{each['parts_at_ms']:g} ms"
        counts = f"{each['spikes']:,}", f"{each['reference_spikes']:,}"
        shares = f"{each['count_error']:.1%}", f"{each['parted']:.0%}"
        rows.append((each["name"], *counts, *shares, when))
    return list(rows)
