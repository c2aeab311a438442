"""The record of one run of a deployment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somchip.backends.interface import Recording
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.traffic import Bus


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a deployment did.

    Attributes:
        deployment: The deployment with the plastic states that it ended with.
        spikes: How many spikes each population sent.
        digest: SHA-256 of those spikes and the final states.
        bus: What it asked of the event bus.
        recording: The spikes and traces, if they were kept.
        files: The files that they were streamed to.
    """

    deployment: Deployment
    spikes: dict[str, int]
    digest: str
    simulated_s: float
    bus: Bus
    recording: Recording | None
    files: tuple[Path, ...]

    def summary(self) -> dict[str, Any]:
        """What ``somchip run --json`` prints."""
        return {
            "chips": self.deployment.chips,
            "spikes": sum(self.spikes.values()),
            "spikes_by_population": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            **self.bus.summary(),
            "files": list(map(str, self.files)),
        }
