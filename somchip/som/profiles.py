"""Calibrating just what a map needs."""

from collections.abc import Callable
from functools import lru_cache, partial

from somchip.backends.registry import open_backend
from somchip.calibration.measure import measure
from somchip.calibration.verify import verify
from somchip.hwmodel.biases import Biases, Filter, Neuron
from somchip.hwmodel.board import Board
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.mapping.compiler import count_chips
from somchip.mapping.network import Network
from somchip.mapping.refusals import TooFewMeasuredError
from somchip.som.network import map_network
from somchip.som.spec import Spec


def working_biases(spec: Spec) -> Biases:
    """The neuron biases and time constants of a spec, which a profile is tested under."""
    return timed_biases(spec.neuron, spec.lateral.inhibition, spec.lateral.excitation, spec.plastic)


def timed_biases(neuron: Neuron, inhibitory: Filter, excitatory: Filter, plastic: Filter) -> Biases:
    """Biases with this neuron and the time constants of these synapses."""
    stages = {"inhibitory": inhibitory, "excitatory": excitatory, "plastic": plastic}
    timing = {name: {"tau": stage.tau, "rise": stage.rise} for name, stage in stages.items()}
    return Biases.model_validate({"neuron": neuron, **timing})


def calibrate_board(
    board: Board, backend: str, chip: int, chips: int, working: Biases, progress: Progress = quiet
) -> Profile:
    """Measure some chips of an instance, and test the result."""
    opener = partial(open_backend, backend=backend, chip=chip)
    profile = measure(opener, board, chip, chips, progress)
    progress("Testing the calibration", 0, 1)
    return verify(opener, profile, working)


@lru_cache(maxsize=256)
def measure_board(board: Board, backend: str, chip: int, chips: int) -> Profile:
    """The same measurements without the test, remembered for trials that share an instance."""
    return measure(partial(open_backend, backend=backend, chip=chip), board, chip, chips)


def profile_for(spec: Spec, board: Board, calibrate: Callable[[int], Profile]) -> Profile:
    """`profile_to_fit` for a spec's map."""
    return profile_to_fit(map_network(spec), board, 0, calibrate)


def profile_to_fit(
    network: Network, board: Board, seed: int, calibrate: Callable[[int], Profile]
) -> Profile:
    """Calibrate as many chips as a network takes, and more if dead circuits push it further."""
    chips = count_chips(network, board, seed, None)
    while True:
        profile = calibrate(chips)
        if chips == board.chips:
            return profile
        try:
            count_chips(network, board, seed, profile)
        except TooFewMeasuredError as error:
            chips = error.chips
        else:
            return profile
