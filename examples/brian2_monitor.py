"""Watch a synaptic current, which no other backend records, with Brian2's own monitor."""

import brian2

import somchip
from somchip.backends.brian2 import Brian2

deployment = somchip.compile("ring").deployment
with Brian2(deployment, chip=3) as device:
    monitor = brian2.StateMonitor(device.neurons, "s2_plastic", record=True)
    device.network.add(monitor)
    device.run(deployment.events("u", ticks=[10], indices=[4]), 100)

    print("tau_m of neuron 0:", device.neurons.tau_m[0])
    print("its current peaks at", monitor.t[monitor.s2_plastic[0].argmax()])
