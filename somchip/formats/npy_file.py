"""Users' arrays in NumPy's ``.npy`` files."""

from pathlib import Path
from tokenize import TokenError
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from somchip.formats.files import file_size
from somchip.hwmodel.errors import SomchipError, explaining

#: What numpy raises for an array that it cannot read. Its header is parsed as Python.
NPY_DAMAGE = (ValueError, TypeError, ArithmeticError, EOFError, SyntaxError, TokenError, BadZipFile)


def map_npy(path: Path) -> NDArray[Any]:
    """Return an ``.npy`` file's array mapped from disk, so that its size can be checked first."""
    file_size(path)
    with explaining("read", path):
        try:
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        except NPY_DAMAGE:
            stored = None
    if not isinstance(stored, np.ndarray):
        raise SomchipError(
            f"'{path}' is cut off, is no .npy file, or holds Python objects. "
            "Save an array of numbers with numpy.save."
        )
    return stored
