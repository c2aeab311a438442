"""Running one Brian2 network many times over, compiled only once.

Brian2's C++ standalone mode is tens of times faster than its runtime mode on small networks, but
runs only whole programs. So an experiment is cut into episodes of equal length. Each starts from
the network as it was built, except for the values handed in: the weights so far, and the next
stimuli. Between episodes Python reports progress, and can be interrupted.

The networks draw no random numbers of their own, so both modes are given the same experiment.
"""

import atexit
import gc
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from somchip.backends.brian2.importing import import_brian2
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Ints
from somchip.pipeline.cache import fingerprint

import_brian2()
#: The models take Brian2 from here, so that it never gets to take over warnings.
b2: Any = import_module("brian2")

# Brian2's own flags, but for a quicker build whose results do not depend on the processor.
# Linking with -ffast-math flushes the subnormal numbers that decaying currents would linger in.
_FLAGS = "-w -std=c++11 -O2 -ftree-vectorize -ffast-math -fno-finite-math-only -pipe -I. -Ibrianlib"
# Left on, this makes Ctrl-C cut one episode short, and the experiment would go on.
_PREFERENCES = {"core.stop_on_keyboard_interrupt": False}
#: What the generated files include. Brian2's loop times every tick, with a slow system call.
_PREAMBLE = """\
#include <climits>
#include <cmath>
#include <ctime>
#include <fstream>
#include <iostream>
#include "brianlib/common_math.h"
#include "objects.h"
#define clock() clock_t()
"""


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
        """Return two arrays, the neuron and the tick of each spike of the last episode.

        `name` is that of a SpikeMonitor. The spikes are in order of time.
        """
        monitor = self[name]
        ticks = np.rint(monitor.t_[:] / monitor.clock.dt_)
        return np.array(monitor.i[:], dtype=np.int64), ticks.astype(np.int64)


@contextmanager
def compiled(build: Callable[[], Any], duration_ms: float) -> Iterator[Episodes]:
    """Build and compile a network on a Brian2 device of its own, and give it as `Episodes`.

    Brian2's device and preferences are restored afterwards.
    """
    standalone = os.name == "posix" and shutil.which("g++")
    if not standalone:
        warn(
            "there is no g++ to compile with, so Brian2 runs in its runtime mode, in which a "
            "full-size experiment can take hours. Install it (on Windows, in WSL), or use --quick."
        )
    gc.collect()  # Brian2 numbers the names of objects apart from any that still linger
    device = type(b2.all_devices["cpp_standalone" if standalone else "runtime"])()
    with _active(device):
        network, duration = build(), duration_ms * b2.ms
        if not standalone:
            network.store()
            yield Episodes(network, lambda values: _interpret(network, duration, values))
            return
        network.run(duration, namespace={})
        folder = _project()
        try:
            _build(device, folder)
            yield Episodes(network, lambda values: _execute(device, values))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # it may be half built
            _project.cache_clear()
            raise


@contextmanager
def _active(device: Any) -> Iterator[None]:
    before = {key: b2.prefs[key] for key in _PREFERENCES}
    b2.set_device(device, build_on_run=False)
    try:
        b2.prefs.update(_PREFERENCES)
        yield
    finally:
        b2.prefs.update(before)
        b2.devices.reset_device()


@cache
def _project() -> Path:
    """Return the one build folder of this process, so that an unchanged network is
    compiled once.
    """
    folder = Path(tempfile.mkdtemp(prefix="somchip-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _build(device: Any, folder: Path) -> None:
    """Write the device's C++ code into a folder, and compile it unless it is unchanged."""
    device.build(directory=str(folder), compile=False, run=False, with_output=False)
    whole, text = folder / "whole.cpp", _as_one_file(folder, device.writer)
    if whole.exists() and whole.read_text() == text:
        return
    whole.write_text(text)
    command = ["g++", *_FLAGS.split(), whole.name, "-o", "main"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SomchipError(
            "Brian2's C++ code did not compile. Check that g++ works and that the temporary "
            f"folder has room. The compiler's last words:\n{done.stderr[-600:]}"
        )


def _as_one_file(folder: Path, writer: Any) -> str:
    """Return Brian2's dozens of C++ files as one text, which compiles three times as fast."""
    headers = fingerprint(*((folder / name).read_text() for name in sorted(writer.header_files)))
    text = f"// The headers' fingerprint is {headers}.\n{_PREAMBLE}"
    for number, name in enumerate(sorted(writer.source_files)):
        code = (folder / name).read_text()
        if name.startswith("code_objects"):  # each defines the same helpers
            code = f"namespace part{number} {{\n{code}\n}}\nusing namespace part{number};"
        text += f"{code}\n"
    return text


def _execute(device: Any, values: dict[Any, Any]) -> None:
    """Run one episode of the compiled program with these values."""
    device.run(with_output=False, run_args=values)
    for name in set(device.run_args_arrays):  # or a long experiment would fill the disk
        Path(device.project_dir, "static_arrays", name).unlink()


def _interpret(network: Any, duration: Any, values: dict[Any, Any]) -> None:
    """Run one episode in Brian2's runtime mode, which needs no compiler."""
    network.restore()
    for key, value in values.items():
        (key.values if isinstance(key, b2.TimedArray) else key)[:] = value
    network.run(duration, namespace={})


_NEVER = 2**30


def new_playback(size: int, capacity: int, clock: Any, more: str = "", reset: str = "") -> Any:
    """Return a neuron group named ``inputs`` that plays up to `capacity` given spikes an episode.

    A SpikeGeneratorGroup's spikes are fixed when the program is compiled. These stand in a table,
    neuron after neuron, and each neuron keeps its place in it. `more` and `reset` add to the
    group's equations and to its reset.
    """
    table = b2.TimedArray(np.zeros(capacity + size), dt=clock.dt, name="playback")
    return b2.NeuronGroup(
        size,
        f"place : integer\ndue : integer\n{more}",
        threshold="t_in_timesteps >= due",
        reset=f"place += 1\ndue = int(playback(place * dt))\n{reset}",
        method="exact",
        namespace={"playback": table},
        clock=clock,
        name="inputs",
    )


def orders(group: Any, neurons: Ints, ticks: Ints) -> dict[Any, Any]:
    """Return the values for `Episodes.run` that make a playback group fire these spikes.

    Of two spikes of one neuron in the same tick, one waits a tick.
    """
    table, everyone = group.namespace["playback"], np.arange(len(group))
    keys = np.sort(np.r_[neurons * 2 * _NEVER + ticks, everyone * 2 * _NEVER + _NEVER])
    values = np.zeros(table.values.shape)
    values[: keys.size] = keys % (2 * _NEVER)
    places = np.searchsorted(keys, everyone * 2 * _NEVER)
    return {table: values, group.place: places, group.due: values[places].astype(int)}
