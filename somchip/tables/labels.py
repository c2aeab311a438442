"""Whether a column can be what a classifier is to learn."""

import numpy as np

from somchip.hwmodel.errors import SomchipError, warn
from somchip.tables.cells import NO_LABEL, is_number, quoted
from somchip.tables.sheet import Sheet
from somchip.tables.table import listed

MAX_CLASSES = 1000
_PLAUSIBLE_CLASSES = 30


def last_column(sheet: Sheet, ignored: set[int]) -> int:
    """The last column that is not ignored, unless it is plainly no label."""
    *others, last = [i for i in range(len(sheet.names)) if i not in ignored] or [0]
    cells = _filled(sheet, last)
    classes, name = set(cells), quoted(sheet.names[last])
    numeric = all(map(is_number, classes))
    if _repeats(cells) and not numeric:
        return last
    candidates = [index for index in others if _could_label(sheet, index)]
    named = listed([sheet.names[index] for index in candidates])
    example = f", such as --label {candidates[0] + 1}" if candidates else ""
    fractions = numeric and bool(np.any(np.nan_to_num(sheet.numbers(last)[0], posinf=0) % 1))
    if not _repeats(cells) or len(classes) > (10 if fractions else 100):
        raise SomchipError(
            f"the last column of {quoted(sheet.source)}, {name}, has {len(classes):,} different "
            f"value{'s' * (len(classes) != 1)} in {len(cells):,} rows, so it is no label. Name "
            f"the label with --label{example}."
            + (f" These columns could be one: {named}." if candidates else "")
        )
    if candidates:
        warn(
            f"took the last column, {name}, as the label, though it holds numbers and these "
            f"hold words: {named}. To use one of them, add --label{example}."
        )
    return last


def check_classes(source: str, label: str, classes: int, least: int) -> None:
    """Refuse a label with too few classes to tell apart, or too many to learn."""
    if not least <= classes <= MAX_CLASSES:
        raise SomchipError(
            f"column {quoted(label)} of {quoted(source)} has {classes:,} different "
            f"value{'s' * (classes != 1)}; a label needs {least} to {MAX_CLASSES:,}. "
            "Name another with --label."
        )


def _filled(sheet: Sheet, index: int) -> list[str]:
    return [cell for cell in sheet.texts(index) if cell not in NO_LABEL]


def _repeats(cells: list[str]) -> bool:
    return 2 <= len(set(cells)) <= len(cells) / 2


def _could_label(sheet: Sheet, index: int) -> bool:
    if isinstance(sheet.columns[index], np.ndarray):
        return False
    classes = set(cells := _filled(sheet, index))
    few = _repeats(cells) and len(classes) <= _PLAUSIBLE_CLASSES
    return few and bool(sheet.numbers(index)[1].mean() > 0.5)
