"""Does the emulator's integer arithmetic follow the equations, as Brian2 solves them?"""

import brian2
import matplotlib.pyplot as plt

import somchip
from somchip.backends.brian2 import Brian2

NETWORK = somchip.Network(
    inputs={"u": 4},
    populations={"v": {"size": 5, "tau_m": "3 ms"}},
    projections=[
        {"from": "u", "to": "v", "kind": "plastic", "weight": 5, "tau": "2 ms"},
        {"from": "v", "to": "v", "kind": "inhibitory", "weight": 4, "tau": "2 ms"},
    ],
)


def main(chip=3):
    deployment = somchip.compile(NETWORK).deployment
    volley = deployment.events("u", ticks=[5, 15, 25, 35], indices=[0, 1, 2, 3])
    with Brian2(deployment, chip=chip) as device:
        # Brian2's own monitors can watch any variable of the model.
        monitor = brian2.StateMonitor(device.neurons, "v", record=True, when="end")
        device.network.add(monitor)
        device.run(volley, 100)
    with somchip.open_backend(deployment, chip=chip) as device:
        emulated = device.run(volley, 100, record=["voltage"]).traces["voltage"]

    figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
    times = monitor.t / brian2.ms
    lines = ax.plot(times, monitor.v[:].T, linewidth=1)
    dots = ax.plot(times, emulated, "k.", markersize=2)
    ax.legend([lines[0], dots[0]], ["Brian2", "emulator"], frameon=False)
    ax.set(xlabel="time (ms)", ylabel="potential (thresholds)")
    ax.set_title(f"Five mismatched neurons answer four spikes (chip128, instance {chip})")
    figure.savefig("brian2_monitor.png")
    return monitor.v[:].T, emulated


if __name__ == "__main__":
    main()
