"""A backend for a lab's rig. Copy this folder, and put your own library in place of `lab_rig`."""

import lab_rig

import somchip

TICK_US = 100


class LabBackend(somchip.Backend):
    """Turns ticks into the rig's time stamps and back. The base class checks every argument."""

    def __init__(self, deployment, *, chip=0, seed=0):
        super().__init__(deployment, chip=chip, seed=seed)
        self.rig = lab_rig.Rig(serial=self.chip)
        self.rig.load(deployment)
        self.rig.force_states(deployment.states)

    def _advance(self, events, stop):
        # The rig counts microseconds from the start of each recording; somchip counts ticks
        # from the opening. The trim trains are among the events already.
        stamps, addresses = self.rig.play(
            (events.ticks - self.tick) * TICK_US, events.addresses, (stop - self.tick) * TICK_US
        )
        return somchip.Events(self.tick + stamps // TICK_US, addresses)

    def _configure(self, deployment):
        self.rig.load(deployment)

    def read_states(self):
        return self.rig.probe_states()

    def _write_states(self, states):
        self.rig.force_states(states)

    def rest(self):
        self.rig.discharge()

    def close(self):
        self.rig.power_off()
