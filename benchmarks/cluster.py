"""A study on one Dask worker and on two, and what the scheduler and the client spend on a trial."""

import time

import psutil
from distributed import LocalCluster

import somchip

TRIALS, IDLE_S = 160, 10


def central_s() -> float:
    """The CPU time of this process, in which the scheduler and the client run."""
    return sum(psutil.Process().cpu_times()[:2])


def main() -> None:
    rates = []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster:
            study = {"calibrate": False, "scheduler": cluster.scheduler_address}
            somchip.study(chips=4 * workers, **study)  # every worker loads the kernel
            started, spent = time.perf_counter(), central_s()
            somchip.study(chips=TRIALS, **study)
            rates.append(TRIALS / (time.perf_counter() - started))
            busy = central_s() - spent
            time.sleep(IDLE_S)
            upkeep = (central_s() - spent - busy) / IDLE_S
        print(
            f"{workers} workers: {rates[-1]:.2f} trials a second ({rates[-1] / rates[0]:.2f} x), "
            f"{1000 * busy / TRIALS:.1f} ms of scheduler and client a trial, "
            f"{1000 * upkeep / rates[-1]:.1f} ms of which they spend when idle too"
        )


if __name__ == "__main__":
    main()
