"""Classify labelled samples with a network, on a chip and in floating point."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import TRIM_TICKS
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.events import Digest, Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Time
from somchip.io.tables.table import listed
from somchip.mapping.network import Network
from somchip.pipeline.task import Trained
from somchip.tasks.network.evaluation import Evaluation, LayerComparison
from somchip.tasks.network.samples import Samples, Trains, count_spikes

#: Steps times inputs and neurons: how many are held at once, and the most for one sample.
BATCH_CELLS, _MAX_CELLS = 1 << 25, 1 << 29
_MOST_AT_ONCE, _EVENTS_AT_ONCE = 512, 1 << 22


class Classifier(Protocol):
    """A network that classifies samples, with the floating-point model that it is compared with."""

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

    def reference(self, samples: Trains) -> dict[str, Trains]: ...

    def scores(self, spikes: Mapping[str, Trains]) -> Floats:
        """Return the score of each class for each sample, shape (samples, classes)."""


def reference_accuracy(subject: Classifier, samples: Samples) -> float:
    """Return the share of samples that the floating-point model classifies correctly."""
    labels, batches = match_classes(subject, samples)[1], _batches(subject, samples)
    answers = [_winners(subject, subject.reference(samples.trains(batch))) for batch in batches]
    return float(np.mean(np.concatenate(answers) == labels))


def accuracy_warnings(accuracy: float, samples: Samples) -> list[str]:
    """Return a warning if the floating-point accuracy is no better than guessing, or else none."""
    baseline = np.bincount(samples.labels).max() / len(samples)
    note = (
        f"In floating point the accuracy is {accuracy:.1%}, and always naming the commonest class "
        f"gives {baseline:.1%}. Check the labels, the order of the inputs, the coding and 'dt'."
    )
    return [note] if accuracy <= baseline < 1 else []


def evaluate(
    subject: Classifier, samples: Samples, trained: Trained, progress: Progress
) -> Evaluation:
    """Run every sample from rest with learning off, and compare the chip with floating point."""
    classes, labels, notes = match_classes(subject, samples)
    deployment, answers, expected = trained.result.deployment, [], []
    layers: dict[str, LayerComparison] = {}
    with trained.open(deployment.frozen()) as device:
        chip = _Chip(device, subject)
        for batch in _batches(subject, samples):
            progress("Running the samples", batch.start, len(samples))
            trains = samples.trains(batch)
            heard, reference = chip.respond(trains), subject.reference(trains)
            answers.append(_winners(subject, heard))
            expected.append(_winners(subject, reference))
            for name in heard:
                more = LayerComparison.compare(name, subject.dt.ms, heard[name], reference[name])
                layers[name] = layers[name].joined(more) if name in layers else more
        effort: dict[str, Any] = {
            "spikes": chip.spikes,
            "digest": chip.digest.close(device.read_states()),
            "simulated_s": device.tick / TICKS_PER_S,
            "run_s": chip.run_s,
            "bus": chip.traffic.bus,
        }
    notes += accuracy_warnings(float(np.mean(np.concatenate(expected) == labels)), samples)
    return Evaluation(
        **vars(trained.result) | effort,
        classes=classes,
        labels=labels,
        answers=np.concatenate(answers),
        reference_answers=np.concatenate(expected),
        output=subject.output,
        layers=tuple(layers.values()),
        notes=(*samples.notes, *notes, *subject.notes),
    )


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
        return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]

    classes = samples.classes
    orders = list(
        {tuple(o): None for o in (classes, sorted(classes), sorted(classes, key=by_value))}
    )
    if len(orders) == 1:
        return classes
    some = range(0, len(samples), -(-len(samples) // len(next(_batches(subject, samples)))))
    winners = _winners(subject, subject.reference(samples.trains(some)))
    wanted = np.array(classes)[samples.labels[some]]
    return max(orders, key=lambda order: int(np.sum(np.array([*order, ""])[winners] == wanted)))


def _batches(subject: Classifier, samples: Samples) -> Iterator[range]:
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


def _winners(subject: Classifier, spikes: Mapping[str, Trains]) -> Ints:
    """Return each sample's highest-scoring output.

    The first wins a tie, and -1 means that all tie.
    """
    scores = subject.scores(spikes)
    return np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1)


class _Chip:
    """Presents spike trains to an open backend, and counts its spikes, bus events and time."""

    def __init__(self, device: Backend, subject: Classifier) -> None:
        self._device, self._latency, deployment = device, subject.latency, device.deployment
        self._lines = np.concatenate(list(deployment.inputs.values()))
        self._step_ticks = subject.dt.ms * TICKS_PER_MS * deployment.stretch
        self.digest, self.traffic, self.spikes, self.run_s = Digest(), Traffic(deployment), 0, 0.0

    def respond(self, trains: Trains) -> dict[str, Trains]:
        """Run each sample from rest.

        Return each population's counts, shape (samples, steps, neurons).
        """
        device, (count, steps, _), started = self._device, trains.shape, time.perf_counter()
        # Whole beats of trim, so that every sample meets the same ones.
        ticks = steps * self._step_ticks + max(self._latency.values())
        start, period = device.tick, TRIM_TICKS * math.ceil(ticks / TRIM_TICKS - 1e-9)
        place = np.nonzero(trains)
        sample, step, line = np.repeat(place, trains[place], axis=1)
        onsets = np.floor(step * self._step_ticks + 1e-6).astype(np.int64)
        events = Events(start + sample * period + onsets, self._lines[line])
        recording = device.run(events, count * period, rest_every=period)
        self.digest.add(recording.spikes.to_bytes())
        self.traffic.add(events, recording.spikes, recording.stop, recording.queue)
        self.spikes += len(recording.spikes)
        self.run_s += time.perf_counter() - started

        heard = {}
        for name, members in device.deployment.populations.items():
            when, neuron = device.deployment.spikes(name, recording.spikes)
            sample, tick = np.divmod(when - start, period)
            step = ((tick - self._latency[name]).clip(0) / self._step_ticks + 1e-6).astype(np.int64)
            inside = step < steps
            place = sample[inside], step[inside], neuron[inside]
            heard[name] = count_spikes(place, (count, steps, members.size))
        return heard
