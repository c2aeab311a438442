"""All chips and their mapper as one Lava Process, which can run many ticks in a step."""

from lava.magma.core.decorator import implements, requires
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.emulator.loading import board_image
from somchip.backends.emulator.memory import Image
from somchip.backends.instance import choose_instance
from somchip.backends.interface import check_lines
from somchip.backends.lava import ports
from somchip.backends.lava.neurons import NeuronModel, NeuronProcess
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.queueing import QueueCounts


class WholeBoard(NeuronProcess):
    """A whole deployment. Each step runs as many ticks as the `SpikeInput` before it says.

    Spikes between chips stay inside, so the length of a step changes no bit. `configure` takes
    the mapper table too.

    Attributes:
        e_in: InPort for a `SpikeInput`. Without one, a step is one tick.
        e_out: OutPort for a `SpikeMonitor`.
        voltage, calcium, states: Vars like those of `Chip`, with the chips end to end.
    """

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        chip = choose_instance(deployment, chip)
        super().__init__(deployment, slice(0, len(deployment.states)), chip, seed, "board")
        self.e_in, self.e_out = InPort(ports.PACKET_SHAPE), OutPort(ports.PACKET_SHAPE)

    def read_queue(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None on a board without a queue."""
        counts: QueueCounts | None = self._call("take_queue_counts")
        return counts

    def _image(self, deployment: Deployment) -> Image:
        return board_image(deployment, self._instance)


@implements(proc=WholeBoard, protocol=LoihiProtocol)
@requires(CPU)
class WholeBoardModel(NeuronModel):
    """The integer device model, on the CPU."""

    e_in = ports.EVENTS_IN
    e_out = ports.EVENTS_OUT

    def run_spk(self) -> None:
        """Run up to the tick that the input names."""
        core, (events, stop) = self.core, ports.receive_events(self.e_in)
        check_lines(core.image.sources[core.image.neurons.size :], events)
        stop = stop or core.tick + 1
        ports.send_events(self.e_out, core.advance(events, stop), stop)
        core.update_vars()
