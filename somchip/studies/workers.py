"""Running jobs on local processes or on a Dask cluster, even when some workers die."""

import os
import pickle
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from somchip.hwmodel.errors import SomchipError, warn
from somchip.pipeline.cache import build
from somchip.studies.jobs import Job, Journal, ScoreRow, run_batch, take_batch

_CONNECT_S = 10
#: How long after its last worker has gone a cluster is given to start another.
PATIENCE_S = 30


class Cluster:
    """A connection to a Dask cluster. `lost` holds what a future raises when its worker died."""

    def __init__(self, client: Any, address: str, lost: type[BaseException]) -> None:
        self._client, self._address, self.lost = client, address, (lost,)
        self._executor, self._guard = client.get_executor(pure=False), _guard(build())
        self._asked, self._empty = -1.0, False
        self._seen: float | None = None
        self.threads = max(sum(client.nthreads().values()), 1)

    def submit(self, batch: list[Job]) -> "Future[list[ScoreRow]]":
        """Send a batch of jobs, and return the future of its rows.

        It travels as bytes, so that neither the scheduler nor a worker with other code has to
        unpickle it.
        """
        future: Future[list[ScoreRow]] = self._executor.submit(
            self._guard, pickle.dumps((run_batch, batch))
        )
        return future

    def watch(self) -> None:
        """Warn when the cluster has no workers, and give up if its last one stays away.

        The first worker is waited for without limit, since a batch queue may take long to start it.
        """
        if (now := time.monotonic()) < self._asked + 1:
            return
        self._asked, was_empty, self._empty = now, self._empty, not self._client.nthreads()
        about = f"the scheduler at '{self._address}' has"
        if not self._empty:
            self._seen = now
        elif self._seen is None and not was_empty:
            warn(f"{about} no workers yet; waiting for some.")
        elif self._seen is not None and not was_empty:
            self._seen = now
            warn(f"{about} lost its last worker; waiting {PATIENCE_S} s for another.")
        elif self._seen is not None and now > self._seen + PATIENCE_S:
            raise SomchipError(
                f"{about} had no workers for {PATIENCE_S} s. Start some, and repeat the command "
                "to resume. Finished trials are kept."
            )


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    """Connect to a Dask scheduler, and yield the `Cluster`.

    The loss of the scheduler becomes an error that says that finished trials are kept.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SomchipError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SomchipError(
            f"cannot reach a Dask scheduler at '{address}' ({error}). Start one with "
            "'dask scheduler', and workers with 'dask worker ADDRESS'."
        ) from None
    with client:
        try:
            yield Cluster(client, address, KilledWorker)
        except NotImplementedError as unfit:
            raise SomchipError(f"{unfit} Finished trials are kept.") from None
        except (CancelledError, OSError):
            raise SomchipError(
                f"lost the Dask scheduler at '{address}'. Finished trials are kept."
            ) from None


def _guard(ours: str) -> Callable[[bytes], Any]:
    """Return the function that a worker runs. It refuses if the worker's somchip is not `ours`.

    A nested function is pickled whole, so the check works even where somchip is not installed.
    """

    def somchip_trials(job: bytes) -> Any:
        """On a worker, check its somchip, run a pickled batch, and return the rows of scores."""
        from importlib import import_module

        from distributed import get_worker

        try:
            version = import_module("somchip").__version__
            try:
                theirs = import_module("somchip.pipeline.cache").build()
            except ModuleNotFoundError as error:
                if not str(error.name).startswith("somchip"):
                    raise
                theirs = f"{version} (an earlier build)"
            problem = theirs != ours and f"has somchip {theirs}, and this is {ours}"
            run, batch = (None, None) if problem else pickle.loads(job)
        except Exception as error:  # whatever a broken installation raises
            problem = f"cannot import somchip ({error!r})"
        if problem or run is None:
            raise NotImplementedError(  # of the built-in kinds, the one that no trial raises
                f"the Dask worker at {get_worker().address} {problem}. Install the same somchip "
                "there, or stop that worker."
            )
        return run(batch)

    return somchip_trials


_ATTEMPTS = 5

_Pending = Future[list[ScoreRow]]


@dataclass(frozen=True)
class Workers:
    """A pool that runs jobs: this process, local processes or a Dask cluster.

    `submit` sends it a batch of jobs, and returns the future of their rows of scores.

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
    ) -> list[ScoreRow]:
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
    """Yield `Workers` on a Dask cluster if a scheduler is named, or else on local processes.

    `jobs` is their number, by default one for each core. With 1, jobs run in this process.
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
    """Run a batch in this process, and return its result as a future that is already done."""
    future: _Pending = Future()
    future.set_result(run_batch(batch))
    return future


@contextmanager
def _processes(jobs: int | None) -> Iterator[Workers]:
    """Yield `Workers` on a pool of local processes, which is started again if one dies."""
    # loky, unlike multiprocessing, does not run the caller's script again in every worker.
    import loky

    count = jobs or loky.cpu_count()

    def new_pool() -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(
            count,
            initializer=_start_worker,
            initargs=(os.getpid(),),
            env={"NUMBA_NUM_THREADS": "1"},
        )

    pool = new_pool()

    def submit(batch: list[Job]) -> _Pending:
        """Send a batch to the pool, restarting it if it is broken, and return the rows' future."""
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


def _start_worker(parent: int) -> None:
    """Set up a worker process to leave Ctrl-C to its parent, and to end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
