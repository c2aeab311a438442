"""One chip as a Lava Process."""

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.emulator.loading import chip_image
from somchip.backends.emulator.memory import Image
from somchip.backends.instance import choose_instance
from somchip.backends.lava.neurons import NeuronModel, NeuronProcess
from somchip.backends.lava.ports import COUNTS_IN, COUNTS_OUT, receive_counts
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events


class Chip(NeuronProcess):
    """The chip in one slot of a deployment, at one tick a step. It receives, then sends.

    Args:
        deployment: Gives the biases, the first states and the neurons that run.
        slot: Which of the deployment's chips this is.
        chip: The fabricated instance of the board. By default, the one calibrated for, or 0.
        seed: Keys the noise.

    Attributes:
        a_in: InPort, shape (neurons, slots): how many events reach each synapse in this tick.
        s_out: OutPort, shape (neurons,): 1 for each neuron that fired in this tick.
        voltage: Var, shape (neurons,), in units of the nominal threshold. Read only.
        calcium: Var, shape (neurons,). Read only.
        states: Var, shape (neurons, plastic slots); 2**30 is 1.
    """

    def __init__(
        self, deployment: Deployment, slot: int = 0, *, chip: int | None = None, seed: int = 0
    ) -> None:
        if not isinstance(slot, int | np.integer) or not 0 <= slot < deployment.chips:
            raise SomchipError(
                f"the deployment has no chip in slot {slot}; they run from 0 to "
                f"{deployment.chips - 1}."
            )
        self.slot, layout = int(slot), deployment.board.layout
        rows = slice(slot * layout.neurons, (slot + 1) * layout.neurons)
        super().__init__(deployment, rows, choose_instance(deployment, chip), seed, f"chip {slot}")
        self.a_in = InPort((layout.neurons, layout.slots))
        self.s_out = OutPort((layout.neurons,))

    def _image(self, deployment: Deployment) -> Image:
        return chip_image(deployment, self._instance, self.slot)


@implements(proc=Chip, protocol=LoihiProtocol)
@requires(CPU)
class ChipModel(NeuronModel):
    """The integer device model, on the CPU."""

    a_in = COUNTS_IN
    s_out = COUNTS_OUT

    def run_spk(self) -> None:
        """Run one tick."""
        core, synapses = self.core, receive_counts(self.a_in)
        sources = core.image.sources[core.image.neurons.size + synapses]
        spikes = core.advance(Events(np.full(sources.size, core.tick), sources), core.tick + 1)
        fired = np.zeros(self.s_out.shape, np.int32)
        fired[core.places[np.searchsorted(core.image.neurons, spikes.addresses)]] = 1
        self.s_out.send(fired)
        core.update_vars()
