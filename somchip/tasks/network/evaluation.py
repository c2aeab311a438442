"""`Evaluation`, the record of how a network classified samples on a chip and in floating point.

It includes a comparison of each population's spikes with the floating-point reference.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from somchip.hwmodel.display import Displayed
from somchip.hwmodel.records import Floats, Ints
from somchip.io.delimited import save_rows
from somchip.io.device_files import save_deployment, save_profile
from somchip.io.folders import REPORT, writing_folder
from somchip.io.stored import write_record
from somchip.pipeline.intervals import wilson_interval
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
        example: The first sample's spikes on the chip, then in floating point. Each is an array of
            the shape (2, spikes), with their steps and their neurons.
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


#: What the columns of `layer_table` mean.
LAYER_LEGEND = (
    "The count error sums the differences in each neuron's spike count. A sample is off once some "
    "neuron is two spikes from floating point."
)


def layer_table(layers: tuple[LayerComparison, ...]) -> list[tuple[str, ...]]:
    """Return a table for people to read: a row of headings, and a row for each population."""
    rows = [
        ("layer", "spikes", "in floating point", "count error", "samples off", "typically from")
    ]
    for each in (layer.summary() for layer in layers):
        when = "-" if each["parts_at_ms"] is None else f"{each['parts_at_ms']:g} ms"
        counts = f"{each['spikes']:,}", f"{each['reference_spikes']:,}"
        shares = f"{each['count_error']:.1%}", f"{each['parted']:.0%}"
        rows.append((each["name"], *counts, *shares, when))
    return list(rows)


FIGURE, TIME_FIGURE, _ANSWERS, _EVENTS = "layers.png", "time.png", "answers.csv", "bus.csv"


class AccuracyOverTime(NamedTuple):
    """The accuracy if every sample had been cut off at each of some times since its start.

    For each of `times_ms`, `accuracy` is the chip's and `reference_accuracy` is floating point's.
    """

    times_ms: Floats
    accuracy: Floats
    reference_accuracy: Floats


_NO_TIMES = AccuracyOverTime(*np.empty((3, 0)))


@dataclass(frozen=True)
class Loss:
    """The accuracy on so many `samples` once one more `step` towards the real chip is added."""

    step: str
    accuracy: float
    samples: int

    def summary(self) -> dict[str, Any]:
        """Return this step's entry under the JSON key ``losses``."""
        interval = list(interval_of(self.accuracy, self.samples))
        return {"step": self.step, "accuracy": self.accuracy, "accuracy_interval": interval}


def interval_of(accuracy: float, samples: int) -> tuple[float, float]:
    """Return the low and high ends of the 95% interval of an accuracy on so many samples."""
    return wilson_interval(round(accuracy * samples), samples)


def describe_interval(accuracy: float, samples: int) -> str:
    """Return the 95% interval of an accuracy as text, such as ``91.2 to 96.0%``."""
    low, high = interval_of(accuracy, samples)
    return f"{100 * low:.1f} to {high:.1%}"


def loss_table(losses: tuple[Loss, ...]) -> list[tuple[str, ...]]:
    """Return a table for people to read: a row of headings, and a row for each step."""
    rows = [("step added", "accuracy", "95% interval", "change")]
    for before, each in zip((losses[0], *losses), losses, strict=False):
        change = "" if each is before else f"{100 * (each.accuracy - before.accuracy):+.1f}"
        interval = describe_interval(each.accuracy, each.samples)
        rows.append((each.step, f"{each.accuracy:.1%}", interval, change))
    return list(rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Result[UserNetworkSpec], Displayed):
    """How a network answered on one instance, beside the same network in floating point.

    Attributes:
        classes: What each output neuron stands for.
        labels: For each sample, the output neuron that should win.
        answers: The one that won on the chip, or -1 where all scored the same; and
            `reference_answers` the one in floating point.
        output: The population that answers, or feeds a read-out on the host.
        notes: How the samples were coded, and how a graph was read.
        warnings: Those of the notes that cast doubt on whether this is the user's network.
        outputs_matched: If the samples have the output spikes of the user's own tool, the share of
            those and of ours in floating point that agree in sample, step and neuron.
        floor_accuracy: On a board that lacks the silicon's floor, the accuracy in floating point
            with that floor.
        accuracy_over_time: The accuracy against the time since each sample began.
        sample_events: The events that each sample puts on the bus, on average over the mapper's
            random draws.
        losses: With ``explain``, the accuracy as each of the chip's flaws is added. `remedy` says
            what to do about the largest.
    """

    headline = ("accuracy", "accuracy_interval", "reference_accuracy", "samples", "board", "chip")

    FILES = (
        *("profile.npz", "deployment.npz", _ANSWERS, _EVENTS),
        *(FIGURE, TIME_FIGURE, REPORT, "evaluation.json"),
    )

    classes: tuple[str, ...]
    labels: Ints
    answers: Ints
    reference_answers: Ints
    output: str
    layers: tuple[LayerComparison, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    outputs_matched: float | None = None
    floor_accuracy: float | None = None
    accuracy_over_time: AccuracyOverTime = _NO_TIMES
    sample_events: Floats = field(default_factory=lambda: np.empty(0))
    losses: tuple[Loss, ...] = ()
    remedy: str = ""

    @property
    def accuracy(self) -> float:
        """The share of right answers on the chip."""
        return float(np.mean(self.answers == self.labels))

    @property
    def reference_accuracy(self) -> float:
        """The share of right answers in floating point."""
        return float(np.mean(self.reference_answers == self.labels))

    @property
    def accuracy_interval(self) -> tuple[float, float]:
        """The 95% interval of `accuracy`, for other samples of the same kind on this instance."""
        return interval_of(self.accuracy, self.labels.size)

    @property
    def reference_accuracy_interval(self) -> tuple[float, float]:
        """The 95% interval of `reference_accuracy`."""
        return interval_of(self.reference_accuracy, self.labels.size)

    @property
    def floor_note(self) -> str:
        """What the silicon's floor would cost, in words, or nothing if the board has that floor."""
        if self.floor_accuracy is None:
            return ""
        return (
            f"Board '{self.deployment.board.name}' lets a membrane fall below its reset, and the "
            f"silicon does not. In floating point, that floor takes the accuracy from "
            f"{self.reference_accuracy:.1%} to {self.floor_accuracy:.1%}. --board lab has the floor"
            f"{', and makes room below rest where that helps' * hasattr(self.spec, 'room')}."
        )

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
            events = enumerate(np.rint(self.sample_events).astype(int).tolist())
            save_rows(scratch / _EVENTS, [("sample", "events"), *events])
            for name, content in drawn.items():
                (scratch / name).write_bytes(content)
            write_record(scratch / self.FILES[-1], "evaluation", FORMAT, self.summary())

    def accuracy_table(self) -> list[tuple[str, ...]]:
        """Return a table for people to read: headings, and each accuracy with its interval."""
        shares = {
            "on the chip": self.accuracy,
            "in floating point": self.reference_accuracy,
            "the same with the silicon's floor": self.floor_accuracy,
        }
        rows = [
            (title, f"{share:.1%}", describe_interval(share, self.labels.size))
            for title, share in shares.items()
            if share is not None
        ]
        baseline = "always the commonest class", f"{self.baseline:.1%}", ""
        return [("", "accuracy", "95% interval"), *rows, baseline]

    def _optional_scores(self) -> dict[str, Any]:
        """Return the keys of the summary that only some evaluations have."""
        keys: dict[str, Any] = {}
        if self.outputs_matched is not None:
            keys["outputs_matched"] = self.outputs_matched
        if self.floor_accuracy is not None:
            interval = list(interval_of(self.floor_accuracy, self.labels.size))
            keys |= {"floor_accuracy": self.floor_accuracy, "floor_accuracy_interval": interval}
        if self.losses:
            keys |= {"losses": [each.summary() for each in self.losses], "remedy": self.remedy}
        return keys

    def _scores(self) -> dict[str, Any]:
        """Return the keys that an evaluation adds to the JSON summary of every result."""
        over_time = self.accuracy_over_time._asdict()
        return {
            "accuracy": self.accuracy,
            "accuracy_interval": list(self.accuracy_interval),
            "reference_accuracy": self.reference_accuracy,
            "reference_accuracy_interval": list(self.reference_accuracy_interval),
            **self._optional_scores(),
            "accuracy_over_time": {key: each.round(6).tolist() for key, each in over_time.items()},
            "bus_events_per_sample": (self.bus.events or 0) / self.labels.size,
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
