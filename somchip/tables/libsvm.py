"""The sparse format of LIBSVM and SVMlight: ``label index:value ...``. What is absent is 0."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.tables.cells import quoted
from somchip.tables.sheet import Sheet, check_size

_NUMBER = r"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|[-+]?inf))"
_LINE = re.compile(rf"([^\s:]+(?:\s+|$))?(qid:\S+(?:\s+|$))?((?:\d{{1,12}}:{_NUMBER}(?:\s+|$))*)")
_TIME = re.compile(r"\d\d?:[0-5]\d")


def is_libsvm(lines: list[str]) -> bool:
    """Return whether a file's first lines have the form ``label index:value ...``.

    A time of day beside a number has that form by chance, and does not count.
    """
    rows = [row for line in lines[:50] if ":" in line and (row := line.partition("#")[0].strip())]
    found = [match for match in map(_LINE.fullmatch, rows) if match and match[3]]
    pairs = any(len(m[0].split()) > 1 and not _TIME.fullmatch(m[3]) for m in found)
    first = next((line for line in lines if not line.startswith("#")), "").partition("#")[0]
    return pairs and len(found) > len(rows) / 2 and bool(_LINE.fullmatch(first.strip()))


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
        found = _LINE.fullmatch(row)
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
