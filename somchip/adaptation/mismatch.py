"""The mismatch that a graph is trained with: drawn from the board, or taken from a profile.

Drawn mismatch comes from instances that are set aside for tuning, so it says nothing about the
instance that the graph will run on.

An *instance* is one fabricated board, and a *profile* is its measured mismatch. A *row* is a
neuron's number across the board.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, Filter, Neuron
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.mismatch import fabricate
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import Time
from somchip.importers.nir.circuits import Circuit
from somchip.importers.nir.importing import ImportedGraph
from somchip.mapping.matching import sensitivity, whole_response
from somchip.pipeline.trial import Trial

_FIRST_INSTANCE, _INSTANCES = 1_000_000, 64
#: The share by which a gain is still wrong after calibration.
_CALIBRATION_ERROR = 0.03


class Factors(NamedTuple):
    """Multiples of the nominal parameters. The last two axes are (variants, neurons).

    `tau_synapse` and `gain` have a first axis too, with the excitatory and the inhibitory synapse.
    """

    tau_m: Floats
    threshold: Floats
    refractory: Floats
    tau_synapse: Floats
    gain: Floats


def factors_for(trial: Trial, imported: ImportedGraph) -> Factors:
    """Return the mismatch to train a trial's graph with: its profile's, or else drawn."""
    if trial.profile is None:
        return _drawn_factors(trial.board, imported.circuits, calibrated=trial.calibrate)
    deployment = trial.task.compile(trial.board, trial.seed, trial.profile).deployment
    return _measured_factors(trial.profile.estimates, deployment, imported.circuits)


def _drawn_factors(board: Board, circuits: list[Circuit], *, calibrated: bool) -> Factors:
    """Return the factors of the layers' neurons, with a variant for each of several instances."""
    random, per_layer = np.random.default_rng(0), []
    dies = [fabricate(board, _FIRST_INSTANCE + number, 0) for number in range(_INSTANCES)]
    names = ("threshold", "tau_m", "refractory", "tau_synapse")
    chips = Estimates(
        **{name: np.concatenate([getattr(die, name) for die in dies]) for name in names},
        gain=np.concatenate([die.weight for die in dies]),
        alive=np.ones(_INSTANCES * board.layout.neurons, bool),
    )
    if calibrated:  # calibration corrects each chip's biases for that chip's own offset
        chips = _without_chip_offsets(chips)
    for circuit in circuits:
        rows = random.integers(board.layout.neurons, size=(_INSTANCES, circuit.span.size))
        rows += board.layout.neurons * np.arange(_INSTANCES)[:, None]
        factors = _of_rows(chips, rows, circuit, board, calibrated=calibrated)
        error = 1 + calibrated * _CALIBRATION_ERROR * random.standard_normal(factors.gain.shape)
        per_layer.append(
            factors._replace(gain=factors.gain * error) if board.mismatch.scale else factors
        )
    return _side_by_side(per_layer)


def _measured_factors(
    estimates: Estimates, deployment: Deployment, circuits: list[Circuit]
) -> Factors:
    """Return the factors of the neurons on which a calibrated deployment has put the layers.

    There is only one variant, that of the measured board.
    """
    board, size = deployment.board, deployment.board.layout.neurons
    estimates = _without_chip_offsets(estimates, estimates.alive.size // size)
    per_layer = []
    for circuit in circuits:
        rows = addresses.neuron_row(board, deployment.populations[circuit.cells.name])
        per_layer.append(_of_rows(estimates, rows[None], circuit, board, calibrated=True))
    return _side_by_side(per_layer)


def _without_chip_offsets(estimates: Estimates, chips: int = _INSTANCES) -> Estimates:
    """Return the estimates with each chip's times divided by their median on that chip."""
    centred = {}
    for name in ("tau_m", "refractory", "tau_synapse"):
        values = getattr(estimates, name)
        by_chip = values.reshape(chips, -1, *values.shape[1:])
        centred[name] = (by_chip / np.median(by_chip, axis=1, keepdims=True)).reshape(values.shape)
    return replace(estimates, **centred)


def _of_rows(
    estimates: Estimates, rows: Ints, circuit: Circuit, board: Board, *, calibrated: bool
) -> Factors:
    """Return the factors of some rows, given as an array of the shape (variants, neurons)."""
    classes, threshold = (EXCITATORY, INHIBITORY), estimates.threshold[rows]
    if calibrated:  # the compiler then sizes each weight to move the neuron as on a nominal chip
        neuron = Neuron.model_construct(
            tau_m=Time(f"{circuit.tau_m_ms} ms"), ohmic=circuit.ohmic, threshold=1
        )
        response = whole_response if circuit.has_room else sensitivity
        stage: Filter = circuit.synapse
        moved = [response(neuron, stage, kind, estimates, rows.ravel()) for kind in classes]
        gain = threshold / np.reshape(moved, (2, *rows.shape))
    else:
        gain = np.array([estimates.gain[rows, slot] for slot in (board.layout.inhibitory, 0)])
    tau_synapse = np.array([estimates.tau_synapse[rows, kind] for kind in classes])
    return Factors(estimates.tau_m[rows], threshold, estimates.refractory[rows], tau_synapse, gain)


def _side_by_side(per_layer: list[Factors]) -> Factors:
    """Return the layers' factors joined along the axis of neurons."""
    return Factors(*(np.concatenate(each, axis=-1) for each in zip(*per_layer, strict=True)))
