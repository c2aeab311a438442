"""Measures an instance through a backend: plays the protocol, and fits the spikes.

It also finds how many chips must be measured for a given network.

An *instance* is one fabricated board, and the *protocol* is a fixed series of stimuli. The result
is a *profile*: each circuit's measured mismatch.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from somchip.backends.interface import Backend
from somchip.calibration.fit import fit
from somchip.calibration.intervals import PlayedStep, Spikes
from somchip.calibration.protocol import protocol
from somchip.calibration.steps import Step
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases, Neuron
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.mapping.compiler import count_chips
from somchip.mapping.network import Network
from somchip.mapping.refusals import TooFewMeasuredError
from somchip.mapping.rescale import share_injection

#: Opens a deployment on the instance that is being calibrated.
Opener = Callable[[Deployment], Backend]


def measure(
    opener: Opener, board: Board, chip: int, chips: int, progress: Progress = quiet
) -> Profile:
    """Return the profile of the first `chips` chips of the instance that `opener` opens."""
    steps, played = protocol(board.without_warming(), chips), {}
    # A marker saturates the strongest synapses, which does no harm and is not the user's doing.
    with collecting_warnings(), ExitStack() as opened:
        device = None
        for done, (name, step) in enumerate(steps.items()):
            progress("Calibrating", done, len(steps))
            if device and device.recordable:  # a simulator, which may be slow to open
                device.configure(step.deployment)
                device.rest()
                device.write_states(step.deployment.states)
            else:
                opened.close()
                device = opened.enter_context(opener(step.deployment))
            played[name] = PlayedStep(step, _play(step, device))
    return fit(played, chip)


def _play(step: Step, device: Backend) -> Spikes:
    """Run one step, and return its spikes, in ticks from the step's start."""
    start = device.tick
    spikes = device.run(step.events.delayed(start), step.ticks).spikes
    rows = addresses.neuron_row(step.deployment.board, spikes.addresses)
    return Spikes((spikes.ticks - start).astype(np.float64), rows)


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
