"""A Dask cluster, whose workers may run other code than ours, or all be gone."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from somchip.hwmodel.errors import SomchipError, warn
from somchip.pipeline.keys import build
from somchip.studies.jobs import Job, Row, run_batch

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

    def submit(self, batch: list[Job]) -> "Future[list[Row]]":
        """Send a batch of jobs, and return the future of its rows.

        It travels as bytes, so that neither the scheduler nor a worker with other code has to
        unpickle it.
        """
        future: Future[list[Row]] = self._executor.submit(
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
    """Connect to a Dask scheduler, and turn the loss of it into an error that says how to resume."""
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
        from importlib import import_module

        from distributed import get_worker

        try:
            version = import_module("somchip").__version__
            try:
                theirs = import_module("somchip.pipeline.keys").build()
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
