"""Tables that are in memory already: DataFrames, and anything that makes an array of rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats
from somchip.tables.cells import as_text, quoted
from somchip.tables.sheet import Sheet, check_size

_MASKED: Any = np.ma  # it has no type hints


def is_frame(data: Any) -> bool:
    """Return whether the data is a DataFrame, without importing pandas to ask."""
    return hasattr(data, "iloc") and hasattr(data, "columns")


def sheet_of(data: Any, source: str) -> Sheet:
    """Return a DataFrame or an array of rows as a sheet. Masked values count as missing."""
    if is_frame(data):
        return _frame(data, source)
    try:
        array = _MASKED.asarray(data)
    except (ValueError, np.ma.MaskError):
        raise SomchipError(f"the rows of {quoted(source)} differ in length.") from None
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise SomchipError(
            f"{quoted(source)} has shape {array.shape}, but a table has rows and columns."
        )
    check_size(source, len(array), array.size // max(len(array), 1))
    header = list(array.dtype.names or ()) or None
    array = _MASKED.array(np.asarray(array), mask=_MASKED.getmask(array))  # a matrix has no columns
    columns = [array[name] for name in header] if header else list(_MASKED.atleast_2d(array.T))
    return Sheet(source, header, list(map(_column, columns)), range(1, len(array) + 1))


def _frame(frame: Any, source: str) -> Sheet:
    check_size(source, *frame.shape)
    parts = (frame.iloc[:, index] for index in range(frame.shape[1]))
    columns = [
        part.to_numpy(np.float64, na_value=np.nan)
        if part.dtype.kind in "iuf"
        else _MASKED.array(part.to_numpy(object), mask=part.isna().to_numpy())
        for part in parts
    ]
    names = list(map(as_text, frame.columns))
    numbered = not any(isinstance(name, str) for name in frame.columns)
    unnamed = numbered and names == list(map(str, range(len(names))))
    header, lines = None if unnamed else names, range(1, len(frame) + 1)
    return Sheet(source, header, list(map(_column, columns)), lines, numbered=numbered)


def _column(array: Any) -> Sequence[str] | Floats:
    """Return a masked array as floats with NaN for gaps or, if it is not numeric, as text."""
    values, masked = np.asarray(array), _MASKED.getmaskarray(array)
    if array.dtype.kind in "iuf" and array.ndim == 1:
        return np.where(masked, np.nan, values.astype(np.float64))
    gaps = masked.tolist()
    return ["" if gap is True else as_text(value) for value, gap in zip(values, gaps, strict=True)]
