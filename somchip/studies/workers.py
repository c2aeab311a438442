"""Running trials on workers, through the loss of some."""

import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass

from somchip.hwmodel.errors import SomchipError
from somchip.studies.cluster import open_cluster
from somchip.studies.jobs import Job, Row, run_batch, take_batch
from somchip.studies.journal import Journal

_ATTEMPTS = 5

_Pending = Future[list[Row]]


@dataclass(frozen=True)
class Workers:
    """A pool that runs jobs: this process, local processes or a Dask cluster.

    Attributes:
        count: How many workers there are.
        window: How many batches of jobs may be under way at a time.
        lost: What a future raises when its worker died, which is no fault of the job's.
        watch: Called about once a second while jobs are out. It raises if none can come back.
    """

    submit: Callable[[list[Job]], _Pending]
    count: int
    window: int
    lost: tuple[type[BaseException], ...] = ()
    watch: Callable[[], None] = lambda: None

    def finish(
        self, trials: Sequence[Job], journal: Journal, report: Callable[[int], None]
    ) -> list[Row]:
        """Run the jobs that the journal lacks, and return the rows of all of them in order.

        `report` is called with the number that are done. The jobs of a worker that died are sent
        again.
        """
        waiting = deque({trial.key: trial for trial in trials if trial not in journal}.values())
        running: dict[_Pending, list[Job]] = {}
        losses: Counter[str] = Counter()
        while waiting or running:
            report(len(trials) - len(waiting) - sum(map(len, running.values())))
            self.watch()
            while waiting and len(running) < self.window:
                batch = take_batch(waiting, self.count)
                running[self.submit(batch)] = batch
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                try:
                    for trial, result in zip(batch, future.result(), strict=True):
                        journal.add(trial, result)
                except self.lost:
                    losses.update(trial.key for trial in batch)
                    if losses[batch[0].key] >= _ATTEMPTS:
                        raise SomchipError(
                            f"workers died {_ATTEMPTS} times on instance {batch[0].chip}. "
                            "They may be short of memory; use fewer. Finished trials are kept."
                        ) from None
                    waiting.extend(batch)
        return [journal[trial] for trial in trials]


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Give a Dask cluster if a scheduler is named, or else `jobs` local processes, by default all
    cores.
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise SomchipError("--jobs takes 1 or more local processes, and no --scheduler with them.")
    if jobs == 1:
        yield Workers(_run_here, count=1, window=1)
    elif scheduler:
        with open_cluster(scheduler) as cluster:
            yield Workers(cluster.submit, cluster.threads, 4096, cluster.lost, cluster.watch)
    else:
        with _processes(jobs) as workers:
            yield workers


def _run_here(batch: list[Job]) -> _Pending:
    future: _Pending = Future()
    future.set_result(run_batch(batch))
    return future


@contextmanager
def _processes(jobs: int | None) -> Iterator[Workers]:
    """Give a pool of local processes that is started again if one of them dies."""
    # loky, unlike multiprocessing, does not run the caller's script again in every worker.
    import loky

    count = jobs or loky.cpu_count()

    def new_pool() -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            count, initializer=_serve, initargs=(os.getpid(),), env={"NUMBA_NUM_THREADS": "1"}
        )

    pool = new_pool()

    def submit(batch: list[Job]) -> _Pending:
        nonlocal pool
        try:
            future: _Pending = pool.submit(run_batch, batch)
        except BrokenExecutor:
            pool.shutdown(kill_workers=True)
            pool = new_pool()
            return submit(batch)
        return future

    try:
        yield Workers(submit, count, 2 * count, (BrokenExecutor,))
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Set up a worker process to leave Ctrl-C to its parent, and to end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
