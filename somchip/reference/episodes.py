"""Run one Brian2 network many times over, compiled once.

Brian2's C++ standalone mode is tens of times faster than its runtime mode on small networks,
but runs only whole programs. So an experiment is cut into episodes of equal length. Each starts
from the network as it was built, but for the values handed in: the weights so far, and the next
stimuli. Between episodes Python reports progress, and can be interrupted.

The networks draw no random numbers of their own, so both modes are given the same experiment.
"""

import atexit
import gc
import os
import shutil
import signal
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

import_brian2()
#: The models take Brian2 from here, so that it never gets to take over warnings.
b2: Any = import_module("brian2")

# Brian2's own flags, but for a quicker build whose results do not depend on the processor.
_FLAGS = [flag for flag in b2.prefs.codegen.cpp.extra_compile_args_gcc if "-march" not in flag]
_MAKE = [f"-sj{os.cpu_count() or 1}", "-f makefile -f common.mk DEPS=", ">make.log 2>&1"]
_PREFERENCES = {
    # Left on, this makes Ctrl-C cut one episode short, and the experiment would go on.
    "core.stop_on_keyboard_interrupt": False,
    "codegen.cpp.extra_compile_args_gcc": [*_FLAGS, "-O2", "-ftree-vectorize", "-pipe"],
    # This flushes the subnormal numbers that decaying currents would linger in.
    "codegen.cpp.extra_link_args": ["-ffast-math"],
    "devices.cpp_standalone.extra_make_args_unix": _MAKE,
}
# Brian2's dozens of files all read the same headers, and build three times as fast if those are
# precompiled. Its loop also times every tick with clock(), which can be a slow system call.
_COMMON = {
    "common.h": '#include <fstream>\n#include <iostream>\n#include "objects.h"\n'
    "#define clock() clock_t()\n",
    "common.mk": "CXXFLAGS += -include common.h\n$(OBJS): common.h.gch\n"
    "common.h.gch: $(H_SRCS)\n\t$(CXX) $(OPTIMISATIONS) -I. -x c++-header common.h\n",
}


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
    standalone = os.name == "posix" and all(map(shutil.which, ("g++", "make")))
    if not standalone:
        warn(
            "there is no g++ and make to compile with, so Brian2 runs in its runtime mode, in "
            "which a full-size experiment can take hours. Install both (on Windows, in WSL), or "
            "use --quick."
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
    """One folder for the process, so that Brian2 compiles only what changed since the last run."""
    folder = Path(tempfile.mkdtemp(prefix="somchip-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, text in _COMMON.items():
        (folder / name).write_text(text)
    return folder


def _build(device: Any, folder: Path) -> None:
    try:
        device.build(directory=str(folder), run=False, with_output=False)
    except RuntimeError as error:
        if f"code: {signal.SIGINT:d})" in str(error):  # os.system keeps Ctrl-C from Python
            raise KeyboardInterrupt from None
        log = folder / "make.log"
        words = log.read_text(errors="replace")[-600:] if log.exists() else error
        raise SomchipError(
            "Brian2's C++ code did not compile. Check that g++ works and that the temporary "
            f"folder has room. The compiler's last words:\n{words}"
        ) from None


def _execute(device: Any, values: dict[Any, Any]) -> None:
    device.run(with_output=False, run_args=values)
    for name in set(device.run_args_arrays):  # or a long experiment would fill the disk
        Path(device.project_dir, "static_arrays", name).unlink()


def _interpret(network: Any, duration: Any, values: dict[Any, Any]) -> None:
    network.restore()
    for key, value in values.items():
        (key.values if isinstance(key, b2.TimedArray) else key)[:] = value
    network.run(duration, namespace={})
