"""The manual's figures on the board lab, on instances from 2000 on, which tuning never saw.

python benchmarks/lab.py [--jobs N] [PART ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import somchip
from somchip.hwmodel.mismatch import fabricate

FIRST = 2000
EXAMPLES = Path(__file__).parents[1] / "examples"
#: The flaws that turn 'silicon' into 'lab', in the order in which the table adds them.
FLAWS = {
    "noise": {"conditions.noise": 0.02},
    "injection": {"mismatch.injection": 0.2},
    "comparators": {"mismatch.comparator": 0.02},
    "windows and drift": {"mismatch.window": 0.2, "mismatch.drift": 0.2},
    "chip to chip": {"mismatch.chip": 0.16},
    "outliers": {"mismatch.outliers": 0.01},
}
JOBS = None


@cache
def digit_samples() -> Path:
    """Write the 360 digits that the example classifiers never saw, coded as in their training."""
    pixels, labels = load_digits(return_X_y=True)
    _, unseen = train_test_split(range(len(labels)), test_size=360, random_state=0)
    spikes = np.random.default_rng(0).random((360, 50, 64)) < pixels[unseen, None] / 32
    path = Path(os.environ["SOMCHIP_CACHE"]) / "digits.npz"
    np.savez_compressed(path, spikes=spikes, labels=labels[unseen])
    return path


def scores(spec: str, chips: int, board: str = "lab", **options) -> np.ndarray:
    """Return each instance's E_MDS, or for 'leaky' and 'synaptic' its accuracy."""
    digits = spec in ("leaky", "synaptic")
    if digits:
        spec, options["data"] = EXAMPLES / f"digits-{spec}.nir", digit_samples()
    study = somchip.study(spec, board=board, chip=FIRST, chips=chips, jobs=JOBS, **options)
    trials, key = study.summary()["trials"], "accuracy" if digits else "e_mds"
    dropped = sum(trial["bus"]["dropped"] for trial in trials)
    print(f"  ({dropped} events dropped)\n" * bool(dropped), end="")
    return np.array([trial[key] for trial in trials])


def show(name: str, values: np.ndarray) -> None:
    figures = values.mean(), np.median(values), values.min(), values.max(), values.std(ddof=1)
    text = "mean {:.4f}, median {:.4f}, from {:.4f} to {:.4f}, sd {:.4f}".format(*figures)
    print(f"{name}: {values.size} instances, {text}", flush=True)


def estimates() -> None:
    """Print the true and the stated errors, and the spread of response."""
    for board, count in (("lab", 8), ("chip128", 8)):
        errors, stated, summaries, outliers = {}, {}, [], np.zeros(3, int)
        slow = somchip.load_board(board, {"mismatch.only": "outliers"})
        for chip in range(FIRST, FIRST + count):
            profile = somchip.calibrate(board=board, chip=chip)
            dies = [vars(fabricate(profile.board, chip, n)) for n in range(profile.chips)]
            true = {name: np.concatenate([die[name] for die in dies]) for name in dies[0]}
            found = dict(vars(profile.estimates))
            for each, gain in ((found, found["gain"]), (true, true["weight"])):
                each |= {"gain": gain, "gain over threshold": gain / each["threshold"][:, None]}
            for name in (*profile.errors, "gain over threshold"):
                miss = found[name] - true[name]
                miss = miss if name == "theta_v" else (miss / true[name])[found[name] > 0]
                errors.setdefault(name, []).append(np.sqrt(np.mean(miss**2)))
                stated.setdefault(name, []).append(profile.errors.get(name, np.nan))
            summaries.append(profile.summary())
            are = np.concatenate([fabricate(slow, chip, n).tau_m > 1 for n in range(profile.chips)])
            outliers += are.sum(), (are & profile.slow_neurons).sum(), profile.slow_neurons.sum()
        print(
            f"\n{board}, {count} instances: error, stated error, true over stated at the extremes"
        )
        for name, values in errors.items():
            ratio = np.divide(values, stated[name])
            means = f"{np.mean(values):.2%}  {np.mean(stated[name]):.2%}"
            print(f"  {name:20} {means}  {ratio.min():.2f} to {ratio.max():.2f}")
        for prefix in ("", "sustained_"):
            before, after = (
                np.array([each[f"{prefix}cv_{when}"] for each in summaries])
                for when in ("before", "after")
            )
            gain = f"mean gain {np.mean(before / after):.1f}, least {np.min(before / after):.1f}"
            print(f"  {prefix}spread: {before.mean():.1%} before, {after.mean():.1%} after; {gain}")
        print("  {} outliers, of which {} were found; {} were named".format(*outliers))
        print(f"  check: {np.mean([each['response_errors'][-1] for each in summaries]):.1%}")
        print(
            f"  chip time: up to {max(each['chip_time_s'] for each in summaries):.0f} s", flush=True
        )


def maps() -> None:
    for spec, chips in (("ring", 32), ("ring-drifting", 32), ("torus", 16), ("ring-onchip", 16)):
        for board in ("lab", "silicon"):
            show(f"{spec} on {board}", scores(spec, chips, board))


def iris() -> None:
    for board in ("lab", "silicon"):
        runs = [somchip.classify("iris", board=board, chip=FIRST + n, seed=n) for n in range(4)]
        show(f"iris on {board}", np.array([run.accuracy for run in runs]))
    runs = [
        somchip.classify("iris", board="lab", chip=FIRST + n, seed=n, steps=0) for n in range(4)
    ]
    show("iris on lab, untrained", np.array([run.accuracy for run in runs]))


def digits() -> None:
    for spec in ("leaky", "synaptic"):
        show(f"{spec} on lab, uncalibrated", scores(spec, 8, calibrate=False))
        for board in ("lab", "silicon"):
            show(f"{spec} on {board}", scores(spec, 8, board))


def flaws() -> None:
    """Add the flaws one at a time: the mean of the ring and of the digits, without and with."""
    settings = {}
    for name, keys in {"silicon": {}, **FLAWS}.items():
        settings |= keys
        means = [
            scores(spec, chips, "silicon", settings=settings, calibrate=calibrate).mean()
            for spec, chips in (("ring", 16), ("leaky", 8))
            for calibrate in (False, True)
        ]
        print("{}: ring {:.4f}, {:.4f}; digits {:.1%}, {:.1%}".format(name, *means), flush=True)


def warming() -> None:
    for share in (0, 0.1, 0.2):
        settings = {"conditions.warming": share}
        ring, leaky = (scores(*each, settings=settings) for each in (("ring", 16), ("leaky", 8)))
        print(f"warming {share}: ring {ring.mean():.4f}, digits {leaky.mean():.1%}", flush=True)


def cold() -> None:
    """Compare the CPU time of a first `train ring`, with no profile in the cache."""
    seconds = {"silicon": [], "lab": []}
    with tempfile.TemporaryDirectory() as folder:
        for chip in range(FIRST, FIRST + 6):
            for board, times in seconds.items():
                words = f"-m somchip train ring --board {board} --chip {chip}".split()
                started = os.times()
                subprocess.run(
                    [sys.executable, *words], cwd=folder, check=True, capture_output=True
                )
                times.append(sum(os.times()[2:4]) - sum(started[2:4]))
    # The first round may have had to compile the kernel.
    ratio = np.median(np.divide(seconds["lab"], seconds["silicon"])[1:])
    print(f"cold ring: lab takes {ratio:.2f} times as long as silicon")


def main() -> None:
    global JOBS
    parts = (estimates, maps, iris, digits, flaws, warming, cold)
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; by default all")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    JOBS = options.jobs
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SOMCHIP_CACHE"] = folder
        for name in options.parts or named:
            started = time.monotonic()
            named[name]()
            print(f"[{name}: {time.monotonic() - started:.0f} s]\n", flush=True)


if __name__ == "__main__":
    main()
