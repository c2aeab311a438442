"""The record of a network's answers to labelled samples, on a chip and in floating point."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.formats.delimited import save_rows
from somchip.formats.deployment_file import save_deployment
from somchip.formats.folders import REPORT, filling
from somchip.formats.profile_file import save_profile
from somchip.formats.stored import write_record
from somchip.hwmodel.records import Ints
from somchip.networks.layers import Layer
from somchip.networks.spec import OwnSpec
from somchip.pipeline.result import FORMAT, Result

FIGURE, _ANSWERS = "layers.png", "answers.csv"


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Result[OwnSpec]):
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
    layers: tuple[Layer, ...]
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
        with filling(folder, self.FILES) as scratch:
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
