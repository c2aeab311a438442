"""Calibrating just what a network needs."""

from collections.abc import Callable

from somchip.hwmodel.biases import Biases, Neuron
from somchip.hwmodel.board import Board
from somchip.hwmodel.profile import Profile
from somchip.mapping.compiler import count_chips
from somchip.mapping.inject import share_injection
from somchip.mapping.network import Network
from somchip.mapping.refusals import TooFewMeasuredError


def working_biases(network: Network) -> Biases:
    """Return the biases of a network's first population. A profile is tested under these."""
    population = next(iter(share_injection(network)[0].populations.values()))
    neuron = {key: getattr(population, key) for key in Neuron.model_fields}
    timing = {each.kind: {"tau": each.tau, "rise": each.rise} for each in network.projections}
    return Biases.model_validate({"neuron": neuron, **timing})


def profile_to_fit(
    network: Network, board: Board, seed: int, calibrate: Callable[[int], Profile]
) -> Profile:
    """Return a profile of as many chips as a network needs.

    `calibrate` measures a given number of chips. It is called again with more if dead circuits push
    the network onto further chips.
    """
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
