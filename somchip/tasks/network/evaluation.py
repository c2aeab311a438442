"""`Evaluation`, the record of how a network classified samples on a chip and in floating point.

It includes a comparison of each population's spikes with the floating-point reference.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.records import Floats, Ints
from somchip.io.delimited import save_rows
from somchip.io.device_files import save_deployment, save_profile
from somchip.io.folders import REPORT, writing_folder
from somchip.io.stored import write_record
from somchip.pipeline.task import FORMAT, Result
from somchip.tasks.network.samples import Trains
from somchip.tasks.network.spec import UserNetworkSpec

#: A spike that comes a little early or late puts a running count off by one, so that is no parting.
PARTING_SPIKES = 2


@dataclass(frozen=True, eq=False)
class LayerComparison:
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
    def compare(
        cls, name: str, step_ms: float, chip: Trains, reference: Trains
    ) -> "LayerComparison":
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

    def joined(self, later: "LayerComparison") -> "LayerComparison":
        """Return this comparison combined with that of later samples."""
        return LayerComparison(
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


def layer_table(layers: tuple[LayerComparison, ...]) -> list[tuple[str, ...]]:
    """Return a table for people to read: a row of headings, and a row for each population."""
    rows = [("layer", "spikes", "in floating point", "counts off by", "samples that part", "at")]
    for each in (layer.summary() for layer in layers):
        when = "-" if each["parts_at_ms"] is None else f"{each['parts_at_ms']:g} ms"
        counts = f"{each['spikes']:,}", f"{each['reference_spikes']:,}"
        shares = f"{each['count_error']:.1%}", f"{each['parted']:.0%}"
        rows.append((each["name"], *counts, *shares, when))
    return list(rows)


FIGURE, _ANSWERS = "layers.png", "answers.csv"


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Result[UserNetworkSpec]):
    """How a network answered on one instance, beside the same network in floating point.

    Attributes:
        classes: What each output neuron stands for.
        labels: For each sample, the output neuron that should win.
        answers: The one that won on the chip, or -1 where all scored the same; and
            `reference_answers` the one in floating point.
        output: The population that answers, or feeds a read-out on the host.
        notes: How the samples were coded, and how a graph was read.
    """

    FILES = ("profile.npz", "deployment.npz", _ANSWERS, FIGURE, REPORT, "evaluation.json")

    classes: tuple[str, ...]
    labels: Ints
    answers: Ints
    reference_answers: Ints
    output: str
    layers: tuple[LayerComparison, ...]
    notes: tuple[str, ...]

    @property
    def accuracy(self) -> float:
        """The share of right answers on the chip."""
        return float(np.mean(self.answers == self.labels))

    @property
    def reference_accuracy(self) -> float:
        """The share of right answers in floating point."""
        return float(np.mean(self.reference_answers == self.labels))

    @property
    def baseline(self) -> float:
        """The accuracy of always answering with the commonest class."""
        return float(np.bincount(self.labels).max() / self.labels.size)

    @property
    def confusion(self) -> Ints:
        """Counts by true class and by the chip's answer. The last column is for no answer."""
        counts = np.zeros((len(self.classes), len(self.classes) + 1), np.int64)
        np.add.at(counts, (self.labels, self.answers), 1)
        return counts

    def save(self, folder: Path, drawn: Mapping[str, bytes]) -> None:
        """Write the evaluation to a folder. The network and the samples are not copied into it."""
        names = np.array([*self.classes, ""], object)
        columns = (names[each] for each in (self.labels, self.answers, self.reference_answers))
        rows = zip(range(self.labels.size), *columns, strict=True)
        with writing_folder(folder, self.FILES) as scratch:
            save_deployment(self.deployment, scratch / "deployment.npz")
            if self.profile:
                save_profile(self.profile, scratch / "profile.npz")
            save_rows(scratch / _ANSWERS, [("sample", "label", "answer", "reference"), *rows])
            for name, content in drawn.items():
                (scratch / name).write_bytes(content)
            write_record(scratch / self.FILES[-1], "evaluation", FORMAT, self.summary())

    def _scores(self) -> dict[str, Any]:
        return {
            "accuracy": self.accuracy,
            "reference_accuracy": self.reference_accuracy,
            "baseline": self.baseline,
            "agreement": float(np.mean(self.answers == self.reference_answers)),
            "samples": self.labels.size,
            "unanswered": int(np.sum(self.answers < 0)),
            "classes": list(self.classes),
            "confusion": self.confusion.tolist(),
            "output": self.output,
            "stretch": self.deployment.stretch,
            "layers": [layer.summary() for layer in self.layers],
            "notes": list(self.notes),
        }
