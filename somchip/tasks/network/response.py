"""`Response`: what every neuron of a network did for each of some samples, on one instance.

An *instance* is one fabricated board. A `Plan` is the network compiled for it.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, check_memory
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Bus
from somchip.pipeline.trial import Plan
from somchip.tasks.network.evaluate import ChipRunner, Classifier, batches
from somchip.tasks.network.samples import Samples


@dataclass(frozen=True, eq=False)
class Response(Displayed):
    """The spikes of each population for each sample. Times are the network's own, in ms.

    Attributes:
        counts: By population, each neuron's spikes in each bin, shape (samples, bins, neurons).
        first_spike_ms: By population, the time of each neuron's first spike or NaN, shape
            (samples, neurons). For a graph it is the start of that spike's step.
        bin_edges_ms: Where the bins begin and end.
        labels: Each sample's label, or None if the data has none.
        digest: The SHA-256 of all spikes.
    """

    headline = ("samples", "bins", "board", "chip")

    counts: dict[str, Ints]
    first_spike_ms: dict[str, Floats]
    bin_edges_ms: Floats
    labels: NDArray[Any] | None
    chip: int
    deployment: Deployment
    profile: Profile | None
    digest: str
    bus: Bus

    def summary(self) -> dict[str, Any]:
        """Return the sizes, each population's spikes in all, and the load on the bus."""
        return {
            "samples": len(next(iter(self.counts.values()))),
            "bins": self.bin_edges_ms.size - 1,
            "board": self.deployment.board.name,
            "chip": self.chip,
            "chips": self.deployment.chips,
            "calibrated": self.profile is not None,
            "spikes": {name: int(counts.sum()) for name, counts in self.counts.items()},
            "digest": self.digest,
            **self.bus.summary(),
        }


def check_bins(subject: Classifier, samples: Samples, bins: int) -> None:
    """Refuse more bins than a sample has steps, or than fit in memory."""
    if not (isinstance(bins, int | np.integer) and 1 <= bins <= samples.steps):
        raise SomchipError(
            f"bins is {bins}, but must be a whole number from 1 to the {samples.steps:,} steps of "
            "a sample."
        )
    neurons = sum(each.size for each in subject.network.populations.values())
    what = f"the counts of {neurons:,} neurons in {bins:,} bins of {len(samples):,} samples"
    check_memory(what, 16 * len(samples) * (bins + 1) * neurons, "Use fewer bins or samples.")


def record_response(
    plan: Plan, subject: Classifier, samples: Samples, bins: int, progress: Progress
) -> Response:
    """Run every sample from rest with learning off, and return the binned spikes."""
    edges = np.arange(bins + 1) * samples.steps // bins
    counts, firsts = defaultdict(list), defaultdict(list)
    with plan.open(plan.untrained.frozen()) as device:
        chip = ChipRunner(device, subject)
        for batch in batches(subject, samples):
            progress("Running the samples", batch.start, len(samples))
            for name, trains in chip.respond(samples.trains(batch)).items():
                counts[name].append(np.add.reduceat(trains, edges[:-1], axis=1, dtype=np.int64))
                fired = trains > 0
                first_ms = fired.argmax(axis=1) * subject.dt.ms
                firsts[name].append(np.where(fired.any(axis=1), first_ms, np.nan))
        effort = chip.effort()
    return Response(
        counts={name: np.concatenate(each) for name, each in counts.items()},
        first_spike_ms={name: np.concatenate(each) for name, each in firsts.items()},
        bin_edges_ms=edges * subject.dt.ms,
        labels=_given_labels(samples),
        chip=plan.trial.chip,
        deployment=plan.untrained,
        profile=plan.profile,
        digest=effort["digest"],
        bus=effort["bus"],
    )


def _given_labels(samples: Samples) -> NDArray[Any] | None:
    """Return each sample's label, as a whole number if all are, and otherwise as text."""
    if not samples.classes:
        return None
    whole = all(name.isascii() and name.isdecimal() and len(name) < 10 for name in samples.classes)
    return np.array(samples.classes).astype(np.int64 if whole else str)[samples.labels]
