"""Which column is what a classifier is to learn, and what its classes are."""

import re
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Ints
from somchip.tables.cells import NO_LABEL, Decimals, is_number, quoted, read_numbers, value_of
from somchip.tables.sheet import Sheet
from somchip.tables.table import listed

MAX_CLASSES = 1000
_PLAUSIBLE_CLASSES = 30
_ZEROS = re.compile(r"^([-+]?\d+)(\.0*|,00?)$")


def declared_label(sheet: Sheet, taken: set[int], *, labelled: bool) -> int | None:
    """Return the index of the column that the file itself declares as its label, or None.

    Unless a label is required, it is used only if every row has a plausible class in it.
    """
    if sheet.label is None or sheet.label in taken:
        return None
    classes = sheet.coded(sheet.label)[0]
    fractions = any(value_of(cell) % 1 for cell in classes)
    whole = NO_LABEL.isdisjoint(classes) and len(classes) <= (10 if fractions else MAX_CLASSES)
    return sheet.label if whole or labelled else None


def last_column(sheet: Sheet, ignored: set[int]) -> int:
    """Return the index of the last column that is not ignored, refusing one that is clearly no
    label.
    """
    *others, last = [i for i in range(len(sheet.names)) if i not in ignored] or [0]
    (classes, rows), name = _filled(sheet, last), quoted(sheet.names[last])
    numeric = all(map(is_number, classes))
    if _repeats(classes, rows) and not numeric:
        return last
    candidates = [index for index in others if _could_label(sheet, index)]
    named = listed([sheet.names[index] for index in candidates])
    example = f", such as --label {candidates[0] + 1}" if candidates else ""
    fractions = numeric and any(value_of(cell) % 1 for cell in classes)
    if not _repeats(classes, rows) or len(classes) > (10 if fractions else 100):
        raise SomchipError(
            f"the last column of {quoted(sheet.source)}, {name}, has {len(classes):,} different "
            f"value{'s' * (len(classes) != 1)} in {rows:,} rows, so it is no label. Name "
            f"the label with --label{example}."
            + (f" These columns could be one: {named}." if candidates else "")
        )
    if candidates:
        warn(
            f"took the last column, {name}, as the label, though it holds numbers and these "
            f"hold words: {named}. To use one of them, add --label{example}."
        )
    return last


def classes_of(cells: list[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """Return the class names in order, and each row's index into them.

    `cells` are the column's distinct cells, and `codes` each row's index into those. A label is its
    spelling, so ``3.1`` and ``3.10`` are two classes. Only ``2.0`` is the same as ``2``, since
    programs add that to the whole numbers of a column with gaps.
    """
    used = np.flatnonzero(np.bincount(codes)).tolist()
    labels = [normalize("NFC", cells[code]) for code in used]  # macOS stores accents apart
    spellings = sorted(set(labels), key=lambda label: (len(label), label))
    numeric = all(map(is_number, spellings))
    shortest: dict[str, str] = {}
    names = {s: shortest.setdefault(_ZEROS.sub(r"\1", s) if numeric else s, s) for s in spellings}
    ordered = numeric and not any(re.match(r"0\d", s) for s in spellings)
    classes = sorted(shortest.values())
    if ordered:
        values = read_numbers(classes, Decimals(shown="."))[0]
        classes = [classes[index] for index in np.argsort(values, kind="stable")]
    alike: dict[str, str] = {}
    for name in classes:
        if (twin := alike.setdefault(_plain(name), name)) != name:
            warn(
                f"the labels {quoted(twin)} and {quoted(name)} differ only in case, spacing or a "
                "full stop, and count as two classes."
            )
            break
    places = {name: place for place, name in enumerate(classes)}
    recoded = np.zeros(len(cells), np.int64)
    recoded[used] = [places[names[label]] for label in labels]
    return tuple(classes), recoded[codes]


def check_classes(source: str, label: str, classes: int, least: int) -> None:
    """Refuse a label with too few classes to tell apart, or too many to learn."""
    if not least <= classes <= MAX_CLASSES:
        raise SomchipError(
            f"column {quoted(label)} of {quoted(source)} has {classes:,} different "
            f"value{'s' * (classes != 1)}; a label needs {least} to {MAX_CLASSES:,}. "
            "Name another with --label."
        )


def _filled(sheet: Sheet, index: int) -> tuple[set[str], int]:
    """Return a column's distinct labels, and the number of rows that have one."""
    cells, codes = sheet.coded(index)
    present = np.array([cell not in NO_LABEL for cell in cells])
    return set(cells) - NO_LABEL, int(present[codes].sum())


def _repeats(classes: set[str], rows: int) -> bool:
    return 2 <= len(classes) <= rows / 2


def _could_label(sheet: Sheet, index: int) -> bool:
    """Return whether a column holds a few repeated words, as class labels are."""
    if isinstance(sheet.columns[index], np.ndarray):
        return False
    classes, rows = _filled(sheet, index)
    few = _repeats(classes, rows) and len(classes) <= _PLAUSIBLE_CLASSES
    return few and bool(sheet.numbers(index)[1].mean() > 0.5)


def _plain(label: str) -> str:
    """Return a label without case, spacing or a final full stop, which often differ by accident."""
    return "".join(normalize("NFKC", label).casefold().split()).removesuffix(".")
