"""The record of one training run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats, Int32s, Ints
from somchip.som.network import FEEDFORWARD
from somchip.som.scores import Scores
from somchip.som.spec import Spec


@dataclass(frozen=True, eq=False)
class Run:
    """A trained map, how it was made, and how good it is.

    Attributes:
        deployment: What the board held at the end: the last mapper table and the learned states.
        initial_states: The plastic states before training.
        scores: The trained map's quality; `initial_scores` is the untrained one's.
        curve: E_MDS by training step.
        response: The trained map's spikes, as rows of (test pattern, tick in cycle, neuron).
        input_spikes: Those of the input layer, in the same form.
        spikes: How many spikes the chips sent in training.
        digest: SHA-256 of those spikes and the final states.
        simulated_s: Chip time of training.
        run_s: Wall time of training alone, without compiling or scoring.
        profile: The calibration that the map was compiled with, if any.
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
    response: Ints
    input_spikes: Ints
    spikes: int
    digest: str
    simulated_s: float
    run_s: float
    profile: Profile | None = None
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
        return self._matrix(self.deployment.states)

    @property
    def initial_weights(self) -> Floats:
        """`weights` before training."""
        return self._matrix(self.initial_states)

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
            "winners": list(self.winners),
            "winners_initial": list(self.initial_scores.winners),
            "distinct_winners": self.scores.distinct_winners,
            "silent_patterns": self.scores.silent,
            "chips": self.deployment.chips,
            "spikes": self.spikes,
            "digest": self.digest,
            "simulated_s": self.simulated_s,
            "run_s": self.run_s,
        }

    def _matrix(self, states: Int32s) -> Floats:
        synapses = self.deployment.plastic[FEEDFORWARD]
        sums = np.zeros((self.spec.map.size, synapses.pre.max() + 1))
        np.add.at(sums, (synapses.post, synapses.pre), states.flat[self.deployment.named_states])
        return sums / (WHOLE * self.spec.plastic.synapses)
