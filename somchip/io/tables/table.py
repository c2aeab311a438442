"""The `Table`: rows of numeric features with optional labels, ready for learning.

A text column of a few categories becomes one-hot features.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import Field

from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Floats, Ints, Record, optional
from somchip.io.tables.cells import NO_LABEL, quoted
from somchip.io.tables.sheet import Sheet, plain_name

MAX_CATEGORIES = 20


def has_few_categories(sheet: Sheet, index: int) -> bool:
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
    """Return one-hot columns for `count` categories: 1 in a category's rows, 0 in others.

    A row whose code is NaN gets NaN. Two categories give only one column, that of the second.
    """
    return [
        np.where(np.isnan(codes), np.nan, codes == code) for code in _categories_with_feature(count)
    ]


def indicator_names(column: str, categories: Sequence[str]) -> list[str]:
    """Return the names of a column's one-hot features, such as ``island=Dream``."""
    return [f"{column}={categories[code]}" for code in _categories_with_feature(len(categories))]


def from_indicators(features: Floats, count: int) -> Ints:
    """Return each row's category, given one-hot features of the shape (rows, features)."""
    return np.asarray(features @ np.array(_categories_with_feature(count))).astype(np.int64)


def _categories_with_feature(count: int) -> range:
    """Return the indices of the categories that get a feature: all, or the second of just two."""
    return range(count == 2, count)


def _codes(cells: Sequence[str], categories: Sequence[str]) -> Floats:
    """Return each cell's index into the categories, or NaN if it is missing or unknown."""
    known = {plain_name(category): code for code, category in enumerate(categories)}
    codes = [np.nan if cell in NO_LABEL else known.get(plain_name(cell), np.nan) for cell in cells]
    return np.array(codes, np.float64)


_MOST_LISTED = 12


class TableReading(Record):
    """The names of a table's features, label and classes, and what was left out of it.

    Attributes:
        columns: The names of all its columns. `headed` says whether the file gave them.
        categories: The categories of each text column that is used. They are one-hot features.
        classes: The distinct labels, in order.
        dropped: The number of rows that were left out, by reason.
        skipped: The reason for leaving out each column that is neither a feature nor the label.
    """

    source: str
    columns: tuple[str, ...]
    headed: bool
    features: tuple[str, ...] = Field(min_length=1)
    categories: dict[str, tuple[str, ...]] = optional({})
    label: str | None = None
    classes: tuple[str, ...] = ()
    dropped: dict[str, int] = Field(default_factory=dict)
    skipped: dict[str, str] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def used(self) -> tuple[str, ...]:
        """The columns that the features come from."""
        if not self.categories:
            return self.features
        return tuple(name for name in self.columns if name not in (self.label, *self.skipped))

    def features_of(self, column: str) -> list[str]:
        """Return the names of the features that come from one column."""
        categories = self.categories.get(column)
        return indicator_names(column, categories) if categories else [column]


@dataclass(frozen=True, eq=False)
class Table(Displayed):
    """Whole rows of numbers, perhaps with labels.

    Attributes:
        reading: The names of the features, the label and its classes, and what was left out.
        values: Finite numbers, shape (rows, features).
        labels: Each row's index into the classes, if there is a label.
        lines: Where each row stood in its file, counted from 1.
    """

    headline = ("rows", "features", "label")

    reading: TableReading
    values: Floats
    labels: Ints | None
    lines: Ints

    def __post_init__(self) -> None:
        reading, rows, labels = self.reading, self.lines.size, self.labels
        whole = self.values.shape == (rows, len(reading.features)) and rows
        named = {*reading.used, reading.label} - {None} <= set(reading.columns)
        named &= tuple(chain(*map(reading.features_of, reading.used))) == reading.features
        labelled = labels is None or (
            labels.shape == (rows,) and np.all((labels >= 0) & (labels < len(reading.classes)))
        )
        if not (whole and named and labelled and np.isfinite(self.values).all()):
            raise SomchipError("the table's values, labels and names do not fit together.")

    def __len__(self) -> int:
        return self.lines.size

    @property
    def name(self) -> str:
        """The source without its folders, which a report that is passed on should not show."""
        return PurePath(self.reading.source).name

    def take(self, rows: Ints) -> "Table":
        """Return a table of the rows with these indices."""
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, values=self.values[rows], labels=labels, lines=self.lines[rows])

    def sheet(self) -> Sheet:
        """Return the columns that are used as a sheet, with categories as text again."""
        reading = self.reading
        ends = np.cumsum([len(reading.features_of(name)) for name in reading.used])
        columns: list[list[str] | Floats] = []
        for name, part in zip(reading.used, np.hsplit(self.values, ends[:-1]), strict=True):
            if words := reading.categories.get(name):
                columns.append([words[code] for code in from_indicators(part, len(words))])
            else:
                columns.append(part[:, 0])
        return Sheet(reading.source, reading.used, columns, self.lines)

    def summary(self) -> dict[str, Any]:
        """Return what was read, as the commands print it under ``--json``."""
        reading = self.reading
        return {
            "data": reading.source,
            "rows": len(self),
            "rows_dropped": sum(reading.dropped.values()),
            "dropped": reading.dropped,
            "features": len(reading.features),
            "feature_names": list(reading.features),
            "skipped_columns": reading.skipped,
            "label": reading.label,
            "classes": list(reading.classes),
            "notes": list(reading.notes),
        }

    def describe(self) -> list[str]:
        """Return sentences that say what was read and what was left out."""
        reading = self.reading
        label = "No label was named with --label."
        if reading.label is not None:
            label = f"Label: {quoted(reading.label)}, with the classes {listed(reading.classes)}."
        return [
            f"Used {counted(len(self), 'row')} of {quoted(self.name)}.",
            *(f"Dropped {counted(rows, 'row')}: {why}." for why, rows in reading.dropped.items()),
            f"{counted(len(reading.features), 'feature')}: {listed(reading.features)}.",
            label,
            *(f"Left out {quoted(name)}: {why}." for name, why in reading.skipped.items()),
            *reading.notes,
        ]


def listed(names: tuple[str, ...] | list[str]) -> str:
    """Return the first few names in quotes, for a message."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + more
