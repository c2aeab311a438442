"""Which of a deployment's synapses depress, and so are not linear."""

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.contents import Contents
from somchip.hwmodel.records import Floats, Ints


def depth_at(deployment: Contents, synapses: Ints) -> Floats:
    """Return the nominal depth of depression at each synapse address; 0 where there is none."""
    layout = deployment.board.layout
    depths = np.zeros((deployment.chips, layout.slots))
    depths[:, layout.inhibitory : layout.fixed] = [b.depths(layout) for b in deployment.biases]
    row, slot = addresses.synapse_position(deployment.board, synapses)
    return depths[row // layout.neurons, slot]


def tires(deployment: Contents) -> bool:
    """Return whether adaptation or depression is on, on any chip."""
    return any(b.neuron.adaptation or any(b.excitatory.depression) for b in deployment.biases)
