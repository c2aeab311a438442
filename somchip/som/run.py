"""The record of one training run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats, Int32s, Ints
from somchip.hwmodel.traffic import Peak
from somchip.som.prototypes import prototypes, weight_matrix
from somchip.som.readout import verdicts
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.table_map import Encoding, Labelling, class_names
from somchip.tables.table import Table


@dataclass(frozen=True, eq=False)
class Run:
    """A trained map, how it was made, and how good it is.

    Attributes:
        deployment: What the board held at the end: the last mapper table and the learned states.
        initial_states: The plastic states before training.
        scores: The trained map's quality; `initial_scores` is the untrained one's.
        curve: E_MDS by training step; `quantisation_curve` is the quantisation error.
        response: The trained map's spikes, as rows of (test pattern, tick in cycle, neuron).
            A table's test patterns are its training rows, and the first ten are recorded.
        input_spikes: Those of the input layer, in the same form.
        spikes: How many spikes the chips sent in training.
        digest: SHA-256 of those spikes and the final states.
        simulated_s: Chip time of training.
        run_s: Wall time of training alone, without compiling or scoring.
        peak: The event rates of the busiest tick in training.
        profile: The calibration that the map was compiled with, if any.
        encoding: The training table with its scaling, and `labelling` what its labels gave.
        folder: Where the run is stored, if it is.
    """

    spec: Spec
    backend: str
    chip: int
    seed: int
    deployment: Deployment
    initial_states: Int32s
    scores: Scores
    initial_scores: Scores
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    response: Ints
    input_spikes: Ints
    spikes: int
    digest: str
    simulated_s: float
    run_s: float
    peak: Peak
    profile: Profile | None = None
    encoding: Encoding | None = None
    labelling: Labelling | None = None
    folder: Path | None = None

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
        return class_names(self.table, verdicts(self.labelling.neurons))

    def summary(self) -> dict[str, Any]:
        """What ``somchip train --json`` prints."""
        return {
            "spec": self.spec.name,
            "board": self.deployment.board.name,
            "backend": self.backend,
            "chip": self.chip,
            "seed": self.seed,
            "calibrated": self.profile is not None,
            "steps": self.spec.training.steps,
            "e_mds": self.e_mds,
            "e_mds_initial": self.initial_scores.e_mds,
            "topographic_error": self.scores.topographic_error,
            "topographic_error_initial": self.initial_scores.topographic_error,
            "quantisation_error": self.scores.quantisation_error,
            "quantisation_error_initial": self.initial_scores.quantisation_error,
            "winners": list(self.winners),
            "winners_initial": list(self.initial_scores.winners),
            "distinct_winners": self.scores.distinct_winners,
            "silent_patterns": self.scores.silent,
            "chips": self.deployment.chips,
            "spikes": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            "run_s": self.run_s,
            **self.peak.summary(self.deployment),
            **(self.table.summary() if self.table else {}),
        }
