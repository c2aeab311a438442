"""Calls from the host program to the object inside a running Lava process model.

A Lava Var travels one value at a time and cannot change size. That is too slow for a chip's plastic
states, and cannot hold a mapper table. So these go through a socket, between runs.
"""

import logging
import pickle
import select
import socket
import threading
import weakref
from collections.abc import Callable
from typing import Any

from lava.magma.core.process.process import AbstractProcess

from somchip.backends.lava.runtime import POLL_S, WatchedRuntime
from somchip.hwmodel.errors import SomchipError

_Wait = Callable[[Callable[[], bool]], None]
_HEADER_BYTES = 8
_UNWATCHED_POLLS = 600


class Link:
    """A worker object, and a pair of sockets through which the host calls its methods.

    The model's process inherits both when it is forked.
    """

    def __init__(self, worker: object) -> None:
        self.worker = worker
        #: Held while the host uses the worker. A model takes it for work between steps.
        self.lock = threading.Lock()
        self._host, self._model = socket.socketpair()
        for end in (self._host, self._model):
            end.setblocking(False)
            weakref.finalize(self, end.close)

    def serve(self) -> Any:
        """In the model's process: answer the host from now on, and return the worker."""
        threading.Thread(target=self._answer, daemon=True).start()
        return self.worker

    def call(self, wait: _Wait, method: str, arguments: tuple[object, ...]) -> Any:
        """From the host, call a method of the model's copy of the worker, and return its result."""
        _send(self._host, wait, (method, arguments))
        error, result = _receive(self._host, wait)
        if error is not None:
            raise error
        return result

    def _answer(self) -> None:
        while True:
            method, arguments = _receive(self._model, _wait_for_ever)
            try:
                with self.lock:
                    reply = None, getattr(self.worker, method)(*arguments)
            except Exception as error:
                _send(self._model, _wait_for_ever, (error, None))
            else:
                _send(self._model, _wait_for_ever, reply)


class LinkedProcess(AbstractProcess):  # type: ignore[misc]
    """A Process whose model hands its work to a plain object, which the host can call too."""

    def __init__(self, worker: object, name: str) -> None:
        self._link = Link(worker)
        # Lava gives the root logger one more handler for every Process.
        handlers = logging.root.handlers[:]
        super().__init__(name=name, link=self._link)
        logging.root.handlers[:] = handlers

    def __del__(self) -> None:
        # Lava's would fail on a Process whose arguments were refused.
        if hasattr(self, "_runtime"):
            super().__del__()

    def _call(self, method: str, *arguments: object) -> Any:
        """Return the result of a worker's method, called by the link once the graph has started."""
        runtime = self.runtime
        if runtime is None:
            return getattr(self._link.worker, method)(*arguments)
        if runtime._is_running:  # Lava has no public way to ask
            raise SomchipError(f"Lava process '{self.name}' is running. Wait for it, or pause it.")
        if not isinstance(runtime, WatchedRuntime):
            return self._link.call(_wait_a_minute, method, arguments)
        try:
            return self._link.call(runtime.wait_until, method, arguments)
        except KeyboardInterrupt:
            # An answer left unread would be taken for the next one.
            runtime.kill()
            raise


def _wait_for_ever(ready: Callable[[], bool]) -> None:
    while not ready():
        pass


def _wait_a_minute(ready: Callable[[], bool]) -> None:
    if not any(ready() for _ in range(_UNWATCHED_POLLS)):
        raise SomchipError("a Lava process does not answer. Has its graph been stopped?")


def _ready(end: socket.socket, event: int) -> Callable[[], bool]:
    """Return a function that waits for one poll, and says whether the socket is ready."""
    poller = select.poll()
    poller.register(end, event)
    return lambda: bool(poller.poll(1000 * POLL_S))


def _send(end: socket.socket, wait: _Wait, message: object) -> None:
    """Send an object, pickled, after its length."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    left = memoryview(len(body).to_bytes(_HEADER_BYTES, "little") + body)
    while left:
        wait(_ready(end, select.POLLOUT))
        left = left[end.send(left) :]


def _receive(end: socket.socket, wait: _Wait) -> Any:
    """Return the next object that `_send` sent."""

    def read(size: int) -> bytearray:
        """Return exactly `size` bytes from the socket."""
        data = bytearray(size)
        left = memoryview(data)
        while left:
            wait(_ready(end, select.POLLIN))
            left = left[end.recv_into(left) :]
        return data

    return pickle.loads(read(int.from_bytes(read(_HEADER_BYTES), "little")))
