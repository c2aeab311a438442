"""The two map tasks that the pipeline runs, on evenly spaced values and on a table.

A *task* joins a self-organising map's settings (its *spec*) to its data, and says how to train it.
Both are scored by `score_map`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from somchip.backends.interface import Backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s, Ints
from somchip.io.documents import OptionValue, Settings
from somchip.io.tables.cells import quoted
from somchip.io.tables.loading import read_table
from somchip.io.tables.table import Table
from somchip.mapping.network import Network
from somchip.pipeline.task import Data, Metric, Schedule, Task, Trained
from somchip.tasks.map import scores
from somchip.tasks.map.network import INPUT, host_input, map_network
from somchip.tasks.map.readout import (
    Encoding,
    first_spike_ticks,
    first_spikes,
    held_out_accuracy,
    label_map,
    record_responses,
    without_lateral,
)
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import E_MDS, Order, Scores, prototypes, vector_lengths, weight_matrix
from somchip.tasks.map.spec import Spec, Tabular
from somchip.tasks.map.stimulus import (
    Phase,
    Rows,
    Stimulus,
    encode,
    grid_patterns,
    grid_phases,
    map_schedule,
)

#: How many of a table's rows have all their spikes kept.
_RECORDED_ROWS = 10
#: A map with fewer different winners than this, for at least ten patterns, has collapsed.
_FEWEST_WINNERS = 3


def score_map(trained: Trained, encoding: Encoding | None, progress: Progress) -> Run:
    """Return the scored `Run` of a trained map, and warn if the map has failed.

    The map is scored from snapshots of its synapses with learning off, so that scoring does not
    disturb it. The earlier snapshots give the learning curves.
    """
    with trained.open(trained.result.deployment.frozen()) as device:
        run = _score(device, trained, encoding, progress)
    _warn_if_failed(run.spec, run.scores)
    return run


def _score(device: Backend, trained: Trained, encoding: Encoding | None, progress: Progress) -> Run:
    """Test the map that is open on `device`, and return the run with its scores."""
    spec, snapshots = trained.result.spec, trained.snapshots
    patterns = encoding.patterns if encoding else grid_patterns(spec)
    lines = device.deployment.inputs[host_input(spec)]
    stimulus = encode(spec, lines, patterns[:_RECORDED_ROWS] if encoding else patterns)
    response, input_spikes = (
        record_responses(device, stimulus),
        _input_spikes(device, spec, stimulus),
    )
    # Lateral connections act only after the winner has fired, unless the input has to settle.
    if not stimulus.settling_ticks:
        device.configure(without_lateral(device.deployment))

    some = scores.sample_rows(len(patterns), scores.MOST_PAIRED_ROWS if encoding else len(patterns))
    last, ends, labelling, curve, quantisation_curve = max(snapshots), {}, None, {}, {}
    metrics: dict[str, Any] = {}
    for done, step in enumerate(dict.fromkeys((last, *sorted(snapshots)))):
        progress("Scoring", done, len(snapshots))
        device.write_states(snapshots[step])
        weights = weight_matrix(device.deployment, snapshots[step], spec.plastic.synapses)
        points = prototypes(spec, weights)
        if encoding:
            ticks = first_spike_ticks(
                device, spec, patterns if step in (0, last) else patterns[some]
            )
            labelling = label_map(encoding, ticks) if step == last else labelling
            for key, end in (("accuracy", last), ("accuracy_initial", 0)):
                if labelling and step == end:
                    metrics[key] = held_out_accuracy(encoding, ticks)
        else:
            spikes = response if step == last else record_responses(device, stimulus)
            ticks = first_spikes(spikes, len(patterns), spec.map.size)
        if step in (0, last):
            ends[step], ticks = (points, ticks), ticks[some]
        winners = scores.find_winners(spec.map, ticks)
        curve[step] = scores.map_error(spec, patterns[some], winners)
        quantisation_curve[step] = scores.quantisation_error(spec, patterns[some], points, winners)
    if stimulus.settling_ticks:
        device.configure(without_lateral(device.deployment))
    found = {}
    for step, (points, ticks) in ends.items():
        unaided = ticks if encoding else _unaided(device, spec, stimulus, snapshots[step])
        found[step] = scores.score_first_spikes(spec, patterns, points, ticks, unaided)
    return Run(
        **vars(replace(trained.result, metrics=metrics)),
        encoding=encoding,
        scores=found[last],
        initial_scores=found[0],
        curve=dict(sorted(curve.items())),
        quantisation_curve=dict(sorted(quantisation_curve.items())),
        response=response,
        input_spikes=input_spikes,
        labelling=labelling,
    )


def _unaided(device: Backend, spec: Spec, stimulus: Stimulus, states: Int32s) -> Ints:
    """Return first-spike ticks with these plastic states, shape (patterns, neurons).

    The device must have its lateral connections off.
    """
    device.write_states(states)
    return first_spikes(record_responses(device, stimulus), len(stimulus.patterns), spec.map.size)


def _input_spikes(device: Backend, spec: Spec, stimulus: Stimulus) -> Ints:
    """Return the input layer's spikes as rows of (test pattern, tick in cycle, input)."""
    if spec.encoder.oscillator:
        return record_responses(device, stimulus, INPUT)
    events = stimulus.events(np.arange(len(stimulus.patterns)), 0)
    inputs = np.searchsorted(device.deployment.inputs[INPUT], events.addresses)
    return np.column_stack([*np.divmod(events.ticks, stimulus.cycle_ticks), inputs])


def _warn_if_failed(spec: Spec, scores: Scores) -> None:
    patterns = len(scores.winners)
    if scores.silent:
        warn(
            f"{counted(scores.silent, 'test pattern')} of {patterns} fired no map "
            "neuron. Try a higher plastic.weight."
        )
    elif spec.training.steps and scores.distinct_winners < min(
        _FEWEST_WINNERS, spec.map.size, patterns / 4
    ):
        warn(
            f"the map has collapsed: {counted(scores.distinct_winners, 'neuron')} won all "
            f"{patterns} test patterns. Try a lower plastic.weight or lateral.excitation.weight, "
            "or a higher learning.b."
        )


class MapTask(Task[Spec]):
    """The task of training a ring, a torus, a line or a sheet on evenly spaced values."""

    spec_type, result_type = Spec, Run
    reported: ClassVar[tuple[str, ...]] = (
        "topographic_error",
        "distinct_winners",
        "silent_patterns",
    )
    tunable_keys = (
        "neuron.tau_m",
        "neuron.refractory",
        "encoder.span",
        "encoder.power",
        "encoder.oscillator.excitation",
        "encoder.oscillator.inhibition",
        "plastic.weight",
        "plastic.low",
        "plastic.tau",
        "plastic.state.mean",
        "learning.theta_v",
        "learning.a",
        "learning.b",
        "learning.tau_calcium",
        "learning.up.0",
        "learning.down.0",
        "learning.down.1",
        "lateral.radius",
        "lateral.schedule.final",
        "lateral.excitation.weight",
        "lateral.excitation.tau",
        "lateral.inhibition.weight",
        "lateral.inhibition.tau",
    )

    def network(self) -> Network:
        """Return the untrained map's network."""
        return map_network(self.spec)

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        """Return the training schedule, with patterns drawn from evenly spaced values."""
        phases = grid_phases(self.spec, untrained.inputs[host_input(self.spec)])
        return map_schedule(self.spec, phases, seed)

    def score(self, trained: Trained, progress: Progress) -> Run:
        """Test the trained map, and return its scored `Run`."""
        return score_map(trained, None, progress)

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """The one metric that such a map is judged by: E_MDS, where lower is better."""
        return (E_MDS,)

    @property
    def curve_points(self) -> int:
        """How many snapshots after the start are scored for the learning curve."""
        return 40 // self.spec.dimensions  # a sheet has more test patterns


_ACCURACY = Metric(
    key="accuracy", title="accuracy", threshold=0.9, failure=0, higher_is_better=True
)


class TableTask(MapTask):
    """The task of training a sheet on the rows of a table. Labels never steer the learning."""

    data: Table
    reported = (
        *(key + when for key in ("e_mds", *Order._fields) for when in ("", "_initial")),
        *MapTask.reported,
    )
    picks_board = True

    @classmethod
    def read(cls, data: Data) -> tuple[Table | None, Settings]:
        """Return the user's table, or None without data, and the settings that it implies."""
        if data.source is None:
            return None, {}
        table = read_table(
            data.source, data.label, data.ignore, data.keep, labelled=False, dialect=data.dialect
        )
        features = len(table.reading.features)
        place = f"the table's {counted(features, 'feature')}"
        return table, {"table.features": OptionValue(features, place)}

    def check(self, board: Board) -> None:
        if self.data is None:
            raise SomchipError(
                f"spec '{self.spec.name}' learns a table, and has none. Add --data FILE "
                "(--data iris needs no file)."
            )
        spec, layout = self.spec, board.layout
        room, each = layout.plastic << layout.max_multiplexer, spec.bank * spec.plastic.synapses
        if spec.dimensions > (most := room // each):
            raise SomchipError(
                f"{quoted(self.data.reading.source)} has {spec.dimensions:,} features. At {each} "
                f"synapses each, a neuron holds at most {most}, with its rows merged as far as "
                "they go. Leave some out with --ignore, or reduce them first, for instance to "
                f"principal components with scikit-learn's PCA(n_components={min(most, 20)})."
            )

    def schedule(self, untrained: Deployment, seed: int) -> Schedule:
        """Return the training schedule, in which each step shows a row drawn at random."""
        rows = self._encoding.scaling.scale(self.data.values)
        stimulus = Rows(self.spec, untrained.inputs[INPUT], rows)
        phase = Phase(range(self.spec.training.steps), stimulus, np.ones(len(rows)))
        return map_schedule(self.spec, [phase], seed)

    def score(self, trained: Trained, progress: Progress) -> Run:
        """Test the trained map on the table's rows, and return its scored `Run`."""
        return score_map(trained, self._encoding, progress)

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """The quantisation error, and then the accuracy if there are labels.

        Accuracy does not lead, because the host's labelling makes an untrained map accurate too.
        """
        # Every neuron of an untrained map stands for about the middle of the encoder's range.
        untrained = vector_lengths(self._encoding.patterns - 0.5, wrap=False).mean()
        error = Metric(
            key="quantisation_error",
            title="quantisation error",
            threshold=float(f"{untrained / 2:.3g}"),
            failure=self.spec.dimensions**0.5,
            bounds=(0, self.spec.dimensions**0.5),
        )
        return (error,) if self.data.labels is None else (error, _ACCURACY)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The data that the result depends on, for cache keys: the values and any labels."""
        return tuple(each for each in (self.data.values, self.data.labels) if each is not None)

    @property
    def curve_points(self) -> int:
        """How many snapshots after the start are scored for the learning curve."""
        return 10  # each shows the map some hundred rows

    @cached_property
    def _encoding(self) -> Encoding:
        """The table, with the scaling that turns its rows into patterns."""
        return Encoding(self.data, self.spec.table or Tabular())
