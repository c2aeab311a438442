"""What does mismatch do to neurons that should be alike, and what does calibration win back?"""

import matplotlib.pyplot as plt

import somchip

# Forty identical neurons hear one input line. Two spikes on it should fire them all at once.
NETWORK = somchip.Network(
    inputs={"u": 1},
    sources={"u": {"kind": "burst", "rate": "1 Hz", "spikes": 2, "start": "1 ms"}},
    populations={"v": {"size": 40, "tau_m": "5 ms", "refractory": "4 ms"}},
    projections=[{"from": "u", "to": "v", "kind": "excitatory", "weight": 12, "tau": "3 ms"}],
)


def main(chip=7):
    cases = {
        "As designed (ideal)": {"board": "ideal", "calibrate": False},
        f"As fabricated (chip128, instance {chip})": {"chip": chip, "calibrate": False},
        "The same instance, calibrated": {"chip": chip},
    }
    figure, axes = plt.subplots(
        2, 3, figsize=(10, 3.6), sharex=True, sharey="row", layout="constrained"
    )
    runs = [
        somchip.run(NETWORK, duration="10 ms", record="voltage", **case) for case in cases.values()
    ]
    for title, run, (above, below) in zip(cases, runs, axes.T, strict=True):
        above.plot(*run.trace("v"), color="C0", linewidth=0.7, alpha=0.5)
        above.set_title(title, fontsize=11)
        below.plot(*run.trains("v"), ".", markersize=4)
        below.set(xlabel="time (ms)", xlim=(0, 10))
        below.text(9.8, 1, f"{run.spikes['v']} of 40 fire", ha="right")
    axes[0, 0].set_ylabel("potential")
    axes[1, 0].set_ylabel("neuron")
    figure.savefig("mismatch.png")
    return runs


if __name__ == "__main__":
    main()
