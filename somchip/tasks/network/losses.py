"""Say where a network loses accuracy on a chip, by adding the chip's flaws one at a time.

Each step runs all samples on a copy of the board that has only the flaws up to that step.

The flaws include rounded weights, mismatch, the bus's limits, and the *floor* below which a
membrane cannot fall.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board, Conditions, Dead
from somchip.hwmodel.errors import collecting_warnings, counted
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.units import Rate, Time
from somchip.importers.nir.importing import ImportedGraph
from somchip.importers.nir.network import bias_as_trim
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network
from somchip.tasks.network.evaluate import Classifier, chip_answers
from somchip.tasks.network.evaluation import Evaluation, Loss, interval_of
from somchip.tasks.network.samples import Samples

#: Weights count as exact with so many levels, or with as many as keep the table below so many rows.
_FINE_LEVELS, _MOST_ROWS = 256, 1 << 23
#: A loss of less than this is not worth a remedy.
_NEGLIGIBLE = 0.01
_ENDLESS_RATE, _ENDLESS_WAIT = Rate("1000000 MHz"), Time("1 min")


def explain_losses(
    result: Evaluation, subject: Classifier, samples: Samples, progress: Progress
) -> Evaluation:
    """Return an evaluation with its `losses`, and the `remedy` for the largest."""
    board, network = result.deployment.board, subject.network
    noiseless = _without_noise(board)
    nominal = _without_mismatch(noiseless)
    prompt = _without_bus_limits(nominal)
    floorless = prompt.replace(extras=prompt.extras.replace(floor=True))
    unhurried = network.replace(wait=_ENDLESS_WAIT)
    exact = unhurried.replace(levels=_fine_levels(network))
    unbounded = subject.without_floor(board).replace(wait=exact.wait, levels=exact.levels)
    # Each step has its network, its board, and whether it can change a spike.
    steps = {
        "neuron": (unbounded, floorless, True),
        "floor": (exact, prompt, not board.extras.floor),
        "weight levels": (unhurried, prompt, exact.levels != network.levels),
        "bus": (network, nominal, bool(board.mapper.queue)),
        "mismatch": (network, noiseless, nominal != noiseless),
        "noise": (network, board, noiseless != board),
    }
    accuracies = {"graph": result.reference_accuracy}
    for number, (step, (variant, on, matters)) in enumerate(steps.items()):
        progress("Adding the chip's flaws one at a time", number, len(steps))
        before = list(accuracies.values())[-1]
        accuracies[step] = _accuracy(result, subject, samples, variant, on) if matters else before
    if result.profile:
        accuracies["calibration"] = result.accuracy
    losses = tuple(Loss(step, share, len(samples)) for step, share in accuracies.items())
    return replace(result, losses=losses, remedy=_remedy(accuracies, subject, len(samples)))


def _accuracy(
    result: Evaluation, subject: Classifier, samples: Samples, network: Network, board: Board
) -> float:
    """Return the accuracy of a network on the evaluation's instance of a board, uncalibrated."""
    with collecting_warnings():  # the evaluation has warned already
        compiled = compile_network(network, board, seed=result.seed).deployment
        deployment = bias_as_trim(compiled).frozen()
        with open_backend(deployment, result.backend, chip=result.chip, seed=result.seed) as device:
            return float(np.mean(chip_answers(device, subject, samples) == result.labels))


def _fine_levels(network: Network) -> int:
    """Return a number of weight levels that makes rounding small, within a limit on rows."""
    pairs = sum(network.size(p.source) * network.size(p.target) for p in network.projections)
    return max(network.levels, min(_FINE_LEVELS, _MOST_ROWS // max(pairs, 1)))


def _without_noise(board: Board) -> Board:
    """Return the board with no ambient noise on its membranes."""
    return board.replace(conditions=board.conditions.replace(noise=0))


def _without_mismatch(board: Board) -> Board:
    """Return the board with no mismatch, dead circuits, measured factors, noise or warming."""
    return board.replace(
        mismatch=board.mismatch.replace(scale=0),
        dead=Dead(),
        conditions=Conditions(),
        measured=None,
    )


def _without_bus_limits(board: Board) -> Board:
    """Return the board with no queue and practically no limit on its event rates."""
    rates = {"event_rate": _ENDLESS_RATE, "chip_event_rate": _ENDLESS_RATE}
    return board.replace(mapper=board.mapper.replace(queue=None, look_up=None, **rates))


def _remedy(accuracies: dict[str, float], subject: Classifier, samples: int) -> str:
    """Return a few sentences on the step that loses most, and what may win that back."""
    drops = {step: accuracies[before] - accuracies[step] for before, step in pairwise(accuracies)}
    calibrated, sentences = "calibration" in drops, []
    if calibrated:  # only what calibration leaves of mismatch and noise is lost
        drops["mismatch"] += drops.pop("noise") + drops.pop("calibration")
        left = f"{0 - round(100 * drops['mismatch'], 1):+.1f}"
        sentences.append(f"Mismatch, noise and calibration count as one step, of {left} points.")
    step = max(drops, key=drops.__getitem__)
    if drops[step] < _NEGLIGIBLE:
        return " ".join([*sentences, f"No step loses as much as {100 * _NEGLIGIBLE:g} point."])
    advice = _advice(subject, calibrated=calibrated)
    sentences.append(
        f"The largest loss, {100 * drops[step]:.1f} points, comes from {advice[step][0]}."
    )
    sentences.append(advice[step][1])
    sentences += [
        f"About as much comes from {advice[other][0]}. {advice[other][1]}"
        for other, drop in drops.items()
        if other != step and drop >= max(drops[step] - _NEGLIGIBLE, _NEGLIGIBLE)
    ]
    low, high = interval_of(accuracies["graph"], samples)
    if drops[step] < (high - low) / 2:
        sentences.append(f"With {counted(samples, 'sample')}, a change of that size may be chance.")
    return " ".join(sentences)


def _advice(subject: Classifier, *, calibrated: bool) -> dict[str, tuple[str, str]]:
    """Return each step's cause in words, and its remedy."""
    network = subject.network
    finer = f"Try --set levels={min(2 * network.levels, 1024)}, which sends more events."
    if isinstance(subject, ImportedGraph):
        neuron = "Train the graph with 'somchip adapt --method gradient', or for more --steps."
        has_room = any(each.balanced for each in network.projections)
        floor = neuron if has_room else "Try --set room=yes, or 'somchip adapt --method gradient'."
        bus = f"Give each step more time with --set stretch={2 * network.stretch}."
        residue = "Try 'somchip adapt' with --method gradient, or with the quicker readout."
    else:
        neuron = "Use time constants of more ticks, and weights further from the threshold."
        floor = "Give the populations a 'reset' below 0, which lowers their floor."
        bus = f"Send fewer events with --set levels={max(network.levels // 2, 1)}."
        residue = "Search for weights that tolerate it with 'somchip tune'."
    return {
        "neuron": ("the chip's neuron and synapse", neuron),
        "floor": ("the membrane's floor", floor),
        "weight levels": ("the weight levels", finer),
        "bus": ("waits on the bus", bus),
        "mismatch": ("the mismatch and noise that calibration leaves", residue)
        if calibrated
        else ("mismatch", "Leave out --no-calibrate."),
        "noise": ("noise", neuron),
    }
