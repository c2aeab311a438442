"""A chip among stock Lava Processes: RingBuffer -> Mapper <-> Chip -> Dense -> LIF."""

# isort: off
import somchip
from somchip.backends.lava import Chip, Mapper, Session  # before lava, which it makes importable

import numpy as np
from lava.proc.dense.process import Dense
from lava.proc.io import sink, source
from lava.proc.lif.process import LIF
# isort: on

TICKS = 500

deployment = somchip.compile("ring").deployment

# Every 25 ms, the ten inputs fire one after another.
volley = np.zeros((deployment.lines.size, 250), int)
volley[np.arange(10), 4 * np.arange(10)] = 1
stimulus = source.RingBuffer(data=volley)

mapper, chip = Mapper(deployment), Chip(deployment, chip=3)
mapper.connect_chips([chip])

# One LIF neuron, which any spike from the chip takes over its threshold.
dense = Dense(weights=np.full((1, *chip.s_out.shape), 100))
lif = LIF(shape=(1,), du=4095, dv=4095, vth=50)
chip_log = sink.RingBuffer(shape=mapper.s_out.shape, buffer=TICKS)
lif_log = sink.RingBuffer(shape=(1,), buffer=TICKS)

stimulus.s_out.connect(mapper.s_in)
mapper.s_out.connect(chip_log.a_in)
chip.s_out.connect(dense.s_in)
dense.a_out.connect(lif.a_in)
lif.s_out.connect(lif_log.a_in)

with Session(chip) as session:
    session.run(TICKS)
    print("chip fired at ticks", np.flatnonzero(chip_log.data.get().any(axis=0)).tolist())
    print("LIF fired at ticks", np.flatnonzero(lif_log.data.get()).tolist())
    print("states changed:", np.count_nonzero(chip.read_states() != deployment.states))
