"""Lava's runtime, with an end to every wait.

This and actors.py replace private parts of the runtime. They are those of lava-nc 0.10.0.
"""

import atexit
import mmap
import os
import time
from collections.abc import Callable
from queue import Empty
from typing import Any

from lava.magma.compiler.channels.watchdog import NoOPWatchdogManager
from lava.magma.core.process.message_interface_enum import ActorType
from lava.magma.core.process.process import ProcessServer
from lava.magma.core.process.variable import VarServer
from lava.magma.runtime.mgmt_token_enums import MGMT_RESPONSE, enum_equal
from lava.magma.runtime.runtime import Runtime

from somchip.backends.lava.actors import POLL_S, Infrastructure
from somchip.hwmodel.errors import SomchipError


class _Pulse(NoOPWatchdogManager):  # type: ignore[misc]
    """A flag in shared memory that every channel sets whenever a message passes."""

    def __init__(self) -> None:
        self._flag = mmap.mmap(-1, 1)

    def create_watchdog(self, queue: object, channel_name: str, method_type: str) -> "_Pulse":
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
        self._wait_until(self.has_message)
        return self._port.recv()

    def _has_room(self) -> bool:
        if room := self._port._semaphore.acquire(timeout=POLL_S):
            self._port._semaphore.release()
        return bool(room)

    def has_message(self) -> bool:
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
        self._activity = _Pulse()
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
