"""A study of uncalibrated rings on one Dask worker and on two, in alternating rounds."""

import argparse
import time
from statistics import median

from distributed import LocalCluster

import somchip


def trials_per_s(workers: int, trials: int) -> float:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as cluster:
        study = {"calibrate": False, "scheduler": cluster.scheduler_address}
        somchip.study("ring", chips=4 * workers, **study)  # every worker loads the kernel
        started = time.perf_counter()
        somchip.study("ring", chips=trials, **study)
        return trials / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=160)
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    rounds = [[trials_per_s(n, options.trials) for n in (1, 2)] for _ in range(options.rounds)]
    one, two = map(median, zip(*rounds, strict=True))
    gains = sorted(both / alone for alone, both in rounds)
    print(
        f"trials a second: {one:.1f} on one worker, {two:.1f} on two; "
        f"{median(gains):.1f} times ({gains[0]:.1f} to {gains[-1]:.1f})"
    )


if __name__ == "__main__":
    main()
