"""Calls the kernel's entry points from cached machine code, without importing numba.

Importing numba and waking its compiler takes 0.7 s, even with the kernel in numba's own cache. LLVM
alone links an object file in a tenth of that.

The *kernel* is the compiled loop that simulates the chips.
"""

import ctypes
import hashlib
import logging
import os
import uuid
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from somchip.hwmodel import draws, fixedpoint
from somchip.hwmodel.cache import cache_folder

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_SYMBOL, _MOST_RESULTS, _DIGEST_SIZE = "somchip_entry", 8, hashlib.sha256().digest_size
_NUMBERS = (int, np.integer, np.bool_)
_SETTINGS_WITHOUT_EFFECT = (
    "NUMBA_CACHE_DIR",
    "NUMBA_DISABLE_JIT",
    "NUMBA_NUM_THREADS",
    "NUMBA_THREADING_LAYER",
)


class Entry:
    """A function of the module `kernel`, compiled once for each pattern of arguments.

    It takes C-contiguous arrays, whole numbers, booleans, None and tuples of these, named or not,
    and gives a tuple of whole numbers, which may be empty. Other threads run meanwhile.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._variants: dict[Hashable, Callable[..., int]] = {}

    def __call__(self, *arguments: Any) -> tuple[int, ...]:
        """Call the function, compiling it if need be, and return its results as whole numbers."""
        words: list[int] = []
        pattern = _flatten(arguments, words)
        if pattern not in self._variants:
            self._variants[pattern] = _link(_object_code(self._name, pattern, arguments))
        memory = (ctypes.c_int64 * (len(words) + _MOST_RESULTS))(*words)
        if (results := self._variants[pattern](memory)) < 0:
            raise RuntimeError(f"the kernel's {self._name} raised an exception")
        return tuple(memory[:results])


def _flatten(values: Iterable[Any], words: list[int]) -> Hashable:
    """Append the arguments to `words` as 64-bit numbers, and return the pattern of their types."""
    kinds: list[Hashable] = []
    for value in values:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("the kernel takes C-contiguous arrays only")
            words.append(id(value))  # its address. Asking for that of its data takes far longer
            kinds.append((value.dtype, value.ndim))
        elif isinstance(value, tuple):
            kinds.append((type(value).__name__, _flatten(value, words)))
        elif value is None:
            kinds.append(None)
        elif isinstance(value, _NUMBERS):
            words.append(int(value))
            kinds.append(np.dtype(type(value)))  # the same for Python's and numpy's
        else:
            raise TypeError(f"the kernel takes no {type(value).__name__}")
    return tuple(kinds)


def _object_code(name: str, pattern: Hashable, arguments: tuple[Any, ...]) -> bytes:
    """Return the machine code of a kernel function, from the cache or newly compiled and cached."""
    key = hashlib.sha256(f"{_build()} {pattern}".encode()).hexdigest()[:24]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "kernel")
    path = folder / f"{name}-{key}.bin"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(code := stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return code  # LLVM would crash on a damaged file
    _announce_compiling()
    kernel, compiling = (import_module(f"{__package__}.{m}") for m in ("kernel", "compiling"))
    module = compiling.to_llvm(getattr(kernel, name), arguments, _SYMBOL)
    code = bytes(_machine().emit_object(module))
    scratch = folder / f"{uuid.uuid4().hex}.part"
    with suppress(OSError):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    return code


@cache
def _announce_compiling() -> None:
    """Say once why the first use is slow. Python prints this unless logging is set up otherwise."""
    logging.getLogger("somchip").warning(
        "Compiling the emulator for this machine. That takes some seconds, and is kept for later."
    )


@cache
def _build() -> str:
    """Return a cache key for the kernel's source, LLVM, numba's settings and the processor."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    sources += (Path(str(module.__file__)) for module in (draws, fixedpoint))
    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    target = f"{llvmlite.__version__} {llvm.get_process_triple()} {_processor()}"
    return f"{code} {target} {_numba_settings()}"


def _numba_settings() -> list[str]:
    """Return the settings that change numba's code, such as ``NUMBA_OPT``, without importing it."""
    settings = [
        f"{name}={value}"
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _SETTINGS_WITHOUT_EFFECT
    ]
    with suppress(OSError):  # numba also reads this file in the working folder
        settings.append(Path(".numba_config.yaml").read_text(errors="replace"))
    return settings


def _processor() -> tuple[str, str]:
    """Return the name and the features of the processor to compile for. numba's settings apply."""
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = ""
    if name != "generic":
        with suppress(RuntimeError):  # on a system that does not tell them
            features = llvm.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def _machine() -> Any:
    """Return LLVM's target machine for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


def _link(code: bytes) -> Callable[..., int]:
    """Load object code into this process, and return its entry point."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function = _PROTOTYPE(engine.get_function_address(_SYMBOL))
    vars(function)["engine"] = engine  # which holds the memory that the code is in
    return function


advance, count_arrivals, queue_arrivals = map(
    Entry, ("advance", "count_arrivals", "queue_arrivals")
)
