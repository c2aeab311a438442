"""Measuring an instance that a backend reaches: play the protocol, and fit what comes back."""

from collections.abc import Callable

import numpy as np

from somchip.backends.interface import Backend
from somchip.calibration.fit import Played, fit
from somchip.calibration.intervals import Spikes
from somchip.calibration.protocol import protocol
from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet

#: Opens a deployment on the instance that is being calibrated.
Opener = Callable[[Deployment], Backend]


def measure(
    opener: Opener, board: Board, chip: int, chips: int, progress: Progress = quiet
) -> Profile:
    """Measure the first `chips` chips of the instance that `opener` opens."""
    steps, played = protocol(board, chips), {}
    for done, (name, step) in enumerate(steps.items()):
        progress("Calibrating", done, len(steps))
        # A marker saturates the strongest synapses, which does no harm and is not the user's doing.
        with collecting_warnings(), opener(step.deployment) as device:
            spikes = device.run(step.events, step.ticks).spikes
        rows = addresses.neuron_row(board, spikes.addresses)
        played[name] = Played(step, Spikes(spikes.ticks.astype(np.float64), rows))
    return fit(played, chip)
