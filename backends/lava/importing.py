"""Import lava-nc 0.10.0, which was written for Python 3.10 and for a fresh interpreter."""

import dataclasses
import multiprocessing
import os
import sys
from functools import cache, partial
from importlib import import_module, metadata, util
from operator import methodcaller
from typing import Any

from somchip.hwmodel.errors import SomchipError, warn

_TESTED = "0.10.0"
_INSTALL = (
    'pip install "asteval<0.10" "networkx<=2.8.7" && '
    f"pip install --no-deps --ignore-requires-python lava-nc=={_TESTED}"
)
# Between them, these import every module of Lava that needs help.
_MODULES = ("lava.magma.core.process.process", "lava.magma.compiler.compiler")


def import_lava() -> None:
    """Import Lava, or say how to install it. The standard library is left as it was found."""
    if not hasattr(os, "fork"):
        raise SomchipError(
            f"the Lava backend needs fork(), which {sys.platform} lacks. Use the emulator, "
            "which gives the same bits."
        )
    _check_version()
    dataclass, set_start_method = dataclasses.dataclass, multiprocessing.set_start_method

    def hashable_encoders(cls: Any = None, /, **options: Any) -> Any:
        """Return what `dataclass` does, but make Lava's ``ByteEncoder`` hashable."""
        # From Python 3.11 on, a dataclass field's default must be hashable. These are not.
        if getattr(cls, "__module__", None) == "lava.magma.compiler.var_model":
            options["unsafe_hash"] = cls.__name__ == "ByteEncoder"
        return dataclass(cls, **options)

    dataclasses.dataclass = hashable_encoders
    # Lava sets the start method, which raises if multiprocessing has been used before.
    multiprocessing.set_start_method = partial(set_start_method, force=True)
    try:
        for name in _MODULES:
            import_module(name)
    except ModuleNotFoundError as error:
        raise SomchipError(
            f"the Lava backend needs lava-nc, but there is no module '{error.name}'. "
            f"Install it with: {_INSTALL}"
        ) from None
    finally:
        dataclasses.dataclass, multiprocessing.set_start_method = dataclass, set_start_method
    # Lava reshapes ports with ``np.reshape(newshape=...)``, a keyword that numpy 2.5 lacks.
    port = import_module("lava.magma.core.process.ports.ports").ReshapePort
    port.get_transform_func_fwd = lambda self: methodcaller("reshape", self.shape)
    port.get_transform_func_bwd = lambda self: methodcaller("reshape", self.old_shape)


@cache
def _check_version() -> None:
    """Warn once, and before the import, which another version may well break."""
    try:
        found = metadata.version("lava-nc")
    except metadata.PackageNotFoundError:
        if "lava" not in sys.modules and util.find_spec("lava") is None:
            return
        found = "of unknown version"
    if found != _TESTED:
        warn(
            f"this is Lava {found}, and somchip is tested with {_TESTED} only. It uses private "
            f"parts of Lava's runtime, so a run may fail or hang. Install that with: {_INSTALL}"
        )
