"""A study on one Dask worker and on two, and what the scheduler and the client spend on a trial."""

import time

import psutil
from distributed import LocalCluster

import somchip

TRIALS = 160


def main() -> None:
    rates = []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        # The scheduler runs in this process, so this process's time is its and the client's.
        with LocalCluster(n_workers=workers, **options) as cluster:
            study = {"calibrate": False, "scheduler": cluster.scheduler_address}
            somchip.study(chips=4 * workers, **study)  # every worker loads the kernel
            started, spent = time.perf_counter(), sum(psutil.Process().cpu_times()[:2])
            somchip.study(chips=TRIALS, **study)
            rates.append(TRIALS / (time.perf_counter() - started))
            central = (sum(psutil.Process().cpu_times()[:2]) - spent) / TRIALS
        print(
            f"{workers} workers: {rates[-1]:.2f} trials a second ({rates[-1] / rates[0]:.2f} x), "
            f"{1000 * central:.1f} ms of scheduler and client a trial"
        )


if __name__ == "__main__":
    main()
