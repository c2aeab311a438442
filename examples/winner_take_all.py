"""Does the neuron with the strongest input still win on a mismatched chip?"""

import matplotlib.pyplot as plt
import numpy as np

import somchip

WINNER = 5
DRIVE = {"from": "u", "to": "v", "kind": "excitatory", "connect": "one-to-one", "weight": 2}
RIVALRY = {"from": "v", "to": "v", "kind": "inhibitory", "connect": 1 - np.eye(8), "weight": 24}
NETWORK = somchip.Network(
    inputs={"u": 8},
    sources={"u": somchip.Source(kind="poisson", rate="1 kHz", scale=1 + np.eye(8)[WINNER] / 4)},
    populations={"v": {"size": 8, "tau_m": "20 ms"}},
    projections=[DRIVE, RIVALRY],
)


def winners_share(run):
    return run.counts["v"][WINNER] / run.counts["v"].sum()


def main(chips=20, jobs=None):
    both = {"calibrate": [False, True]}
    study = somchip.study(
        NETWORK, score=winners_share, duration="1 s", chips=chips, sweep=both, jobs=jobs
    )
    figure, (*rasters, scores) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    for calibrated, name in enumerate(("as fabricated", "calibrated")):
        ax = rasters[calibrated]
        run = somchip.run(NETWORK, duration="1 s", chip=1, calibrate=bool(calibrated))
        somchip.plot_raster(run, "v", ax=ax).set_title(f"Instance 1 of chip128, {name}")
        shares = [trial["score"] for trial in study.trials if trial["calibrated"] == calibrated]
        scores.plot(shares, "o", label=name)
    scores.axhline(1 / 8, color="grey", linestyle="--", label="chance")
    scores.set(
        title=f"Neuron {WINNER}'s share of the spikes", xlabel="instance", ylim=(-0.05, 1.05)
    )
    scores.set_xticks(range(0, chips, 5))
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig("winner_take_all.png")
    return study


if __name__ == "__main__":
    print(main())
