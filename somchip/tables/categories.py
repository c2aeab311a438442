"""Columns of a few words, as features of 0 and 1."""

from collections.abc import Sequence

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Floats, Ints
from somchip.tables.cells import NO_LABEL, quoted
from somchip.tables.sheet import Sheet, plain_name

MAX_CATEGORIES = 20


def has_few(sheet: Sheet, index: int) -> bool:
    """Return whether a column has few enough distinct words, each repeated, to be categories."""
    cells = set(sheet.coded(index)[0]) - NO_LABEL
    return 2 <= len(cells) <= min(MAX_CATEGORIES, len(sheet.lines) / 2)


def read_categories(sheet: Sheet, index: int) -> tuple[tuple[str, ...], Floats]:
    """Return a column's categories in order, and each row's index into them or NaN.

    Cells that differ only in case or spacing are one category, spelled as most rows spell it.
    """
    cells, rows = sheet.coded(index)
    spellings: dict[str, str] = {}
    for _, cell in sorted(zip((-np.bincount(rows)).tolist(), cells, strict=True)):
        if cell not in NO_LABEL:
            spellings.setdefault(plain_name(cell), cell)
    if len(spellings) > MAX_CATEGORIES:
        raise SomchipError(
            f"column {quoted(sheet.names[index])} of {quoted(sheet.source)} has "
            f"{len(spellings):,} different texts, and --keep takes at most {MAX_CATEGORIES} as "
            f"categories. Merge the rare ones, or leave out --keep {index + 1}."
        )
    categories = tuple(spellings[key] for key in sorted(spellings))
    return categories, _codes(cells, categories)[rows]


def find_categories(sheet: Sheet, index: int, categories: Sequence[str]) -> Floats:
    """Return each row's index into the categories of training, or NaN. A new one gets a warning."""
    cells, rows = sheet.coded(index)
    codes = _codes(cells, categories)
    if (new := (np.isnan(codes) & [cell not in NO_LABEL for cell in cells])[rows]).any():
        warn(
            f"column {quoted(sheet.names[index])} has a category that training did not see in "
            f"{counted(int(new.sum()), 'row')} ({sheet.where(new)}), such as "
            f"{quoted(cells[rows[new.argmax()]])}. It counts as a missing value."
        )
    return codes[rows]


def indicators(codes: Floats, count: int) -> list[Floats]:
    """Return one-hot features for `count` categories: 1 in a category's rows, 0 in others, NaN in a
    gap.
    """
    return [np.where(np.isnan(codes), np.nan, codes == code) for code in _shown(count)]


def indicator_names(column: str, categories: Sequence[str]) -> list[str]:
    """Return the names of a column's one-hot features, such as ``island=Dream``."""
    return [f"{column}={categories[code]}" for code in _shown(len(categories))]


def from_indicators(features: Floats, count: int) -> Ints:
    """Return each row's category, given one-hot features of the shape (rows, features)."""
    return np.asarray(features @ np.array(_shown(count))).astype(np.int64)


def _shown(count: int) -> range:
    """Return the categories that get a feature. Of two categories, only the second needs one."""
    return range(count == 2, count)


def _codes(cells: Sequence[str], categories: Sequence[str]) -> Floats:
    """Return each cell's index into the categories, or NaN if it is missing or unknown."""
    known = {plain_name(category): code for code, category in enumerate(categories)}
    codes = [np.nan if cell in NO_LABEL else known.get(plain_name(cell), np.nan) for cell in cells]
    return np.array(codes, np.float64)
