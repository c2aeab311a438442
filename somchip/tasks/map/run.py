"""The `Run`, which is the result of training a map, and the folder in which it is stored.

A run holds the map's settings (its *spec*), the compiled map with its learned synapses (its
*deployment*), and its scores. E_MDS is the main one: 0 means that distances between winning neurons
match those between inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from somchip.hwmodel.deployment import check_states
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.queueing import Waits
from somchip.hwmodel.records import Floats, Ints, Share
from somchip.hwmodel.traffic import Bus
from somchip.io.device_files import load_deployment, load_profile
from somchip.io.documents import read_document
from somchip.io.files import PathLike
from somchip.io.folders import REPORT
from somchip.io.stored import (
    Stored,
    read_archive,
    read_record,
    reporting_damage,
    typed,
    write_archive,
)
from somchip.io.tables.loading import read_saved_table, save_table
from somchip.io.tables.table import Table
from somchip.pipeline.task import FIGURE, FORMAT, SETUP, Result
from somchip.tasks.map.network import FEEDFORWARD, MAP, host_input
from somchip.tasks.map.readout import Encoding, Labelling, class_names, winning_classes
from somchip.tasks.map.scores import SILENT, Distances, Order, Scores, prototypes, weight_matrix
from somchip.tasks.map.spec import Spec
from somchip.tasks.map.stimulus import grid_patterns

TABLE, TRAINING = "table.npz", "training.npz"
#: The fields that `TRAINING` keeps, and their types.
ARRAYS = {"initial_states": np.int32, "response": np.int64, "input_spikes": np.int64}


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Result[Spec], Displayed):
    """A trained map, how it was made, and how good it is. Its base class has the other fields.

    Attributes:
        scores: The trained map's quality; `initial_scores` is the untrained one's.
        curve: E_MDS by training step; `quantisation_curve` is the quantisation error.
        response: The trained map's spikes, as rows of (test pattern, tick in cycle, neuron).
            A table's test patterns are its training rows, and the first ten are recorded.
        input_spikes: Those of the input layer, in the same form.
        encoding: The training table with its scaling, and `labelling` what its labels gave.
    """

    headline = ("e_mds", "e_mds_initial", "board", "chip", "steps")

    FILES = (*SETUP, "deployment.npz", TRAINING, TABLE, FIGURE, REPORT, "run.json")

    scores: Scores
    initial_scores: Scores
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    response: Ints
    input_spikes: Ints
    encoding: Encoding | None = None
    labelling: Labelling | None = None

    @property
    def e_mds(self) -> float:
        """The trained map's E_MDS: 0 for a perfect ring, about 0.05 for an untrained one."""
        return self.scores.e_mds

    @property
    def winners(self) -> tuple[int | None, ...]:
        """The winning neuron of each test pattern, or None."""
        return self.scores.winners

    @property
    def weights(self) -> Floats:
        """The learned states from 0 to 1, shape (map neurons, inputs), as means over synapses."""
        return weight_matrix(self.deployment, self.deployment.states, self.spec.plastic.synapses)

    @property
    def initial_weights(self) -> Floats:
        """`weights` before training."""
        return weight_matrix(self.deployment, self.initial_states, self.spec.plastic.synapses)

    @property
    def prototypes(self) -> Floats:
        """The value that each neuron stands for, shape (map neurons, dimensions).

        It is the centre of mass of its weights. A table's features are in their own units.
        """
        points = prototypes(self.spec, self.weights)
        return self.encoding.scaling.unscale(points) if self.encoding else points

    @property
    def table(self) -> Table | None:
        """The table that the map was trained on, if it was."""
        return self.encoding.table if self.encoding else None

    @property
    def neuron_labels(self) -> tuple[str | None, ...] | None:
        """Each neuron's main class, if the table has labels. One that never fired has None."""
        if not (self.table and self.labelling):
            return None
        return class_names(self.table, winning_classes(self.labelling.neurons))

    @property
    def order(self) -> Order | None:
        """A table map's `trustworthiness` and `rank_correlation`, or None without a table."""
        return self._orders[1] if self._orders else None

    @property
    def initial_order(self) -> Order | None:
        """`order` before training."""
        return self._orders[0] if self._orders else None

    def order_summary(self) -> dict[str, float]:
        """Return a table map's measures of order by name. Without a table, the result is empty.

        The untrained map's names end in ``_initial``.
        """
        return {
            key + suffix: value
            for suffix, order in zip(("_initial", ""), self._orders, strict=False)
            for key, value in order._asdict().items()
        }

    @cached_property
    def _orders(self) -> tuple[Order, ...]:
        """The order before and after training, or nothing if there is no table."""
        if not self.encoding:
            return ()
        distances, grid = Distances(self.encoding.tested.values), self.spec.map
        winners = [
            np.array([SILENT if winner is None else winner for winner in scores.winners])
            for scores in (self.initial_scores, self.scores)
        ]
        return tuple(distances.order(grid.shape, grid.wrap, each) for each in winners)

    def _scores(self) -> dict[str, Any]:
        """Return the scores before and after training, and any table's facts, for the summary."""
        return {
            "e_mds": self.e_mds,
            "e_mds_initial": self.initial_scores.e_mds,
            "topographic_error": self.scores.topographic_error,
            "topographic_error_initial": self.initial_scores.topographic_error,
            "quantisation_error": self.scores.quantisation_error,
            "quantisation_error_initial": self.initial_scores.quantisation_error,
            **self.order_summary(),
            "winners": list(self.winners),
            "winners_initial": list(self.initial_scores.winners),
            "distinct_winners": self.scores.distinct_winners,
            "silent_patterns": self.scores.silent,
            **(self.table.summary() if self.table else {}),
        }

    def _data_option(self) -> str:
        """Return the ``--data`` option that names the saved table, or '' if there is none."""
        return f" --data {TABLE}" if self.table else ""

    def _save_more(self, folder: Path) -> dict[str, Any]:
        """Write the arrays and any table, and return the learning curves for ``run.json``."""
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if labelling := self.labelling:
            arrays |= {"neuron_labels": labelling.neurons, "verdicts": labelling.verdicts}
        write_archive(folder / TRAINING, "training", FORMAT, {}, arrays)
        if self.table:
            save_table(self.table, folder / TABLE)
        return {"curve": self.curve, "quantisation_curve": self.quantisation_curve}


_SAME = ("backend", "chip", "seed", "spikes", "digest", "simulated_s", "run_s")


class _BusCounts(Stored):
    """The bus's counts in ``run.json``. Format 1 has none."""

    events: NonNegativeInt | None = None
    dropped: NonNegativeInt = 0
    longest_wait_ms: NonNegativeInt | NonNegativeFloat = 0


class _RunRecord(Stored):
    """The keys of ``run.json`` that are read again."""

    backend: str
    chip: NonNegativeInt
    seed: NonNegativeInt
    calibrated: bool
    e_mds: NonNegativeFloat
    e_mds_initial: NonNegativeFloat
    topographic_error: NonNegativeFloat
    topographic_error_initial: NonNegativeFloat
    quantisation_error: NonNegativeFloat
    quantisation_error_initial: NonNegativeFloat
    winners: tuple[NonNegativeInt | None, ...]
    winners_initial: tuple[NonNegativeInt | None, ...]
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    spikes: NonNegativeInt
    digest: str
    simulated_s: NonNegativeFloat
    run_s: NonNegativeFloat
    peak_event_rate_hz: NonNegativeInt | NonNegativeFloat
    peak_chip_event_rate_hz: NonNegativeInt | NonNegativeFloat
    peak_mapper_load: NonNegativeFloat = 0
    bus: _BusCounts = _BusCounts()
    waits: Waits | None = None
    accuracy: Share | None = None
    accuracy_initial: Share | None = None

    def scores(self, suffix: str) -> Scores:
        """Return the trained map's scores, or with the suffix ``_initial`` the untrained map's."""
        keys = ("e_mds", "topographic_error", "quantisation_error", "winners")
        return Scores(*(getattr(self, key + suffix) for key in keys))


def load_run(folder: PathLike) -> Run:
    """Return the `Run` that a folder holds, after checking that its files belong together."""
    folder = Path(folder)
    with explaining("read", folder):
        if not (folder / "run.json").is_file():
            raise SomchipError(f"'{folder}' is not a run folder: it has no run.json.")
    with reporting_damage(folder, "run"):
        record = _RunRecord.model_validate(read_record(folder / "run.json", "run", FORMAT))
        spec = read_document(folder / "spec.yaml").validate(Spec)
        deployment = load_deployment(folder)
        peaks = record.peak_event_rate_hz, record.peak_chip_event_rate_hz
        run = Run(
            spec=spec.replace(board=str(folder.absolute() / "board.yaml")),
            steps=spec.training.steps,
            deployment=deployment,
            scores=record.scores(""),
            initial_scores=record.scores("_initial"),
            profile=load_profile(folder) if record.calibrated else None,
            bus=Bus(
                deployment.board,
                *peaks,
                **dict(record.bus),
                mapper_load=record.peak_mapper_load,
                waits=record.waits,
            ),
            metrics=record.model_dump(include={"accuracy", "accuracy_initial"}, exclude_none=True),
            encoding=Encoding(read_saved_table(folder / TABLE), spec.table) if spec.table else None,
            folder=folder,
            **{key: getattr(record, key) for key in (*_SAME, "curve", "quantisation_curve")},
            **_read_training(folder / TRAINING),
        )
        if not _fits_together(run):
            raise SomchipError("its spec, its table and its map do not belong together.")
        check_states(run.deployment, run.initial_states)
        if not _has_sound_results(run):
            raise SomchipError("its winners, spikes or labels are not those of its map.")
        return run


def _read_training(path: Path) -> dict[str, Any]:
    """Return the fields of a `Run` that ``training.npz`` holds."""
    with read_archive(path, "training", FORMAT) as (_, arrays):
        stored: dict[str, Any] = {name: typed(arrays, name, kind) for name, kind in ARRAYS.items()}
        if "verdicts" in arrays:
            shares = typed(arrays, "neuron_labels", np.float64)
            stored["labelling"] = Labelling(shares, typed(arrays, "verdicts", np.int64))
        return stored


def _fits_together(run: Run) -> bool:
    """Return whether the spec and the table still match the trained deployment."""
    spec, table, labelling, deployment = run.spec, run.table, run.labelling, run.deployment
    synapses = deployment.plastic[FEEDFORWARD]
    classes = len(table.reading.classes) if table else 0
    labelled = labelling.neurons.shape if labelling else (spec.map.size, 0)
    return bool(
        host_input(spec) in deployment.inputs
        and deployment.populations[MAP].size == synapses.post.max() + 1 == spec.map.size
        and synapses.pre.max() + 1 == spec.bank * spec.dimensions
        and (not table or len(table.reading.features) == spec.dimensions)
        and labelled == (spec.map.size, classes)
    )


def _has_sound_results(run: Run) -> bool:
    """Return whether every stored index of a pattern, a neuron or a class is in range."""
    spec, labelling = run.spec, run.labelling
    patterns = len(run.encoding.tested if run.encoding else grid_patterns(spec))
    for scores in (run.scores, run.initial_scores):
        last = max(filter(None, scores.winners), default=0)
        if len(scores.winners) != patterns or last >= spec.map.size:
            return False
    layers = (run.response, spec.map.size), (run.input_spikes, spec.bank * spec.dimensions)
    for spikes, neurons in layers:
        ends = patterns, spec.encoder.cycle.ticks, neurons
        if spikes.shape[1:] != (len(ends),) or ((spikes < 0) | (spikes >= ends)).any():
            return False
    if labelling is None:
        return True
    shares, verdicts = labelling.neurons, labelling.verdicts
    known = (verdicts >= SILENT) & (verdicts < shares.shape[1])
    return bool(
        known.shape == (patterns,) and known.all() and np.all(np.isfinite(shares) & (shares >= 0))
    )
