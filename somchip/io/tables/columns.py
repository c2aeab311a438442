"""Choosing which of a sheet's columns are features, which is the label, and which rows to keep.

A `Sheet` is a table's raw columns, as read from any format.
"""

import re
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.io.tables.cells import NO_LABEL, Decimals, is_number, quoted, read_numbers, value_of
from somchip.io.tables.sheet import Sheet
from somchip.io.tables.table import (
    Table,
    TableReading,
    has_few_categories,
    indicator_names,
    indicators,
    listed,
    read_categories,
)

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
    """Return whether there are two or more classes, with at least two rows each on average."""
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


#: With a smaller share of text than this, a column is taken for numbers with slips in them.
_SLIPS = 0.2
_FEWEST_ROWS_TO_JUDGE = 8
_CONSTANT = "it is the same in every row"
_ID_WORD = re.compile(r"(?i:(^|[\W_])(id|uid)($|[\W_]))|[a-z](Id|ID)$")
_COUNTER = re.compile(
    r"(?i)unnamed: \d+|#|(row|case|sample|record|serial|obs)?[\W_]*(code)?[\W_]*"
    r"(names?|number|num|nr|no|index|idx)?\.?"
)


def select_columns(
    sheet: Sheet, target: int | None, ignored: set[int], kept: set[int], *, constants: bool = False
) -> Table:
    """Return the `Table` of a sheet's features and its label `target`, for the complete rows.

    The features are the numeric columns that vary and are not ids, and the columns in `kept`.
    """
    for index in (ignored | kept) & {target} | ignored & kept:
        raise SomchipError(
            f"column {quoted(sheet.names[index])} is named by more than one of --label, --ignore "
            "and --keep. Choose one."
        )

    features: dict[int, Floats] = {}
    categories: dict[int, tuple[str, ...]] = {}
    skipped: dict[int, str] = dict.fromkeys(ignored, "it is named by --ignore")
    for index in sorted(set(range(len(sheet.names))) - ignored - {target}):
        if index in sheet.unused and index not in kept:
            skipped[index] = sheet.unused[index]
            continue
        if index not in kept and (word := sheet.text_in(index)):
            skipped[index] = _holds_text(sheet, index, word)
            continue
        values, text = sheet.numbers(index)
        reason = None if index in kept else _reason_to_skip(sheet, index, values, text)
        if reason and not (constants and reason == _CONSTANT):
            skipped[index] = reason
        elif index in kept and _is_words(sheet, index, values, text):
            categories[index], features[index] = read_categories(sheet, index)
        elif (bad := text | np.isinf(values)).any():
            advice = f"Correct it, write ? if it is unknown, or add --ignore {index + 1}."
            raise sheet.refuse(index, bad, advice)
        else:
            features[index] = values

    cells, codes = ([""], np.zeros(0, np.int64)) if target is None else sheet.coded(target)
    whole, dropped = _whole_rows(sheet, features, np.array([c in NO_LABEL for c in cells])[codes])
    rows = slice(None) if whole.all() else whole
    features = {index: values[rows] for index, values in features.items()}
    for index, values in list(features.items()):
        if values.min() == values.max() and not constants:
            skipped[index] = "it is the same in every row that is used"
            del features[index]
    reasons = {sheet.names[index]: reason for index, reason in sorted(skipped.items())}
    if not features:
        raise _no_features(sheet, reasons)

    names, columns, held = [], [], {}
    for index, values in features.items():
        name = sheet.names[index]
        if index in categories:  # less those of the rows that were dropped
            present, places = np.unique(values, return_inverse=True)
            held[name] = tuple(categories[index][int(code)] for code in present)
            names += indicator_names(name, held[name])
            columns += indicators(places.astype(np.float64), present.size)
        else:
            names.append(name)
            columns.append(values)

    classes, labels = ((), None) if target is None else classes_of(cells, codes[rows])
    reading = TableReading(
        source=sheet.source,
        columns=sheet.names,
        headed=bool(sheet.header),
        features=tuple(names),
        categories=held,
        label=None if target is None else sheet.names[target],
        classes=classes,
        dropped=dropped,
        skipped=reasons,
        notes=sheet.notes,
    )
    return Table(reading, np.column_stack(columns), labels, np.asarray(sheet.lines, np.int64)[rows])


def _mostly_text(values: Floats, text: Bools) -> bool:
    """Return whether a column has too much text to be numbers with a few typing errors."""
    known = np.count_nonzero(~np.isnan(values))
    return bool(text.sum() > max(_SLIPS * (known + text.sum()), known > 1))


def _is_words(sheet: Sheet, index: int, values: Floats, text: Bools) -> bool:
    """Return whether a column is categories. ``yes``, ``no`` and a rare ``maybe`` are."""
    return bool(text.any()) and (
        _mostly_text(values, text) or not any(map(is_number, sheet.coded(index)[0]))
    )


def _holds_text(sheet: Sheet, index: int, word: str) -> str:
    """Return the reason to give for leaving out a column of text."""
    override = f" (--keep {index + 1} uses its categories)" * has_few_categories(sheet, index)
    return f"it holds text, such as {quoted(word)}{override}"


def _reason_to_skip(sheet: Sheet, index: int, values: Floats, text: Bools) -> str | None:
    """Return the reason why a column cannot be a feature, or None if it can."""
    known = values[~gaps] if (gaps := np.isnan(values)).any() else values
    override = f" (--keep {index + 1} uses it)"
    if _mostly_text(values, text):
        return _holds_text(sheet, index, sheet.texts(index)[int(text.argmax())])
    if not known.size:
        return "it is empty"
    if known.size + text.sum() < values.size / 2:
        return f"{values.size - known.size:,} of its {values.size:,} cells are missing{override}"
    if not text.any() and known.min() == known.max():
        return _CONSTANT
    if _is_id_column(sheet, index, known):
        return f"it looks like a row number or an id{override}"
    return None


def _is_id_column(sheet: Sheet, index: int, known: Floats) -> bool:
    """Return whether a column looks like ids or row numbers.

    Those must be left out: in a table sorted by class, they would give the label away.
    """
    name = sheet.header[index] if sheet.header else ""
    if np.any(known != np.floor(known)) or np.isinf(known).any():
        return False
    if _ID_WORD.search(name):
        return True
    if np.unique(known).size < 0.9 * known.size:
        return False
    if name and _COUNTER.fullmatch(name):
        return True
    if known.size < _FEWEST_ROWS_TO_JUDGE or len(sheet.names) < 3:
        return bool(sheet.header and not name and index == 0)
    steps = np.diff(known)
    counts = steps.min() > 0 and np.median(steps) == 1
    unnamed_first = index == 0 and not name
    return bool(counts or (unnamed_first and (sheet.header or np.median(known) >= 100_000)))


def _whole_rows(
    sheet: Sheet, features: dict[int, Floats], unlabelled: Bools
) -> tuple[Bools, dict[str, int]]:
    """Return a mask of the rows that have every feature and a label, and a dict of the others.

    The dict gives the number of dropped rows for each reason.
    """
    whole, dropped = np.ones(len(sheet.lines), bool), {}
    gaps = {sheet.names[index]: np.isnan(values) for index, values in features.items()}
    if holed := [name for name, gap in gaps.items() if gap.any()]:
        whole = ~np.any([gaps[name] for name in holed], axis=0)
        dropped[f"no value for {listed(holed)} ({sheet.where(~whole)})"] = int(np.sum(~whole))
    if unlabelled.size and (bare := whole & unlabelled).any():
        dropped[f"no label ({sheet.where(bare)})"] = int(bare.sum())
        whole &= ~bare
    if whole.sum() < 2:
        why = "".join(f" {counted(rows, 'row')}: {reason}." for reason, rows in dropped.items())
        raise SomchipError(
            f"{quoted(sheet.source)} has {counted(int(whole.sum()), 'whole row')}, and a map needs "
            f"2 or more.{why}{' Use --ignore on columns with many gaps.' * bool(holed)}"
        )
    if whole.mean() < 0.8 and holed:
        worst = max(holed, key=lambda name: gaps[name].sum())
        warn(
            f"only {whole.sum():,} of {whole.size:,} rows are whole. Column {quoted(worst)} has "
            f"the most gaps, {gaps[worst].sum():,}; --ignore {sheet.names.index(worst) + 1} "
            "leaves it out."
        )
    return whole, dropped


def _no_features(sheet: Sheet, reasons: dict[str, str]) -> SomchipError:
    why = "".join(f" {quoted(name)}: {reason}." for name, reason in list(reasons.items())[:5])
    one = " It has one column; if it should have more, add --delimiter."
    return SomchipError(
        f"{quoted(sheet.source)} has no column of numbers to learn from.{why}"
        f"{one * (len(sheet.names) == 1)}"
    )
