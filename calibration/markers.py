"""Finding a step in a recording, whose clock may start anywhere and run a little fast or slow."""

from collections.abc import Iterable

import numpy as np

from somchip.calibration.intervals import Spikes
from somchip.calibration.protocol import Step
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_S

#: A volley is this share of the marked neurons that fire at all, within so many ticks.
_VOLLEY_SHARE, _VOLLEY_TICKS = 0.3, 6
#: A spike that follows its neuron's last so soon is part of a burst.
_BURST_TICKS = 20
#: How far a pulse may be from its place in the rhythm, and the recorder's clock from the player's.
_SLACK_TICKS, _MOST_SKEW = 3.5, 0.01
#: The longest that all neurons are silent in a step of one turn, and in one of many.
_SILENCES = 2000, 900


def align(step: Step, spikes: Spikes, others: Iterable[Step]) -> Spikes:
    """Return recorded spikes on the step's own clock, found from its two markers.

    The message of an error is meant to follow the file's name.
    """
    volleys = _volleys(step, spikes)
    found, (opening, closing) = _markers(step, volleys), step.markers[:, 1]
    if not found.size:
        for other in others:
            if _markers(other, volleys).size:
                raise SomchipError(f"holds step {other.name}. It is swapped or misnamed.")
        raise SomchipError(
            "has no marker, at which many neurons fire together. Check the step's biases and "
            "mapper table, that the stimulus was played, and the unit of the time stamps."
        )
    skews = np.diff(found) / (closing - opening)
    if not (whole := np.flatnonzero(np.abs(skews - 1) <= _MOST_SKEW)).size:
        raise SomchipError(_incomplete(step, spikes.times, found))
    times = (spikes.times - found[whole[0]]) / skews[whole[0]] + opening
    during = times[(times > opening) & (times < closing)]
    silences = np.diff(during)
    if silences.max() > _SILENCES[len(step.turns) > 1]:
        raise SomchipError(
            f"has no spike for {_seconds(silences.max())}, from "
            f"{_seconds(during[silences.argmax()])} into the step. Events were dropped, or the "
            "biases were not this step's. Record it again."
        )
    return Spikes(times, spikes.rows)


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
    return f"{ticks / TICKS_PER_S:.2f} s"
