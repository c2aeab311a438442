"""Measuring an instance that no backend reaches, from a folder of its recordings."""

from pathlib import Path

import numpy as np

from somchip.calibration.fit import Played, fit
from somchip.calibration.intervals import Spikes, intervals, periods
from somchip.calibration.markers import align
from somchip.calibration.protocol import Step, protocol
from somchip.formats.aedat import US_PER_TICK
from somchip.formats.recording_file import SUFFIXES, read_recording
from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Ints

#: With more events lost than this, the errors that a profile states are too small.
_MOST_LOST = 0.05


def fit_recordings(
    folder: Path, board: Board, chip: int, layout: str | None, progress: Progress
) -> Profile:
    """Fit a profile to a recording of each step. All files that will not do are named at once."""
    steps = protocol(board, board.chips)
    with explaining("read", folder):
        files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES]
    played, problems, foreign = {}, [], []
    for done, (name, step) in enumerate(steps.items()):
        progress("Reading the recordings", done, len(steps))
        try:
            path = _file_of(step, files)
            spikes, others = _read(path, step, layout)
        except SomchipError as error:
            problems.append(str(error))
            continue
        foreign.append(others)
        try:
            played[name] = Played(step, align(step, spikes, steps.values()))
        except SomchipError as error:
            problems.append(f"'{path.name}' {error}")
    if problems:
        raise SomchipError(
            f"cannot use {len(problems)} of the {len(steps)} recordings in '{folder}':"
            + "".join(f"\n  {problem}" for problem in problems)
        )
    if (others := np.concatenate(foreign)).size:
        warn(
            f"left out {counted(others.size, 'event')} that no neuron of board '{board.name}' "
            f"sends, such as from address {others[0]}."
        )
    profile = fit(played, chip)
    _report_doubts(profile, played)
    return profile


def _file_of(step: Step, files: list[Path]) -> Path:
    found = [path for path in files if path.stem.lower() == step.name]
    if not found:
        raise SomchipError(f"'{step.name}.aedat' or '{step.name}.csv' is missing.")
    if len(found) > 1:
        raise SomchipError(f"'{found[0].name}' and '{found[1].name}' are of one step. Keep one.")
    return found[0]


def _read(path: Path, step: Step, layout: str | None) -> tuple[Spikes, Ints]:
    """The neurons' spikes, and the addresses of all other events."""
    board, neurons = step.deployment.board, step.deployment.neurons
    times_us, senders = read_recording(path, step.deployment.populations, layout)
    if not (ours := addresses.is_neuron(board, senders, board.chips)).any():
        found = f"only addresses such as {senders[0]}" if senders.size else "no events"
        raise SomchipError(
            f"'{path.name}' has {found}, and the neurons send {neurons[0]} to {neurons[-1]}."
        )
    times, rows = times_us[ours], addresses.neuron_row(board, senders[ours])
    order = np.argsort(times, kind="stable")
    return Spikes((times[order] - times.min()) / US_PER_TICK, rows[order]), senders[~ours]


def _report_doubts(profile: Profile, played: dict[str, Played]) -> None:
    """Say if a chip did not answer as it should have. The markers cannot show wrong biases."""
    found, first = profile.estimates, played["period"]
    if 2 * found.alive.sum() < np.unique(first.spikes.rows).size:
        names = ", ".join(played[name].step.name for name in ("period", "reset", "refractory"))
        raise SomchipError(
            f"only {counted(int(found.alive.sum()), 'neuron')} fired regularly in all of {names}, "
            "and more slowly in the second than in the first. Check that each had its own biases."
        )
    heard = intervals(*first)
    spans = np.rint((heard.stop - heard.start) / periods(*first).value[heard.row, 0])
    if (lost := 1 - 1 / np.mean(spans[found.alive[heard.row] & (spans >= 1)])) > _MOST_LOST:
        warn(f"{first.step.name} lost {lost:.0%} of its events, so the estimates may be far off.")
    for name, values in found.measured().items():
        if 2 * values.size < (circuits := getattr(found, name)[found.alive].size):
            warn(
                f"'{name}' could be measured on only {values.size:,} of {circuits:,} circuits. "
                "Check the biases and the first states of its steps."
            )
