"""Classify labelled samples with a network, on a chip and in floating point.

The floating-point model, with exact weights and no mismatch, is the *reference*. The chip runs the
*deployment*, the compiled network. *Trim* is the steady input by which calibration shifts resting
potentials.
"""

import math
import re
import time
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.events import Digest, Events, positions
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Time
from somchip.importers.agreement import REPRODUCED, shared_spikes
from somchip.io.tables.table import listed
from somchip.mapping.bus_budget import fan_out
from somchip.mapping.network import Network
from somchip.pipeline.presenting import Presentation, present_from_rest
from somchip.pipeline.task import Trained
from somchip.tasks.network.evaluation import AccuracyOverTime, Evaluation, LayerComparison
from somchip.tasks.network.samples import Samples, Trains, count_spikes, list_spikes

#: Steps times inputs and neurons: how many are held at once, and the most for one sample.
BATCH_CELLS, _MAX_CELLS = 1 << 25, 1 << 29
_MOST_AT_ONCE, _EVENTS_AT_ONCE = 512, 1 << 22
#: At so many times within a sample, the answer so far is noted.
_TIME_POINTS = 20


class Classifier(Protocol):
    """A network that classifies samples, with the floating-point model that it is compared with.

    `network` is what is compiled for the chip, `output` names the population that answers, and
    `notes` tell the user how it was read. `reference` runs the model, and returns each population's
    spike counts, shape (samples, steps, neurons).
    """

    @property
    def network(self) -> Network: ...

    @property
    def dt(self) -> Time:
        """The length of one step of its spike trains, in the user's time."""

    @property
    def output(self) -> str: ...

    @property
    def latency(self) -> Mapping[str, int]:
        """The chip's ticks by which each population lags the reference."""

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt that this is the network that the user means."""

    def with_floor_at_reset(self) -> "Classifier":
        """Return a copy whose floating-point neurons cannot fall below their reset."""

    def without_floor(self, board: Board) -> Network:
        """Return the network as it would be if `board` had a bias for the floor."""

    def reference(self, samples: Trains) -> dict[str, Trains]: ...

    def scores(self, spikes: Mapping[str, Trains]) -> Floats:
        """Return the score of each class for each sample, shape (samples, classes)."""


def reference_accuracy(subject: Classifier, samples: Samples, labels: Ints | None = None) -> float:
    """Return the share of samples that the floating-point model classifies correctly.

    `labels` has the right output for each sample, if `match_classes` has been asked already.
    """
    labels = match_classes(subject, samples)[1] if labels is None else labels
    answers = [
        winners(subject, subject.reference(samples.trains(batch)))
        for batch in batches(subject, samples)
    ]
    return float(np.mean(np.concatenate(answers) == labels))


def accuracy_warnings(accuracy: float, samples: Samples) -> list[str]:
    """Return a list with one warning if the accuracy is no better than guessing, or else empty."""
    baseline = np.bincount(samples.labels).max() / len(samples)
    note = (
        f"In floating point the accuracy is {accuracy:.1%}, and always naming the commonest class "
        f"gives {baseline:.1%}. Check the labels, the order of the inputs, the coding and 'dt'."
    )
    return [note] if accuracy <= baseline < 1 else []


def chip_answers(device: Backend, subject: Classifier, samples: Samples) -> Ints:
    """Return the output that wins each sample on an open backend, or -1 where all tie."""
    chip, parts = ChipRunner(device, subject), batches(subject, samples)
    return np.concatenate([winners(subject, chip.respond(samples.trains(b))) for b in parts])


def evaluate(
    subject: Classifier, samples: Samples, trained: Trained, progress: Progress
) -> Evaluation:
    """Return an `Evaluation`: the chip's answers to the samples, beside floating point's.

    Samples run from rest, without learning.
    """
    classes, labels, notes = match_classes(subject, samples)
    ends = np.unique(np.ceil(np.linspace(0, samples.steps, _TIME_POINTS + 1)[1:]).astype(int))
    answers, expected, matches = [], [], np.zeros(2, np.int64)
    layers: dict[str, LayerComparison] = {}
    with trained.open(trained.result.deployment.frozen()) as device:
        chip = ChipRunner(device, subject)
        for batch in batches(subject, samples):
            progress("Running the samples", batch.start, len(samples))
            trains = samples.trains(batch)
            heard, reference = chip.respond(trains), subject.reference(trains)
            answers.append(_winners_until(subject, heard, ends))
            expected.append(_winners_until(subject, reference, ends))
            if samples.outputs is not None:
                matches += shared_spikes(reference[subject.output], samples.outputs[batch])
            for name in heard:
                more = LayerComparison.compare(name, subject.dt.ms, heard[name], reference[name])
                layers[name] = layers[name].joined(more) if name in layers else more
        effort = chip.effort()
    on_chip, in_float = np.concatenate(answers), np.concatenate(expected)
    right_on_chip, right_in_float = (np.mean(a == labels[:, None], 0) for a in (on_chip, in_float))
    matched = (
        None if samples.outputs is None else float(matches[0] / matches[1] if matches[1] else 1)
    )
    warnings = subject.warnings or _unmatched(matched, subject)
    notes += accuracy_warnings(right_in_float[-1], samples)
    return Evaluation(
        **vars(trained.result) | effort,
        classes=classes,
        labels=labels,
        answers=on_chip[:, -1],
        reference_answers=in_float[:, -1],
        output=subject.output,
        layers=tuple(layers.values()),
        notes=(*warnings, *samples.notes, *notes, *subject.notes),
        warnings=warnings,
        outputs_matched=matched,
        accuracy_over_time=AccuracyOverTime(ends * subject.dt.ms, right_on_chip, right_in_float),
        sample_events=np.concatenate(chip.sample_events),
    )


def _unmatched(matched: float | None, subject: Classifier) -> tuple[str, ...]:
    """Return one warning if floating point does not give the samples' outputs, or else ``()``.

    `matched` is the share of output spikes that agree, or None if the samples have no outputs.
    """
    warning = (
        f"in floating point, only {matched or 0:.0%} of the spikes of '{subject.output}' are the "
        "same as the samples' outputs, so these results may not be those of your network."
    )
    return (warning,) if matched is not None and matched < REPRODUCED else ()


def match_classes(subject: Classifier, samples: Samples) -> tuple[tuple[str, ...], Ints, list[str]]:
    """Return each output's class, each sample's right output, and notes on the matching."""
    sizes = {name: each.size for name, each in subject.network.populations.items()}
    silence = {name: np.zeros((1, 1, size), np.int16) for name, size in sizes.items()}
    outputs, classes = subject.scores(silence).shape[1], samples.classes
    numbers = [int(name) if name.isascii() and name.isdecimal() else -1 for name in classes]
    if outputs < 2:
        raise SomchipError(
            f"'{subject.output}' gives one output, so there is no winner to pick. Give it a "
            "neuron for each class, or judge it with a function: somchip.study(..., score=...)."
        )
    if min(numbers) >= 0 and max(numbers) < outputs and len({*numbers}) == len(numbers):
        return tuple(map(str, range(outputs))), np.array(numbers)[samples.labels], []
    if len(classes) != outputs:
        raise SomchipError(
            f"{samples.source} has the labels {listed(classes)}, but '{subject.output}' gives "
            f"{counted(outputs, 'output')}. Label each sample with the index of the one that "
            f"should win, from 0 to {outputs - 1}."
        )
    ordered = _class_order(subject, samples)
    labels = np.array([ordered.index(name) for name in classes])[samples.labels]
    return ordered, labels, [f"The outputs stand for {listed(ordered)}, in that order."]


def _class_order(subject: Classifier, samples: Samples) -> tuple[str, ...]:
    """Return the classes in the order of the outputs.

    Some tools sort ``c10`` before ``c2``, as text, and others after it, by value. Where the two
    orders differ, the one under which the floating-point model does better is taken.
    """

    def by_value(name: str) -> list[Any]:
        """Return a sort key in which the digits of a name count as numbers."""
        return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]

    classes = samples.classes
    orders = list(
        {tuple(o): None for o in (classes, sorted(classes), sorted(classes, key=by_value))}
    )
    if len(orders) == 1:
        return classes
    some = range(0, len(samples), -(-len(samples) // len(next(batches(subject, samples)))))
    answers = winners(subject, subject.reference(samples.trains(some)))
    wanted = np.array(classes)[samples.labels[some]]
    return max(orders, key=lambda order: int(np.sum(np.array([*order, ""])[answers] == wanted)))


def batches(subject: Classifier, samples: Samples) -> Iterator[range]:
    """Yield ranges of samples that are small enough to hold in memory as dense trains."""
    members = samples.lines + sum(each.size for each in subject.network.populations.values())
    if (cells := samples.steps * members) > _MAX_CELLS:
        raise SomchipError(
            f"a sample has {samples.steps:,} steps of {subject.dt} for {members:,} inputs and "
            f"neurons, which makes {cells:,}; the limit is {_MAX_CELLS:,}. Set a shorter "
            "'duration'."
        )
    by_events = _EVENTS_AT_ONCE * len(samples) // max(samples.spikes.shape[1], 1)
    size = max(min(BATCH_CELLS // cells, by_events, _MOST_AT_ONCE), 1)
    return (range(first, min(first + size, len(samples))) for first in range(0, len(samples), size))


def winners(subject: Classifier, spikes: Mapping[str, Trains]) -> Ints:
    """Return each sample's highest-scoring output.

    The first wins a tie, and -1 means that all tie.
    """
    scores = subject.scores(spikes)
    return np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1)


def _winners_until(subject: Classifier, spikes: Mapping[str, Trains], ends: Ints) -> Ints:
    """Return each sample's winner if it had ended at each of some steps, shape (samples, ends)."""
    cuts = ({name: trains[:, :end] for name, trains in spikes.items()} for end in ends)
    return np.column_stack([winners(subject, cut) for cut in cuts])


class ChipRunner:
    """Presents spike trains to an open backend, and counts its spikes, bus events and time.

    Attributes:
        sample_events: For each call of `respond`, the mean bus events that each sample causes.
    """

    def __init__(self, device: Backend, subject: Classifier) -> None:
        self._device, self._latency, deployment = device, subject.latency, device.deployment
        self._lines = np.concatenate(list(deployment.inputs.values()))
        self._step_ticks = subject.dt.ms * TICKS_PER_MS * deployment.stretch
        self._senders = np.concatenate([deployment.neurons, deployment.lines])
        self._events_per_spike = fan_out(deployment, self._senders).sum(axis=1)
        self._digest, self._traffic = Digest(), Traffic(deployment)
        self._spikes, self._run_s = 0, 0.0
        self.sample_events: list[Floats] = []

    def respond(self, trains: Trains) -> dict[str, Trains]:
        """Run each sample from rest.

        Return each population's counts, shape (samples, steps, neurons).
        """
        device, (count, steps, _), started = self._device, trains.shape, time.perf_counter()
        # Whole periods of trim, so that every sample meets the same trim events.
        ticks = steps * self._step_ticks + max(0, *self._latency.values())
        period = TRIM_TICKS * math.ceil(ticks / TRIM_TICKS - 1e-9)
        sample, step, line = list_spikes(trains)
        onsets = np.floor(step * self._step_ticks + 1e-6).astype(np.int64)
        events = Events(sample.astype(np.int64) * period + onsets, self._lines[line])
        shown = present_from_rest(device, events, count, period, self._traffic)
        self._digest.add(shown.spikes.to_bytes())
        self._spikes += len(shown.spikes)
        self._run_s += time.perf_counter() - started
        self.sample_events.append(self._bus_events(events, shown, count))

        heard = {}
        for name, members in device.deployment.populations.items():
            sample, tick, neuron = shown.of(name)
            step = ((tick - self._latency[name]).clip(0) / self._step_ticks + 1e-6).astype(np.int64)
            inside = step < steps
            place = sample[inside], step[inside], neuron[inside]
            heard[name] = count_spikes(place, (count, steps, members.size))
        return heard

    def effort(self) -> dict[str, Any]:
        """Return the fields of a `Result` that say what was run, once the last sample has been."""
        return {
            "spikes": self._spikes,
            "digest": self._digest.close(self._device.read_states()),
            "simulated_s": self._device.tick / TICKS_PER_S,
            "run_s": self._run_s,
            "bus": self._traffic.bus,
        }

    def _bus_events(self, sent: Events, shown: Presentation, count: int) -> Floats:
        """Return the mean events that each sample's input, spikes and trim put on the bus."""

        def cost(addresses: Ints) -> Floats:
            """Return the mean bus events that one spike from each address causes."""
            return np.asarray(self._events_per_spike[positions(self._senders, addresses)])

        total = np.full(count, cost(shown.deployment.trim).sum() * shown.period / TRIM_TICKS)
        for events, start in ((sent, 0), (shown.spikes, shown.start)):
            samples = (events.ticks - start) // shown.period
            total += np.bincount(samples, cost(events.addresses), count)
        return total
