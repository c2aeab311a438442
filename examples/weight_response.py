"""How large a response does a weight of 1 give?"""

import matplotlib.pyplot as plt

import somchip

ONE_EVENT = {"u": somchip.Source(kind="regular", rate="1 Hz")}


def response(tau_m, tau):
    """The times in ms, and a neuron's potential after one event, in per cent of its threshold."""
    network = somchip.Network(
        inputs={"u": 1},
        populations={"v": {"size": 1, "tau_m": f"{tau_m} ms"}},
        projections=[
            {"from": "u", "to": "v", "kind": "excitatory", "weight": 1, "tau": f"{tau} ms"}
        ],
    )
    deployment = somchip.compile(network, board="ideal").deployment
    run = somchip.run(deployment, input=ONE_EVENT, duration="40 ms", record="voltage")
    times, potentials = run.trace("v")
    return times, 100 * potentials[:, 0]


def main():
    peaks = {}
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.8), sharey=True, layout="constrained")
    for tau, ax in zip((1, 5, 10), axes, strict=True):
        for tau_m in (2, 5, 10, 20):
            times, potential = response(tau_m, tau)
            ax.plot(times, potential, label=f"tau_m {tau_m} ms")
            peaks[tau_m, tau] = potential.max()
        ax.set(title=f"A synapse with tau {tau} ms", xlabel="time after the event (ms)")
    axes[0].set_ylabel("potential (% of threshold)")
    axes[0].legend(frameon=False)
    figure.savefig("weight_response.png")
    return peaks


if __name__ == "__main__":
    main()
