"""Run one Brian2 network many times over, compiled once.

Brian2's C++ standalone mode is tens of times faster than its runtime mode on small networks,
but runs only whole programs. So an experiment is cut into episodes of equal length. Each starts
from the network as it was built, but for the values handed in: the weights so far, and the next
stimuli. Between episodes Python reports progress, and can be interrupted.

The networks draw no random numbers of their own, so both modes are given the same experiment.
"""

import gc
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import RuntimeDevice, reset_device
from numpy.typing import ArrayLike

from somchip.hwmodel.errors import warn
from somchip.hwmodel.records import Ints
from somchip.reference.program import compile_project


class Episodes:
    """A network that is ready to run. ``episodes["name"]`` is its part of that name."""

    def __init__(self, network: Any, play: Callable[[dict[Any, Any]], None]) -> None:
        self._network, self._play = network, play

    def __getitem__(self, name: str) -> Any:
        return self._network[name]

    def run(self, values: Mapping[Any, ArrayLike]) -> None:
        """Run one episode. Each key is a TimedArray, or a variable such as ``synapses.w``."""
        self._play({key: np.asarray(value, order="C") for key, value in values.items()})

    def spikes(self, name: str) -> tuple[Ints, Ints]:
        """The neurons and ticks that a SpikeMonitor saw in the last episode, in order of time."""
        monitor = self[name]
        ticks = np.rint(monitor.t_[:] / monitor.clock.dt_)
        return np.array(monitor.i[:], dtype=np.int64), ticks.astype(np.int64)


@contextmanager
def compiled(build: Callable[[], Any], duration_ms: float) -> Iterator[Episodes]:
    """Build a Network on a device of its own. Brian2's device and preferences are put back."""
    standalone = os.name == "posix" and shutil.which("g++") is not None
    if not standalone:
        warn(
            "there is no g++ to compile with, so Brian2 runs in its runtime mode, in which a "
            "full-size experiment can take hours. Install g++ (on Windows, in WSL), or use --quick."
        )
    gc.collect()  # Brian2 numbers the names of objects apart from any that still linger
    device = CPPStandaloneDevice() if standalone else RuntimeDevice()
    with _active(device), tempfile.TemporaryDirectory(prefix="somchip-") as folder:
        network, duration = build(), duration_ms * b2.ms
        if standalone:
            network.run(duration, namespace={})
            device.build(directory=folder, compile=False, run=False, with_output=False)
            compile_project(Path(folder))
            yield Episodes(network, lambda values: _execute(device, values))
        else:
            network.store()
            yield Episodes(network, lambda values: _interpret(network, duration, values))


@contextmanager
def _active(device: Any) -> Iterator[None]:
    # Left on, this makes Ctrl-C cut one episode short, and the experiment would go on.
    stops = b2.prefs.core.stop_on_keyboard_interrupt
    b2.set_device(device, build_on_run=False)
    try:
        b2.prefs.core.stop_on_keyboard_interrupt = False
        yield
    finally:
        b2.prefs.core.stop_on_keyboard_interrupt = stops
        reset_device()


def _execute(device: Any, values: dict[Any, Any]) -> None:
    device.run(with_output=False, run_args=values)
    for name in set(device.run_args_arrays):  # or a long experiment would fill the disk
        Path(device.project_dir, "static_arrays", name).unlink()


def _interpret(network: Any, duration: Any, values: dict[Any, Any]) -> None:
    network.restore()
    for key, value in values.items():
        (key.values if isinstance(key, b2.TimedArray) else key)[:] = value
    network.run(duration, namespace={})
