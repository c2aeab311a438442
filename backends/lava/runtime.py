"""A Lava runtime that raises an error where Lava's own would hang, and leaves nothing behind.

Lava's infrastructure names its shared memory and needs a manager process to remove it, so a signal
leaves both behind. Here the memory has no name, and a child process ends when its parent does.
Every wait checks that the children are alive and that messages are still passing.

This module replaces private parts of the runtime of lava-nc 0.10.0.
"""

import atexit
import mmap
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import Empty
from types import SimpleNamespace
from typing import Any, NoReturn

from lava.magma.compiler.channels import pypychannel
from lava.magma.compiler.channels.watchdog import NoOPWatchdogManager
from lava.magma.core.process.message_interface_enum import ActorType
from lava.magma.core.process.process import ProcessServer
from lava.magma.core.process.variable import VarServer
from lava.magma.runtime.message_infrastructure.multiprocessing import MultiProcessing
from lava.magma.runtime.mgmt_token_enums import MGMT_RESPONSE, enum_equal
from lava.magma.runtime.runtime import Runtime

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
        """Wait for `timeout` seconds, or else one poll. Return False if the time ran out."""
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
            _run_child(builder, parent, writer)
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


def _run_child(builder: Any, parent: int, report: int) -> NoReturn:
    """Build and run a process model in the forked child. Write any failure to the pipe `report`."""
    status = 1
    try:
        # A terminal sends Ctrl-C to the whole group. What follows is for the parent to decide.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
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


def _exit_with_parent(parent: int) -> NoReturn:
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
        """Start a process for a builder, and return it. If the build fails, `check` says so."""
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


class _ActivityFlag(NoOPWatchdogManager):  # type: ignore[misc]
    """A flag in shared memory that every channel sets whenever a message passes."""

    def __init__(self) -> None:
        self._flag = mmap.mmap(-1, 1)

    def create_watchdog(
        self, queue: object, channel_name: str, method_type: str
    ) -> "_ActivityFlag":
        """Return this flag, which serves as the watchdog of every channel."""
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        self._flag[0] = 1

    def take(self) -> bool:
        """Return whether a message has passed since the last call."""
        was_set, self._flag[0] = self._flag[0], 0
        return bool(was_set)


class _WatchedPort:
    """The host's end of a channel to or from a runtime service, whose waits can time out."""

    def __init__(self, port: Any, wait_until: Callable[[Callable[[], bool]], None]) -> None:
        self._port, self._wait_until = port, wait_until
        self.probe = port.probe

    def send(self, data: Any) -> None:
        self._wait_until(self._has_room)
        self._port.send(data)

    def recv(self) -> Any:
        """Wait for the next message, and return it."""
        self._wait_until(self.has_message)
        return self._port.recv()

    def _has_room(self) -> bool:
        """Return whether the channel can take a message, waiting at most one poll."""
        if room := self._port._semaphore.acquire(timeout=POLL_S):
            self._port._semaphore.release()
        return bool(room)

    def has_message(self) -> bool:
        """Return whether a message has arrived, waiting at most one poll."""
        try:
            self._port._queue.get(timeout=POLL_S, peek=True)
        except Empty:
            return False
        return True


class WatchedRuntime(Runtime):  # type: ignore[misc]
    """A runtime that ends every process and raises `SomchipError` wherever Lava's would hang."""

    def __init__(self, executable: Any, timeout_s: float) -> None:
        super().__init__(executable, ActorType.MultiProcessing)
        self._timeout_s, self._owner, self._closed = timeout_s, os.getpid(), False
        self._activity = _ActivityFlag()
        self._infrastructure = Infrastructure(
            {
                builder: f"Lava process '{process.name}' ({type(process).__name__})"
                for process, builder in executable.proc_builders.items()
            }
        )
        # Lava would stop the graph from a destructor, after the threads that it needs have gone.
        atexit.register(self.kill)
        executable.assign_runtime_to_all_processes(self)
        try:
            self.initialize()
        except BaseException:
            self.kill()
            raise
        # The models are waiting for commands, so Vars can be had before the first step.
        self._is_started = True

    @property
    def closed(self) -> bool:
        """Whether the processes are gone. In a forked copy of their parent, this is always true."""
        return self._closed or os.getpid() != self._owner

    def wait_until(self, ready: Callable[[], bool]) -> None:
        """Call `ready`, which may block for `POLL_S`, until it is true."""
        if self.closed:
            raise SomchipError("this Lava session is closed. Open another.")
        # Counted in polls, so that time spent suspended is not taken for silence.
        silent_s = 0.0
        try:
            while not ready():
                self._infrastructure.check()
                silent_s = 0 if self._activity.take() else silent_s + POLL_S
                if silent_s >= self._timeout_s:
                    raise SomchipError(
                        f"no message has passed between Lava processes for {self._timeout_s:g} s. "
                        "In every loop, one process must send before it receives. If a model "
                        "is only slow, give the Session a larger timeout_s."
                    )
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Let the models finish if they are idle, and end every process either way."""
        try:
            if not self.closed and not self._is_running:
                super().stop()
        finally:
            self.kill()

    def kill(self) -> None:
        """End every process now, and let go of the graph."""
        self._is_running = False
        if self.closed:
            return
        self._closed = True
        atexit.unregister(self.kill)
        self._infrastructure.kill()
        self.join()
        # Lava lists every Process and Var ever made, which would keep their memory for good.
        graph = set(self._executable.process_list)
        processes, variables = ProcessServer(), VarServer()
        processes.processes = [process for process in processes.processes if process not in graph]
        variables.vars = [var for var in variables.vars if var.process not in graph]

    def _build_watchdog_manager(self) -> None:
        self._watchdog_manager = self._activity

    def _build_message_infrastructure(self) -> None:
        self._messaging_infrastructure = self._infrastructure
        self._infrastructure.start()

    def _start_ports(self) -> None:
        super()._start_ports()
        for ports in (self.runtime_to_service, self.service_to_runtime):
            ports[:] = [_WatchedPort(port, self.wait_until) for port in ports]
        # Lava would now wait on these for word of each build. Ours report failures alone.
        self.exception_q.clear()

    def _get_resp_for_run(self) -> None:
        """Wait until every runtime service has finished its steps, or one asks to pause or stop."""
        if not self._is_running:
            return
        # Each protocol has a service, and any of them may end the run while the others go on.
        waiting = list(self.service_to_runtime)
        while waiting:
            self.wait_until(lambda: any(p.probe() for p in waiting) or waiting[0].has_message())
            waiting.remove(port := next(port for port in waiting if port.probe()))
            answer = port.recv()
            if enum_equal(answer, MGMT_RESPONSE.REQ_PAUSE):
                self.pause()
                return
            if enum_equal(answer, MGMT_RESPONSE.REQ_STOP):
                self._is_running = False
                self.stop()
                return
            if not enum_equal(answer, MGMT_RESPONSE.DONE):
                # A model has raised. Its report comes as its process ends.
                self.wait_until(_never)
        self._is_running = False


def _never() -> bool:
    """Sleep for one poll and return False, so that `wait_until` waits for a failure."""
    time.sleep(POLL_S)
    return False
