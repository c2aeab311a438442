"""The record of one run of a deployment."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from somchip.backends.interface import VARIABLES, Recording
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Bus
from somchip.hwmodel.units import TICKS_PER_MS

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a deployment did, in the time and the units of the network that it was made from.

    Attributes:
        deployment: The deployment with the plastic states that it ended with.
        counts: For each population, how many spikes each of its neurons sent.
        digest: SHA-256 of the chip's spikes and the final states.
        simulated_s: The chip's time, which is longer than `duration_ms` if time was stretched.
        bus: What it asked of the event bus.
        recording: The spikes and traces, if they were kept, and `sent` the input.
        files: The files that were written.
        profile: The calibration that the network was compiled with, if the run knows it.
    """

    deployment: Deployment
    counts: dict[str, Ints]
    digest: str
    simulated_s: float
    duration_ms: float
    bus: Bus
    recording: Recording | None
    sent: Events | None
    files: tuple[Path, ...] = ()
    profile: Profile | None = None

    @property
    def spikes(self) -> dict[str, int]:
        """How many spikes each population sent."""
        return {name: int(each.sum()) for name, each in self.counts.items()}

    def rates(self, name: str) -> Floats:
        """Return the mean rate of each member of a population or an input, in Hz."""
        size = self.members(name).size
        counts = self.counts.get(name)
        counts = np.bincount(self.trains(name)[1], minlength=size) if counts is None else counts
        return np.asarray(counts * (1000 / self.duration_ms))

    def trains(self, name: str) -> tuple[Floats, Ints]:
        """Return the time in ms and the index of each spike of a population or an input."""
        members, spikes = self.members(name), self._kept().spikes
        events = spikes if name in self.counts else self.sent or Events()
        ticks, indices = events.among(members)
        return ticks / TICKS_PER_MS, indices

    def trace(self, name: str, variable: str = "voltage") -> tuple[Floats, Floats]:
        """Return the times in ms, and a population's recorded values, shape (times, neurons).

        For the variable ``states``, `name` is a plastic projection, and columns are its synapses.
        """
        recording, plastic = self._kept(), self.deployment.plastic
        if variable not in VARIABLES:
            raise SomchipError(
                f"no trace is called '{variable}'. Choose from: {', '.join(VARIABLES)}."
            )
        if variable not in recording.traces:
            raise SomchipError(f"'{variable}' was not recorded. Run with record='{variable}'.")
        if variable == "states":
            _check_name(name, plastic, "plastic projection")
            owners = np.repeat(list(plastic), [each.address.size for each in plastic.values()])
            columns = np.flatnonzero(owners == name)
        else:
            _check_name(name, self.counts, "population")
            columns = np.searchsorted(self.deployment.neurons, self.members(name))
        return recording.sample_ticks / TICKS_PER_MS, recording.traces[variable][:, columns]

    def members(self, name: str) -> Ints:
        """Return the addresses of a population or an input."""
        named = {**self.deployment.populations, **self.deployment.inputs}
        _check_name(name, named, "population or input")
        return named[name]

    def to_frame(self) -> "DataFrame":
        """Return a row for each spike, in order of time: ``time_ms``, ``population``, ``index``."""
        import pandas as pd  # it is slow to load

        times, indices = zip(*map(self.trains, self.counts), strict=True)
        codes = np.repeat(np.arange(len(times)), [each.size for each in times])
        columns = {
            "time_ms": np.concatenate(times),
            "population": pd.Categorical.from_codes(codes, list(self.counts)),
            "index": np.concatenate(indices),
        }
        return pd.DataFrame(columns).sort_values("time_ms", kind="stable", ignore_index=True)

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip run --json`` prints."""
        return {
            "chips": self.deployment.chips,
            "spikes": sum(self.spikes.values()),
            "spikes_by_population": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            "stretch": self.deployment.stretch,
            **self.bus.summary(),
            "files": list(map(str, self.files)),
        }

    def _kept(self) -> Recording:
        if self.recording is None:
            raise SomchipError("the spikes went to a file, and were not kept. Add in_memory=True.")
        return self.recording


def profile_of(result: object) -> Profile | None:
    """Return the profile that an `Outcome` or a task's result was compiled with, if any."""
    return getattr(result, "profile", None)


def _check_name(name: str, known: Any, kind: str) -> None:
    if not isinstance(name, str) or name not in known:
        raise SomchipError(f"there is no {kind} '{name}'. {suggest(str(name), known)}")
