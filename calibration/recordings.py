"""Fits a profile to a folder of recordings, for an instance that no backend reaches.

A recorder's clock may start anywhere and run a little fast or slow. So each step is first found in
its recording by its *markers*, the volleys of spikes that open and close it.

An *instance* is one fabricated board, and its *profile* is its measured mismatch. A *step* is one
of the stimuli that the lab played and recorded.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from somchip.calibration.fit import fit
from somchip.calibration.intervals import PlayedStep, Spikes, intervals, periods
from somchip.calibration.protocol import LEAKY_STEPS, VERSION, protocol
from somchip.calibration.protocol_folder import version_of
from somchip.calibration.steps import Step
from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_S
from somchip.io.events.aedat import US_PER_TICK
from somchip.io.events.chip_recordings import SUFFIXES, read_recording

#: A volley is this share of the marked neurons that fire at all, within so many ticks.
_VOLLEY_SHARE, _VOLLEY_TICKS = 0.5, 6
#: A spike that follows its neuron's last so soon is part of a burst.
_BURST_TICKS = 20
#: How far a pulse may be from its place in the rhythm, and the recorder's clock from the player's.
_SLACK_TICKS, _MOST_SKEW = 3.5, 0.01
#: With more events lost than this, the errors that a profile states are too small.
_MOST_LOST = 0.05


def align(step: Step, spikes: Spikes, others: Iterable[Step]) -> Spikes:
    """Return recorded spikes on the step's own clock, found from its two markers.

    The message of an error is meant to follow the file's name.
    """
    volleys = _volleys(step, spikes)
    found, (opening, closing) = _markers(step, volleys), step.markers[:, 1]
    if not (pair := _pair(step, found)):
        for other in others:
            theirs = _markers(other, volleys)
            if _pair(other, theirs) or (theirs.size and not found.size):
                raise SomchipError(f"holds step {other.name}. It is swapped or misnamed.")
        if found.size:
            raise SomchipError(_incomplete(step, spikes.times, found))
        raise SomchipError(
            "has no marker, at which many neurons fire together. Check the step's biases and "
            "mapper table, that the stimulus was played, and the unit of the time stamps."
        )
    skew = (pair[1] - pair[0]) / (closing - opening)
    times = (spikes.times - pair[0]) / skew + opening
    during = times[(times > opening) & (times < closing)]
    silences = np.diff(during)
    if silences.max() > step.silence:
        raise SomchipError(
            f"has no spike for {_seconds(silences.max())}, from "
            f"{_seconds(during[silences.argmax()])} into the step. Events were dropped, or the "
            "biases were not this step's. Record it again."
        )
    return Spikes(times, spikes.rows)


def _pair(step: Step, found: Floats) -> tuple[float, float] | None:
    """Return the times of the first two markers that are as far apart as a step's, or None."""
    length = step.markers[1, 1] - step.markers[0, 1]
    closing = np.append(found, np.inf)[np.searchsorted(found, found + (1 - _MOST_SKEW) * length)]
    (whole,) = np.nonzero(closing - found <= (1 + _MOST_SKEW) * length)
    return (found[whole[0]], closing[whole[0]]) if whole.size else None


def _volleys(step: Step, spikes: Spikes) -> Floats:
    """Return the times at which many marked neurons fired together, less their wait for the bus."""
    (order,) = np.nonzero(spikes.rows % step.marked == 0)
    order = order[np.argsort(spikes.rows[order], kind="stable")]
    times, rows = spikes.times[order], spikes.rows[order]
    other = np.diff(rows, prepend=-1) != 0
    first = other | (np.diff(times, prepend=0) > _BURST_TICKS)
    times = np.sort((times - step.delays()[rows] // step.marked)[first])
    near = np.searchsorted(times, times + _VOLLEY_TICKS) - np.arange(times.size)
    (dense,) = np.nonzero(near >= max(2, _VOLLEY_SHARE * other.sum()))
    starts = dense[np.diff(times[dense], prepend=-np.inf) > _VOLLEY_TICKS]
    stops = np.searchsorted(times, times[starts] + 2 * _VOLLEY_TICKS)
    # The lower quartile, since weak synapses take a tick longer.
    return np.asarray(times[(3 * starts + stops - 1) // 4])


def _markers(step: Step, volleys: Floats) -> Floats:
    """Return the time of each marker's second pulse. Neurons may have missed the first."""
    gaps, (short, long) = np.diff(volleys), np.diff(step.markers[0, 1:])
    slack = _SLACK_TICKS + _MOST_SKEW * short
    fits = (np.abs(gaps[:-1] - short) < slack) & (np.abs(gaps[1:] - long) < slack)
    return np.asarray(volleys[:-2][fits])


def _incomplete(step: Step, times: Floats, found: Floats) -> str:
    """Return a message that says why a recording lacks a matching pair of markers."""
    opening, closing = step.markers[:, 1]
    if found.size > 1:
        return (
            f"has {_seconds(found[1] - found[0])} between its markers, where the step has "
            f"{_seconds(closing - opening)}. Check that the protocol is for this board, and that "
            "the recorder's clock ran on."
        )
    before, after = found[0] - times[0], times[-1] - found[0]
    if before > after:
        return "is cut short: it lacks the start of the step. Start to record before you play."
    if after > step.ticks:
        return "lacks its closing marker, so the stimulus was cut short. Play all of it."
    lasted = f"{_seconds(after + opening)} of the step's {_seconds(step.ticks)}"
    return f"is cut short: it ends after {lasted}. Record it again, to the end."


def _seconds(ticks: float) -> str:
    """Return a number of ticks as text, such as ``1.25 s``."""
    return f"{ticks / TICKS_PER_S:.2f} s"


def fit_recordings(
    folder: Path, board: Board, chip: int, layout: str | None, progress: Progress
) -> Profile:
    """Return the profile fitted to a recording of each step. One error names all bad files."""
    with explaining("read", folder):
        files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES]
    # Without the protocol's own record, the name of the second step tells the versions apart.
    moves_reset = any(path.stem.lower() == "02-reset" for path in files)
    version = version_of(folder) or (1 if moves_reset else VERSION)
    steps = protocol(board.without_warming(), board.chips, version)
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
            played[name] = PlayedStep(step, align(step, spikes, steps.values()))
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
    """Return the one file that is named after a step, or raise `SomchipError`."""
    found = [path for path in files if path.stem.lower() == step.name]
    if not found:
        raise SomchipError(f"'{step.name}.aedat' or '{step.name}.csv' is missing.")
    if len(found) > 1:
        raise SomchipError(f"'{found[0].name}' and '{found[1].name}' are of one step. Keep one.")
    return found[0]


def _read(path: Path, step: Step, layout: str | None) -> tuple[Spikes, Ints]:
    """Return the neurons' spikes in a file, and the addresses of all other events.

    The spikes' times are in ticks from the first spike.
    """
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


def _report_doubts(profile: Profile, played: dict[str, PlayedStep]) -> None:
    """Say if a chip did not answer as it should have. The markers cannot show wrong biases."""
    found, first = profile.estimates, played["period"]
    firing = np.unique(first.spikes.rows).size
    low, middle, high = LEAKY_STEPS
    order = ("period", "reset"), ("period", "refractory"), ("period", "leak"), ("period", low)
    for quick, slow in (*order, (middle, low), (high, middle), (high, "period")):
        # A board's ranges may leave two steps the same biases.
        if {quick, slow} <= played.keys() and played[quick].step.biases != played[slow].step.biases:
            short, long = (periods(*played[name]).value for name in (quick, slow))
            # A neuron may be too weak to fire at all in the slower step.
            as_expected = int((np.nan_to_num(long, nan=np.inf) > 1.02 * short).sum())
            if 2 * as_expected < firing:
                raise SomchipError(
                    f"only {counted(as_expected, 'neuron')} fired regularly in "
                    f"{played[quick].step.name}, and more slowly in {played[slow].step.name}. "
                    "Check that each had its own biases."
                )
    if 2 * found.alive.sum() < firing:
        raise SomchipError(
            f"only {counted(int(found.alive.sum()), 'neuron')} fired regularly in all the steps "
            "without trains. Check that each had its own biases."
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
