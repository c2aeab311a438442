"""A stand-in for the library that talks to a lab's board. There is no silicon: it is emulated."""

from dataclasses import replace

import somchip

TICK_US = 100


class Rig:
    def __init__(self, serial):
        self._serial, self._board = serial, None

    def load(self, deployment):
        """Set the biases and the mapper table."""
        # A board knows nothing of calibration. To it, the trim lines are inputs like any other.
        inputs = dict(
            deployment.inputs, **({"trim": deployment.trim} if deployment.trim.size else {})
        )
        plain = replace(deployment, inputs=inputs, trim=deployment.trim[:0], calibrated_for=None)
        if self._board:
            self._board.configure(plain)
        else:
            self._board = somchip.open_backend(plain, chip=self._serial)

    def play(self, stamps_us, addresses, duration_us):
        """Send events, and return the time stamps and addresses of the spikes."""
        start = self._board.tick
        events = somchip.Events(start + stamps_us // TICK_US, addresses)
        spikes = self._board.run(events, duration_us // TICK_US).spikes
        return (spikes.ticks - start) * TICK_US, spikes.addresses

    def probe_states(self):
        return self._board.read_states()

    def force_states(self, states):
        self._board.write_states(states)

    def discharge(self):
        self._board.rest()

    def power_off(self):
        self._board.close()
