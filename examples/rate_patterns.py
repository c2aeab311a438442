"""Can the chip's own rule learn to tell rate patterns apart, under a teacher's spike train?

The task is after Mitra, Fusi and Indiveri (2009): each of 60 inputs fires at a high or a low rate.
We have not seen that paper's figures. The numbers here are our own, and claim no match with it.

Each class has a pool of neurons, and the pool that fires most gives the answer. In training, a
teacher drives the right pool into the calcium window in which synapses rise. A wrong pool that
fires anyway is in the window in which they fall. A neuron that fires very fast, or hardly at all,
is outside both windows, and stops learning.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import somchip

INPUTS, CLASSES, POOL, PATTERNS = 60, 4, 8, 8
HIGH_HZ, LOW_HZ, TEACHER_HZ = 50, 2, 500
SHOWN_TICKS, TICKS_PER_S = 3000, 10_000
#: How often each pattern is tested, and how many of its inputs are then given the other rate.
TRIALS, FLIPPED = 5, 3
LABELS = np.arange(PATTERNS) % CLASSES
ROUNDS = (0, 5, 10, 20, 40, 80)


def network(stop_learning):
    """Binary synapses in random states, and a fixed one from each pool's teacher.

    The numbers were tuned on instances from 1,000,000 on. The leak is constant, as in silicon.
    """
    windows = {"down": (1.2, 3.6), "up": (1.2, 10 if stop_learning else 1000)}
    learning = {"theta_v": 0.43, "a": 0.07, "b": 0.09, "drift": "1 /s", **windows}
    plastic = {"weight": 1.3, "state": {"mean": 0.5, "binary": True}, "learning": learning}
    teaching = {"weight": 4, "connect": np.eye(CLASSES).repeat(POOL, axis=1)}
    return somchip.Network(
        inputs={"u": INPUTS, "teacher": CLASSES},
        populations={"v": {"size": CLASSES * POOL, "ohmic": False, "leak": "145 /s"}},
        projections=[
            {"from": "u", "to": "v", "kind": "plastic", **plastic},
            {"from": "teacher", "to": "v", "kind": "excitatory", **teaching},
        ],
    )


def show(device, rng, pattern, taught=None):
    """Each neuron's rate under fresh Poisson trains, with the teacher of one class or none."""
    deployment, parts = device.deployment, []
    teachers = TEACHER_HZ * (np.arange(CLASSES) == taught)
    for name, rates in (("u", np.where(pattern, HIGH_HZ, LOW_HZ)), ("teacher", teachers)):
        lines = np.arange(rates.size).repeat(rng.poisson(rates * SHOWN_TICKS / TICKS_PER_S))
        ticks = device.tick + rng.integers(SHOWN_TICKS, size=lines.size)
        parts.append(deployment.events(name, ticks, lines))
    device.rest()
    _, neurons = deployment.spikes("v", device.run(somchip.Events.join(parts), SHOWN_TICKS).spikes)
    return np.bincount(neurons, minlength=CLASSES * POOL) * TICKS_PER_S / SHOWN_TICKS


def test(device, rng, patterns):
    """Each pool's rate in each trial, with no teacher and learning off."""
    learning = device.deployment
    device.configure(learning.frozen())
    rates = [
        [show(device, rng, each ^ (rng.permutation(INPUTS) < FLIPPED)) for each in patterns]
        for _ in range(TRIALS)
    ]
    device.configure(learning)
    return np.reshape(rates, (TRIALS, PATTERNS, CLASSES, POOL)).mean(axis=-1)


def accuracy(rates):
    """The share of a test's trials that the right pool wins. A tie counts as wrong."""
    own = np.eye(CLASSES, dtype=bool)[LABELS]
    return np.mean(rates[..., own] > np.where(own, -1, rates).max(axis=-1), axis=(-2, -1))


def learn(chip, rounds, stop_learning=True):
    """The tests after so many rounds of all patterns. The instance's number seeds everything."""
    rng = np.random.default_rng(chip)
    patterns = np.array([rng.permutation(INPUTS) < INPUTS // 2 for _ in range(PATTERNS)])
    deployment = somchip.compile(network(stop_learning), board="silicon", seed=chip).deployment
    tests = []
    with somchip.open_backend(deployment, chip=chip, seed=chip) as device:
        for done in range(max(rounds) + 1):
            for each in rng.permutation(PATTERNS) if done else ():
                show(device, rng, patterns[each], LABELS[each])
            if done in rounds:
                tests.append(test(device, rng, patterns))
    return np.array(tests)


def draw(rounds, scores, rates):
    """Accuracy over training, and the pools' mean rates on one instance before and after."""
    figure = Figure((10, 3.4), dpi=110, layout="constrained")
    curves, *maps = figure.subplots(1, 3, width_ratios=(2, 1, 1))
    for (label, each), colour in zip(scores.items(), ("#1f6fb2", "#d9622b"), strict=True):
        curves.fill_between(
            rounds, each.min(axis=0), each.max(axis=0), color=colour, alpha=0.15, lw=0
        )
        curves.plot(rounds, each.mean(axis=0), "o-", color=colour, label=label)
    curves.axhline(1 / CLASSES, color="grey", linestyle=":", label="guessing")
    title = f"Mean and range of {len(each)} emulated instances"
    curves.set(title=title, xlabel="rounds of training", ylabel="accuracy", ylim=(0, 1.02))
    curves.legend(frameon=False, loc="lower center", ncols=3, fontsize=8, columnspacing=0.8)
    by_class = np.argsort(LABELS, kind="stable")
    shown = rates[[0, -1]].mean(axis=1)[:, by_class]
    for axes, values, title in zip(maps, shown, ("Untrained", "Trained"), strict=True):
        image = axes.imshow(values, vmin=0, vmax=shown.max(), cmap="Blues", aspect="auto")
        axes.set(title=f"{title}, instance 0", xlabel="pool", xticks=range(CLASSES))
        axes.set_yticks(range(PATTERNS), LABELS[by_class])
    maps[0].set_ylabel("each pattern's class")
    figure.colorbar(image, label="rate (Hz)")
    return figure


def main(chips=16, rounds=ROUNDS, out="rate_patterns.png"):
    """Train uncalibrated instances, each on its own patterns, with and without the upper stop."""
    rates = {
        label: np.array([learn(chip, rounds, stop) for chip in range(chips)])
        for label, stop in (("stop-learning", True), ("no upper limit to calcium", False))
    }
    scores = {label: accuracy(each) for label, each in rates.items()}
    for label, each in scores.items():
        print(
            f"{label}: {each[:, 0].mean():.1%} untrained, {each[:, -1].mean():.1%} after "
            f"{rounds[-1]} rounds (worst instance {each[:, -1].min():.1%})"
        )
    draw(rounds, scores, rates["stop-learning"][0]).savefig(out)
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=16)
    main(parser.parse_args().chips)
