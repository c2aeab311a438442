"""The data files of other SOM programs: SOM_PAK, the SOM Toolbox, and Databionic's ``.lrn``."""

import re
from collections.abc import Iterable
from itertools import islice, zip_longest

from somchip.formats.delimited import trimmed
from somchip.hwmodel.errors import SomchipError, counted
from somchip.tables.cells import is_number, is_word
from somchip.tables.sheet import Sheet, check_size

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
    """Return whether a file starts as a Databionic ``.lrn`` does, with counts of rows and columns."""
    counts = [line for line in lines if not line.startswith("#")][:2]
    return len(counts) == 2 and all(map(_COUNT.fullmatch, counts))


def read_lrn(source: str, lines: Iterable[str]) -> Sheet:
    """Return the table in an ``.lrn`` file. After the counts come each column's role and its name."""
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
    header = _cells(named[0], width) if named else None
    header = header and [*[""] * (width - len(header)), *header]  # the key may have no name
    table = [_cells(row, width) for row in rows]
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
    return ["" if cell == "x" else cell for cell in cells]


def _cells(line: str, width: int) -> list[str]:
    """Return the cells of an ``.lrn`` line. Tabs should separate them, but some files have spaces."""
    tabbed = [cell.strip() for cell in line.split("\t")]
    return tabbed[:width] if len(trimmed(tabbed)) <= width <= len(tabbed) else line.split()
