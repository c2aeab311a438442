"""Text formats that declare their own columns: ARFF, LIBSVM, SOM_PAK and Databionic's ``.lrn``."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted
from somchip.io.delimited import PADDING, trimmed
from somchip.io.tables.cells import Decimals, is_number, is_word, quoted
from somchip.io.tables.sheet import Sheet, check_size

# As in Weka, commas and white space divide alike, and % starts a comment outside quotes.
_TOKEN = re.compile(r"""%.*|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[{}'"]|[^\x00- ,%{}'"]+""")
_ESCAPE = re.compile(r"\\([0-3][0-7]{2}|[0-7]{1,2}|.)")
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


def is_arff(lines: list[str]) -> bool:
    """Return whether a file's first non-blank lines are those of an ARFF file."""
    first = next((line for line in lines if not line.startswith("%")), "")
    return first.lower().startswith(("@relation", "@attribute"))


def read_arff(source: str, lines: Iterator[str], check_width: Callable[[int], None]) -> Sheet:
    """Return the table in a dense or sparse ARFF file.

    `check_width` is called with the number of attributes before any row is read.
    """
    numbered = enumerate(lines, 1)
    names, zeros = _arff_attributes(source, numbered)
    check_width(len(names))
    numbers, rows, weighted = [], [], False
    for number, line in numbered:
        tokens = _arff_tokens(line)
        if len(tokens) > 3 and tokens[-3::2] == ["{", "}"]:
            tokens, weighted = tokens[:-3], True
        if not tokens:
            continue
        try:
            rows.append(
                _arff_sparse_row(tokens, zeros)
                if tokens[0] == "{"
                else _arff_dense_row(tokens, line, zeros)
            )
        except SomchipError as error:
            raise SomchipError(f"{source}, line {number}: {error}") from None
        numbers.append(number)
        check_size(source, len(rows), len(names))
    notes = ("Its rows have weights, which are not used.",) * weighted
    columns = list(zip(*rows, strict=True))
    return Sheet(source, names, columns, numbers, "line", notes, Decimals(shown="."))


def _arff_attributes(source: str, lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    """Return two lists: the attributes' names, and their values where a sparse row omits them."""
    names, zeros = [], []
    for number, line in lines:
        keyword, *rest = _arff_tokens(line) or [""]
        if keyword.lower() == "@data":
            break
        if keyword.lower() != "@attribute" or not rest:
            continue
        kind = rest[1].lower() if len(rest) > 1 else ""
        if kind == "relational":
            raise SomchipError(
                f"{source}, line {number}: attribute {quoted(_arff_text(rest[0]))} is a table "
                "within the table. Flatten it in Weka first."
            )
        names.append(_arff_text(rest[0]))
        zeros.append(_arff_text(rest[2]) if kind == "{" and rest[2:] else "0" * (kind != "string"))
    return names, zeros


def _arff_tokens(line: str) -> list[str]:
    """Return the words, quoted strings and braces of an ARFF line, without its comment."""
    tokens = _TOKEN.findall(line.strip(PADDING))
    return tokens[:-1] if tokens and tokens[-1].startswith("%") else tokens


def _arff_text(token: str) -> str:
    """Return an ARFF token without its quotes and escapes."""
    if not token.startswith(("'", '"')) or len(token) < 2 or token[0] != token[-1]:
        return token
    return _ESCAPE.sub(
        lambda m: chr(int(m[1], 8)) if m[1][0] in "01234567" else _CONTROLS.get(m[1], m[1]),
        token[1:-1],
    ).strip(PADDING)


def _arff_dense_row(tokens: list[str], line: str, zeros: list[str]) -> list[str]:
    """Return the cells of a dense ARFF row."""
    if len(tokens) == len(zeros) and "'" not in tokens and '"' not in tokens:
        return list(map(_arff_text, tokens))
    # Weka refuses empty cells, and spaces outside quotes, but other programs write them.
    cells = [cell.strip(PADDING) for cell in line.split(",")]
    cells = cells[: max(len(trimmed(cells)), len(zeros))]
    opened = any(cell.startswith(("'", '"')) and _arff_text(cell) == cell for cell in cells)
    if len(cells) != len(zeros) or opened:
        raise SomchipError(
            "a quote opens here and is not closed. Close it, or remove it."
            if opened and ("'" in tokens or '"' in tokens)
            else f"this row has {len(tokens)} values, but {len(zeros)} attributes are declared."
        )
    return [_arff_text(cell) for cell in (*cells[:-1], cells[-1].partition(" %")[0].strip())]


def _arff_sparse_row(tokens: list[str], zeros: list[str]) -> list[str]:
    """Return the cells of a sparse ARFF row, filling the gaps from `zeros`."""
    cells, places = zeros.copy(), tokens[1:-1:2]
    known = all(p.isdecimal() and len(p) < 10 and int(p) < len(cells) for p in places)
    if tokens[-1] != "}" or len(tokens) % 2 or not known:
        raise SomchipError(
            f"a sparse row is pairs of an index from 0 to {len(cells) - 1} and a value, in braces."
        )
    for place, token in zip(places, tokens[2::2], strict=True):
        cells[int(place)] = _arff_text(token)
    return cells


_LIBSVM_NUMBER = r"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|[-+]?inf))"
_LIBSVM_LINE = re.compile(
    rf"([^\s:]+(?:\s+|$))?(qid:\S+(?:\s+|$))?((?:\d{{1,12}}:{_LIBSVM_NUMBER}(?:\s+|$))*)"
)
_TIME = re.compile(r"\d\d?:[0-5]\d")


def is_libsvm(lines: list[str]) -> bool:
    """Return whether a file's first lines have the form ``label index:value ...``.

    A time of day beside a number has that form by chance, and does not count.
    """
    rows = [row for line in lines[:50] if ":" in line and (row := line.partition("#")[0].strip())]
    found = [match for match in map(_LIBSVM_LINE.fullmatch, rows) if match and match[3]]
    pairs = any(len(m[0].split()) > 1 and not _TIME.fullmatch(m[3]) for m in found)
    first = next((line for line in lines if not line.startswith("#")), "").partition("#")[0]
    return pairs and len(found) > len(rows) / 2 and bool(_LIBSVM_LINE.fullmatch(first.strip()))


def read_libsvm(source: str, lines: Iterable[str], features: Sequence[str]) -> Sheet:
    """Return the table in a LIBSVM or SVMlight file, in which a value that is absent is 0.

    The table has a column for each of a trained map's `features`, even one that the file never
    mentions.
    """
    numbers: list[int] = []
    labels, queries = [], False
    columns: dict[int, dict[int, float]] = {}
    for number, line in enumerate(lines, 1):
        if not (row := line.partition("#")[0].strip()):
            continue
        found = _LIBSVM_LINE.fullmatch(row)
        pairs = [pair.split(":") for pair in found[3].split()] if found else []
        values = {int(index): float(value) for index, value in pairs}
        if not found or len(values) < len(pairs):
            raise SomchipError(
                f"{source}, line {number}: {quoted(row)} is not a label followed by index:value "
                "pairs, each index once. Correct it, or remove it."
            )
        for index, value in values.items():
            columns.setdefault(index, {})[len(numbers)] = value
        numbers.append(number)
        labels.append((found[1] or "").strip())
        queries |= bool(found[2])
        check_size(source, len(numbers), len(columns))
    for name in features:
        if asked := re.fullmatch(r"feature (\d{1,12})", name):
            columns.setdefault(int(asked[1]), {})
    # Without every index, a table that has no header could not be matched to it by position.
    indices = range(min(*columns, 1), max(columns) + 1)
    check_size(source, len(numbers), len(indices) + 1)
    dense = np.zeros((len(indices), len(numbers)))
    for index, column in columns.items():
        dense[index - indices.start, list(column)] = list(column.values())
    names = [f"feature {index}" for index in indices]
    notes = ("Its qid values are not used.",) * queries
    if not any(labels):
        return Sheet(source, names, list(dense), numbers, "line", notes)
    spelled = set(labels)  # +1 and 1 are one class
    labels = [label.removeprefix("+") if label[1:] in spelled else label for label in labels]
    return Sheet(
        source,
        ["label", *names],
        [labels, *dense],
        numbers,
        "line",
        notes,
        label=0,
        unused={0: "the file declares it a label"},
    )


# A map's own file also has its lattice, its shape and its neighbourhood on this line.
_DIMENSION = re.compile(r"([1-9]\d{0,4})(\s+(hexa|rect)\s.*)?")
_COUNT = re.compile(r"%\s*(\d{1,12})")
_JUDGED_ROWS = 100
_LRN_ROLES = {"9": "the file declares it a key", "0": "the file declares it unused"}


def is_som_pak(lines: list[str]) -> bool:
    """Return whether a file's first lines are SOM_PAK's: a dimension or ``#n`` names, then such
    rows.
    """
    rows = [line.split() for line in islice((x for x in lines if x[0] != "#"), _JUDGED_ROWS)]
    names = next((line.split()[1:] for line in lines if line.startswith(("#n ", "#n\t"))), None)
    stated = _DIMENSION.fullmatch(" ".join(rows[0])) if rows else None
    if not (stated or names):
        return False
    size, rows = (int(stated[1]), rows[1:]) if stated else (len(names or ()), rows)
    whole = sum(len(row) >= size and not any(map(is_word, _gaps(row[:size]))) for row in rows)
    longer = all(len(row) > size and is_number(row[size]) for row in rows)
    if whole <= len(rows) / 2 or (stated and names):
        return whole > 0 and bool(stated and names)
    # Look-alikes: a column that is called n, a count of the rows, a column that starts at 1.
    if longer and (not stated or (size == len(rows) and not stated[2])):
        return False
    return size > 1 or any(len(row) > 1 or row == ["x"] for row in rows)


def read_som_pak(source: str, lines: Iterable[str]) -> Sheet:
    """Return the table in a SOM_PAK or SOM Toolbox file.

    A row is its components, with ``x`` for a gap, and then any number of labels.
    """
    size, numbers, rows = 0, [], []
    declared: dict[str, list[str]] = {"#n": [], "#l": []}
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if not cells or cells[0].startswith("#"):
            declared.update({cells[0]: cells[1:]} if cells and cells[0] in declared else {})
        elif not size and (stated := _DIMENSION.fullmatch(line.strip())):
            size = int(stated[1])
        elif len(cells) < (size := size or len(declared["#n"])):
            raise SomchipError(
                f"{source}, line {number}: this row has {counted(len(cells), 'value')}, but the "
                f"file declares {size}. Write x for a missing one."
            )
        else:
            labels = [cell for cell in cells[size:] if not cell.startswith(("weight=", "fixed="))]
            rows.append(_gaps(cells[:size]) + labels)
            numbers.append(number)
            check_size(source, len(rows), len(cells))
    columns, names = list(zip_longest(*rows, fillvalue="")), declared["#n"]
    if names and len(names) != size:
        raise SomchipError(
            f"{source}: its #n line has {counted(len(names), 'name')} for "
            f"{counted(size, 'component')}. Give each one name, without spaces."
        )
    header = [*names, *(declared["#l"] or ["label"]), *[""] * len(columns)][: len(columns)]
    unused = dict.fromkeys(range(size, len(columns)), "the file declares it a label")
    label = size if unused else None
    return Sheet(
        source, header if names else None, columns, numbers, "line", (), label=label, unused=unused
    )


def is_lrn(lines: list[str]) -> bool:
    """Return whether a file starts as a Databionic ``.lrn`` does, with counts of rows
    and columns.
    """
    counts = [line for line in lines if not line.startswith("#")][:2]
    return len(counts) == 2 and all(map(_COUNT.fullmatch, counts))


def read_lrn(source: str, lines: Iterable[str]) -> Sheet:
    """Return the table in an ``.lrn`` file.

    After the counts come each column's role and its name.
    """
    declared: list[str] = []
    numbers, rows = [], []
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("%"):
            declared.append(line.lstrip()[1:].strip())
        elif line.strip() and not line.lstrip().startswith("#"):
            rows.append(line)
            numbers.append(number)
            check_size(source, len(rows), int(declared[1]))
    roles = declared[2].split() if declared[2:] and re.fullmatch(r"[\d\s]+", declared[2]) else []
    width, named = len(roles) or int(declared[1]), declared[2 + bool(roles) :]
    header = _lrn_cells(named[0], width) if named else None
    header = header and [*[""] * (width - len(header)), *header]  # the key may have no name
    table = [_lrn_cells(row, width) for row in rows]
    for number, cells in zip((0, *numbers), (header or [""] * width, *table), strict=True):
        if len(cells) != width:
            raise SomchipError(
                f"{source}, {f'line {number}' if number else 'its names'}: there are "
                f"{counted(len(cells), 'cell')}, but the file declares {width}. Put a tab between "
                "cells, and write NaN for a missing one."
            )
    unused = {i: _LRN_ROLES[role] for i, role in enumerate(roles) if role in _LRN_ROLES}
    count = f"It declares {counted(int(declared[0]), 'row')}, and has {len(rows):,}."
    notes = (count,) * (int(declared[0]) != len(rows))
    return Sheet(
        source, header, list(zip(*table, strict=True)), numbers, "line", notes, unused=unused
    )


def _gaps(cells: list[str]) -> list[str]:
    """Return the cells with each ``x``, which marks a missing value, made empty."""
    return ["" if cell == "x" else cell for cell in cells]


def _lrn_cells(line: str, width: int) -> list[str]:
    """Return the cells of an ``.lrn`` line.

    Tabs should separate them, but some files have spaces.
    """
    tabbed = [cell.strip() for cell in line.split("\t")]
    return tabbed[:width] if len(trimmed(tabbed)) <= width <= len(tabbed) else line.split()
