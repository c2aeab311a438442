"""Labelled samples for an export: half to fit it to, and half to score it on beside the chip.

The *task* holds the user's network and samples, and the *deployment* is that network compiled.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from somchip.backends.registry import open_backend
from somchip.exporters.lava import network_script
from somchip.exporters.lava.script import ScriptData
from somchip.exporters.probes import NetworkProbes, check_probes_fire, most_probes, record_chip
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Bools, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS
from somchip.tasks.network.evaluate import chip_answers, match_classes
from somchip.tasks.network.samples import Samples
from somchip.tasks.network.task import NetworkTask, UserNetworkTask

if TYPE_CHECKING:
    from somchip.importers.nir.layers import Signal

#: Runs an export on each input's trains, of the shape given, and returns each population's.
Simulation = Callable[[Mapping[str, Bools], tuple[int, ...]], Mapping[str, Bools]]

#: The fit sees at most so many samples, and the spikes of so many are compared with the chip's.
_MOST_FITTED, _MOST_COMPARED = 24, 64


class Accuracies(NamedTuple):
    """The share of right answers of an export and of the chip, on so many samples."""

    samples: int
    accuracy: float
    chip_accuracy: float


@dataclass(frozen=True, eq=False)
class LabelledSamples:
    """The samples of a task, and the deployment that the export is made from."""

    task: UserNetworkTask[Any]
    deployment: Deployment
    seed: int
    progress: Progress

    @cached_property
    def probes(self) -> NetworkProbes:
        """Some samples of each half, with the chip's spikes."""
        halves = []
        for half, most in zip(self._halves, (_MOST_FITTED, _MOST_COMPARED), strict=True):
            count = min(len(half), most, self._batch)
            chosen = np.linspace(0, len(half) - 1, count).round().astype(int)
            inputs, shape = self._inputs(_selected(half, chosen), range(count))
            halves.append(record_chip(self.deployment, inputs, shape, self.seed, self.progress))
        origin = f"{counted(halves[1].shape[0], 'sample')} of the held-out half"
        probes = NetworkProbes(halves[0], halves[1], origin)
        check_probes_fire(probes, "Check the samples with 'somchip evaluate'.")
        return probes

    def score(self, simulate: Simulation) -> Accuracies:
        """Return the accuracy of an export and of the chip, on the half that no fit sees."""
        samples, answers = self._halves[1], []
        for first in range(0, len(samples), self._batch):
            self.progress("Scoring the export", first, len(samples))
            batch = range(first, min(first + self._batch, len(samples)))
            spikes = simulate(*self._inputs(samples, batch))
            answers.append(network_script.winners(spikes, self._readout, samples.steps))
        self.progress("Scoring the chip", 0, 1)
        with open_backend(self.deployment.frozen(), seed=self.seed) as device:
            on_chip = chip_answers(device, self.task.subject(self.seed), samples)
        shares = (np.mean(each == samples.labels) for each in (np.concatenate(answers), on_chip))
        return Accuracies(len(samples), *map(float, shares))

    @cached_property
    def _readout(self) -> ScriptData:
        """How a script turns samples into input and spikes into a class; see `readout_data`."""
        return readout_data(self.deployment, self.task, self.seed)

    @cached_property
    def _halves(self) -> tuple[Samples, Samples]:
        """Every other sample of each class, and then the rest. Each label is an output's index."""
        samples = self.task.samples(self.seed)
        if len(samples) < 2:
            raise SomchipError(
                f"{samples.source} has 1 sample. An export needs one to be fitted to, and another "
                "to be tried on."
            )
        classes, labels, _ = match_classes(self.task.subject(self.seed), samples)
        samples = replace(samples, classes=classes, labels=labels)
        order = np.argsort(samples.labels, kind="stable")
        return _selected(samples, np.sort(order[::2])), _selected(samples, np.sort(order[1::2]))

    @cached_property
    def _batch(self) -> int:
        """How many samples fit in memory as the spikes of every tick."""
        ticks = self._halves[0].steps * self._readout["step"] + max(self._readout["lags"].values())
        return most_probes(self.deployment, round(ticks))

    def _inputs(self, samples: Samples, batch: range) -> tuple[dict[str, Bools], tuple[int, ...]]:
        """Return some samples as each input's trains, and the number of samples and of ticks."""
        readout, lines = self._readout, self.deployment.inputs
        trains = network_script.to_steps(
            samples.trains(batch), readout["step"], readout, samples.steps
        )
        ends = np.cumsum([each.size for each in lines.values()])
        return dict(zip(lines, np.split(trains, ends, axis=2), strict=False)), trains.shape[:2]


def _selected(samples: Samples, chosen: Ints) -> Samples:
    """Return the samples with some ascending indices."""
    spikes = samples.spikes[:, np.isin(samples.spikes[0], chosen)]
    spikes[0] = np.searchsorted(chosen, spikes[0])
    return replace(samples, spikes=spikes, labels=samples.labels[chosen], outputs=None)


def readout_data(
    deployment: Deployment, task: UserNetworkTask[Any] | None, seed: int
) -> ScriptData:
    """Return how a script turns samples into input, and spikes into a class, as `evaluate` does.

    A bare deployment has no task. Its samples have steps of 1 ms, and its last population's counts
    are the scores.

    The keys are ``dt``, a step of the samples in seconds; ``sample_step`` and ``step``, the ticks
    of that and of a bin of the read-out; ``bins``, if a duration is set, and the ``tail`` after
    them; ``lags``, the ticks by which each population that is read comes late; ``integrators`` and
    ``output``, the layers after the last spikes; ``frames``, their updates in a bin; ``summary``;
    and the name of each of the ``classes``.
    """
    ticks_per_ms = TICKS_PER_MS * deployment.stretch
    readout: ScriptData = {"bins": None, "tail": 0, "frames": 1, "integrators": {}}
    if task is None or isinstance(task, NetworkTask):
        name = task.subject(seed).output if task else list(deployment.populations)[-1]
        outputs = deployment.populations[name].size
        bin_ms, readout["lags"] = TICK_MS, {name: 0}
        readout["summary"] = task.spec.readout if task else "count"
        readout["tail"] = round(task.spec.tail.ms * TICKS_PER_MS) if task else 0
        readout["output"] = {"weights": {name: None}, "bias": 0}
    else:
        graph: Any = task.subject(seed)
        model, bin_ms = graph.model, graph.dt.ms
        readout |= {"summary": graph.readout, "frames": model.convention.frames}
        readout["output"], outputs = _signal(model.output), model.output.bias.size
        for layer in model.integrators:
            instant = layer.synapse_decay is None
            rule = {
                key: getattr(layer, key)
                for key in ("leak", "rest", "input_gain", "carried", "bias")
            }
            rule["delayed"] = bool(layer.rules.input_delay)
            rule["synapse_decay"] = 1 if instant else layer.synapse_decay
            readout["integrators"][layer.name] = _signal(layer.layer.signal) | {
                "rule": {key: np.asarray(value).tolist() for key, value in rule.items()}
            }
        parts = [readout["output"], *readout["integrators"].values()]
        heard = {sender for part in parts for sender in part["weights"]}
        readout["lags"] = {name: lag for name, lag in graph.latency.items() if name in heard}

    given = task.data.dt if task and isinstance(task.data, Samples) and task.data.stepped else None
    sample_ms = (given or task.dt).ms if task else 1.0
    if task and task.spec.duration:
        readout["bins"] = round(task.spec.duration.ms / bin_ms)
    classes = tuple(map(str, range(outputs)))
    if task and task.has_samples:
        classes = match_classes(task.subject(seed), task.samples(seed))[0]
    return readout | {
        "dt": sample_ms / 1000,
        "sample_step": sample_ms * ticks_per_ms,
        "step": bin_ms * ticks_per_ms,
        "classes": list(classes),
    }


def _signal(signal: "Signal") -> ScriptData:
    """Return a weighted sum as a script holds it. None stands for the identity matrix."""
    weights = {}
    for sender, matrix in signal.weights.items():
        same = matrix.shape[0] == matrix.shape[1] == matrix.nnz and (matrix.diagonal() == 1).all()
        weights[sender] = None if same else matrix.toarray().tolist()
    return {"weights": weights, "bias": signal.bias.tolist() if signal.bias.any() else 0}
