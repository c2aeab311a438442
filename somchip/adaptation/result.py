"""`Adaptation`: a graph that has been fitted to the chip, with its accuracy before and after."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somchip.hwmodel.display import Displayed
from somchip.tasks.network.evaluation import Evaluation, describe_interval, interval_of


@dataclass(frozen=True, eq=False)
class Adaptation(Displayed):
    """A graph that `adapt` has fitted to the chip, scored on samples that it did not fit.

    Attributes:
        graph: The new `nir.NIRGraph`.
        method: ``readout`` or ``gradient``.
        fitted_samples: How many samples it was fitted to.
        accuracy_before: The first graph's accuracy on the instance.
        reference_accuracy_before: The first graph's accuracy in floating point.
        evaluation: The new graph on the same instance and samples.
        file: Where the new graph is stored, if it is.
    """

    headline = ("method", "accuracy", "accuracy_before", "samples", "board", "chip")

    graph: Any
    method: str
    fitted_samples: int
    accuracy_before: float
    reference_accuracy_before: float
    evaluation: Evaluation
    file: Path | None = None

    @property
    def accuracy(self) -> float:
        """The new graph's accuracy on the instance."""
        return self.evaluation.accuracy

    def accuracies(self) -> dict[str, float]:
        """Return the accuracies after and before, by a description of each."""
        return {
            "adapted, on the chip": self.accuracy,
            "as it came, on the chip": self.accuracy_before,
            "as it came, in floating point": self.reference_accuracy_before,
        }

    def table(self) -> list[tuple[str, ...]]:
        """Return a table for people to read: headings, and each accuracy with its interval."""
        samples, shares = self.evaluation.labels.size, self.accuracies()
        rows = [
            (k, f"{share:.1%}", describe_interval(share, samples)) for k, share in shares.items()
        ]
        return [("", "accuracy", "95% interval"), *rows]

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip adapt --json`` prints."""
        after = self.evaluation.summary()
        shared = ("accuracy", "accuracy_interval", "reference_accuracy", "baseline", "samples")
        trial = ("board", "backend", "chip", "chips", "seed", "calibrated", "bus")
        return {
            "method": self.method,
            **{key: after[key] for key in shared},
            "accuracy_before": self.accuracy_before,
            "accuracy_before_interval": list(interval_of(self.accuracy_before, after["samples"])),
            "reference_accuracy_before": self.reference_accuracy_before,
            "fitted_samples": self.fitted_samples,
            **{key: after[key] for key in trial},
            "file": self.file and str(self.file),
        }
