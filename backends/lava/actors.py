"""The operating-system processes and the shared memory under a Lava runtime.

Lava's own infrastructure names its shared memory and needs a manager process to remove it, so
a signal leaves both behind. Here the memory has no name, and a child ends when its parent does.
"""

import mmap
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NoReturn

from lava.magma.compiler.channels import pypychannel
from lava.magma.runtime.message_infrastructure.multiprocessing import MultiProcessing

from somchip.hwmodel.errors import SomchipError

#: The longest that any wait lasts before it checks for failures.
POLL_S = 0.1
# A report is read after its writer has ended, so it must fit in a pipe.
_REPORT_BYTES = 8192
_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class ModelTraceback(Exception):  # noqa: N818 - it is shown as a cause, and never raised
    """The traceback of a process model that failed, as text."""


class _WakingCondition(threading.Condition):
    """A condition that wakes regularly, since Lava's selector can miss a message's notification."""

    def wait(self, timeout: float | None = None) -> bool:
        return super().wait(POLL_S if timeout is None else timeout)


class _Actor:
    """A forked process that runs one process model, or a runtime service."""

    def __init__(self, name: str, builder: Any) -> None:
        self.name = name
        self._status: int | None = None
        parent = os.getpid()
        self._report, writer = os.pipe()
        os.set_blocking(self._report, False)
        _flush()
        # Not multiprocessing, which refuses to start a child from a pool's worker.
        self._pid = os.fork()
        if self._pid == 0:
            _live(builder, parent, writer)
        os.close(writer)

    def ended(self, options: int = os.WNOHANG) -> bool:
        """Return whether the process has ended. With ``options=0``, wait until it has."""
        if self._status is None:
            try:
                pid, status = os.waitpid(self._pid, options)
            except ChildProcessError:  # the host program reaps its children itself
                pid, status = self._pid, 0
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status is not None

    def check(self) -> None:
        """Raise `SomchipError`, with the cause, if the process has failed."""
        if not self.ended():
            return
        report = b""
        with suppress(BlockingIOError):
            report = os.read(self._report, _REPORT_BYTES)
        if report:
            summary, _, trace = report.decode(errors="replace").partition("\0")
            raise SomchipError(f"{self.name} failed: {summary}") from ModelTraceback(f"\n{trace}")
        if status := self._status:
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise SomchipError(f"{self.name} ended with {how}.")

    def kill(self) -> None:
        if not self.ended():
            os.kill(self._pid, signal.SIGKILL)
            self.ended(0)
        os.close(self._report)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _live(builder: Any, parent: int, report: int) -> NoReturn:
    """Build and run a process model in the forked child. Write any failure to the pipe `report`."""
    status = 1
    try:
        # A terminal sends Ctrl-C to the whole group. What follows is for the parent to decide.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        threading.Thread(target=_follow, args=(parent,), daemon=True).start()
        pypychannel.Condition = _WakingCondition
        builder.build().start()
        status = 0
    except BaseException as error:
        kind = "" if isinstance(error, SomchipError) else f"{type(error).__name__}: "
        summary, trace = f"{kind}{error}".encode(), traceback.format_exc().encode()
        half = _REPORT_BYTES // 2 - 1
        os.write(report, summary[:half] + b"\0" + trace[-half:])
    finally:
        _flush()
        os._exit(status)


def _follow(parent: int) -> NoReturn:
    """Watch the parent process, and exit as soon as it is gone."""
    while os.getppid() == parent:
        time.sleep(POLL_S)
    os._exit(1)


class Infrastructure(MultiProcessing):  # type: ignore[misc]
    """Lava's messaging infrastructure, with our own processes and memory under Lava's channels."""

    def __init__(self, names: dict[Any, str]) -> None:
        super().__init__()
        self._names = names

    def start(self) -> None:
        """Let channels get their memory from this object, in place of Lava's manager process."""
        self._smm = self

    def create_shared_memory(self, size: int) -> SimpleNamespace:
        """Return memory that children inherit, and that is freed when the last of them ends."""
        return SimpleNamespace(buf=memoryview(mmap.mmap(-1, max(size, 1))))

    def build_actor(self, target_fn: object, builder: Any, exception_q: object = None) -> _Actor:
        """Start a process for a builder. If the build fails, `check` says so."""
        # Signals wait until the child has its own handlers, and the parent has its number.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            actor = _Actor(self._names.get(builder, "Lava's runtime service"), builder)
            self._actors.append(actor)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return actor

    def check(self) -> None:
        """Raise `SomchipError` if a process has failed, with the cause."""
        for actor in self._actors:
            actor.check()

    def stop(self) -> None:
        """Give processes that were told to stop a moment to do so, then kill what is left."""
        deadline = time.monotonic() + 10 * POLL_S
        while time.monotonic() < deadline and not all(actor.ended() for actor in self._actors):
            time.sleep(0.001)
        self.kill()

    def kill(self) -> None:
        """End every process now."""
        while self._actors:
            self._actors.pop().kill()
