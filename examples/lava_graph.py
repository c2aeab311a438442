"""How do I wire a chip to stock Lava Processes? RingBuffer -> Mapper <-> Chip -> Dense -> LIF."""

# isort: off
import somchip
from somchip.backends.lava import Chip, Mapper, Session  # before lava, which it makes importable

import matplotlib.pyplot as plt
import numpy as np
from lava.proc.dense.process import Dense
from lava.proc.io import sink, source
from lava.proc.lif.process import LIF
# isort: on

DEPLOYMENT = somchip.compile("ring").deployment

# Every 25 ms, the ten inputs fire one after another. A Lava step is a tick of 0.1 ms.
VOLLEY = np.zeros((DEPLOYMENT.lines.size, 250), int)
VOLLEY[np.arange(10), 4 * np.arange(10)] = 1


def main(ticks=500):
    stimulus = source.RingBuffer(data=VOLLEY)
    mapper, chip = Mapper(DEPLOYMENT), Chip(DEPLOYMENT, chip=3)
    mapper.connect_chips([chip])

    # One LIF neuron, which any spike from the chip takes over its threshold.
    dense = Dense(weights=np.full((1, *chip.s_out.shape), 100))
    lif = LIF(shape=(1,), du=4095, dv=4095, vth=50)
    chip_log = sink.RingBuffer(shape=mapper.s_out.shape, buffer=ticks)
    lif_log = sink.RingBuffer(shape=(1,), buffer=ticks)

    stimulus.s_out.connect(mapper.s_in)
    mapper.s_out.connect(chip_log.a_in)
    chip.s_out.connect(dense.s_in)
    dense.a_out.connect(lif.a_in)
    lif.s_out.connect(lif_log.a_in)

    with Session(chip) as session:
        session.run(ticks)
        spikes = {
            "RingBuffer": VOLLEY[:, np.arange(ticks) % 250],
            "Chip": chip_log.data.get(),
            "LIF": lif_log.data.get(),
        }
        states = chip.read_states()

    figure, axes = plt.subplots(
        3, figsize=(8, 3.2), sharex=True, height_ratios=(3, 3, 1), layout="constrained"
    )
    for (name, fired), ax in zip(spikes.items(), axes, strict=True):
        ax.eventplot([np.flatnonzero(row) for row in fired], linewidths=1)
        ax.set(ylabel=name, yticks=())
    axes[-1].set(xlabel="Lava step", xlim=(-5, ticks))
    figure.savefig("lava_graph.png")
    return spikes, states


if __name__ == "__main__":
    main()
