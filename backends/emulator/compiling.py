"""How kernel functions are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from somchip.hwmodel.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# The kernel allocates nothing, so it can do without numba's reference counts. numba's manual does
# not list `_nrt`, `no_cpython_wrapper` or `no_cfunc_wrapper`. They affect speed only.
_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy"}
#: Unsigned indices spare numba's check for negative ones.
index = np.uint64


def inlined(function: F) -> F:
    """Compile a helper into its callers."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **unwrapped, **_OPTIONS)(function))


def cached(*sources: ModuleType) -> Callable[[F], F]:
    """Compile an entry point, and keep the machine code in the cache, if that can be written.

    numba notices edits to the function's own file only. The other modules whose code or
    constants are compiled in are therefore hashed into the name that it is cached under.
    """

    def compile_function(function: F) -> F:
        code = b"".join(Path(str(module.__file__)).read_bytes() for module in sources)
        function.__qualname__ += "_" + hashlib.sha256(code).hexdigest()[:12]
        usual = numba.config.CACHE_DIR
        folder = Path(usual or cache_folder() / "kernel")
        try:  # or numba would write beside this file, where pip leaves it on uninstalling
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            numba.config.CACHE_DIR = str(folder)
            return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
        except (OSError, RuntimeError):
            return cast(F, numba.njit(**_OPTIONS)(function))
        finally:
            numba.config.CACHE_DIR = usual

    return compile_function
