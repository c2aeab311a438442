"""Measuring an instance that a backend reaches: play the protocol, and fit what comes back."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from somchip.backends.interface import Backend
from somchip.calibration.fit import Played, fit
from somchip.calibration.intervals import Spikes
from somchip.calibration.protocol import Step, protocol
from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet

#: Opens a deployment on the instance that is being calibrated.
Opener = Callable[[Deployment], Backend]


def measure(
    opener: Opener, board: Board, chip: int, chips: int, progress: Progress = quiet
) -> Profile:
    """Return the profile of the first `chips` chips of the instance that `opener` opens."""
    steps, played = protocol(board, chips), {}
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
            played[name] = Played(step, _play(step, device))
    return fit(played, chip)


def _play(step: Step, device: Backend) -> Spikes:
    start = device.tick
    spikes = device.run(Events(start + step.events.ticks, step.events.addresses), step.ticks).spikes
    rows = addresses.neuron_row(step.deployment.board, spikes.addresses)
    return Spikes((spikes.ticks - start).astype(np.float64), rows)
