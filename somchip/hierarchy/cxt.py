"""Formal contexts in Burmeister's format.

After ``B`` and a line for the context's name come the numbers of objects and of features, a blank
line, a line for each object's name and each feature's, and a row of ``X`` and ``.`` per object.
"""

import re
from pathlib import Path

import numpy as np

from somchip.formats.delimited import PADDING
from somchip.formats.files import open_text, report_guess
from somchip.hierarchy.context import Context, check_size
from somchip.hwmodel.errors import SomchipError, counted

MAX_CHARACTERS = 1 << 24

_PRESENT, _ABSENT = "Xx", "."


def read_cxt(path: Path) -> Context:
    """Return the context in a file of Burmeister's ``.cxt`` format.

    After ``B`` and a line for the context's name come the numbers of objects and of features, a
    blank line, a line for each object's name and each feature's, and a row of ``X`` and ``.`` for
    each object.
    """
    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    report_guess(stream, text)
    try:
        if len(text) > MAX_CHARACTERS:
            raise SomchipError(f"it has over {MAX_CHARACTERS:,} characters, the limit.")
        return _parse([line.strip(PADDING) for line in text.split("\n")])
    except SomchipError as error:
        raise SomchipError(f"cannot read '{path}' as a formal context: {error}") from None


def to_cxt(context: Context) -> str:
    """Return a context as the text of a ``.cxt`` file."""
    names = (" ".join(name.split()) or "?" for name in (*context.objects, *context.features))
    rows = ("".join(row) for row in np.where(context.incidence, _PRESENT[0], _ABSENT))
    return "\n".join(["B", "", *map(str, context.incidence.shape), "", *names, *rows, ""])


def _parse(lines: list[str]) -> Context:
    filled = [(number, line) for number, line in enumerate(lines, 1) if line]
    if not filled or filled[0][1].upper() != "B":
        found = f"starts with {filled[0][1][:20]!r}" if filled else "is empty"
        raise SomchipError(f"it {found}, and a Burmeister file starts with a line that reads B.")
    (objects, features), body = _counts(filled[1:])
    check_size(objects, features)
    if len(body) != (due := 2 * objects + features):
        raise SomchipError(
            f"{counted(objects, 'object')} and {counted(features, 'feature')} take {due:,} lines "
            f"of names and rows, but there are {len(body):,}. "
            "Correct the counts, and check that no name is blank and the file is whole."
        )
    names = tuple(" ".join(line.split()) for _, line in body[: objects + features])
    rows = [_row(number, line, features) for number, line in body[objects + features :]]
    return Context(
        names[:objects], names[objects:], np.array(rows, bool).reshape(objects, features)
    )


def _counts(lines: list[tuple[int, str]]) -> tuple[tuple[int, int], list[tuple[int, str]]]:
    """Return the numbers of objects and features, and the numbered lines that follow them.

    The context's name may be missing or a numeral, and objects' names may be numerals too. Where
    both readings give counts, the one that fits the length of the file is right.
    """
    readings = [
        ((int(counts[0]), int(counts[1])), lines[start + 2 :])
        for start in (0, 1)
        if len(counts := [line for _, line in lines[start : start + 2]]) == 2
        and all(re.fullmatch(r"[0-9]{1,9}", count) for count in counts)
    ]
    if not readings:
        raise SomchipError(
            "after B and the context's name, it must give the number of objects and the number of "
            "features, each on a line of its own."
        )
    fitting = (each for each in readings if len(each[1]) == 2 * each[0][0] + each[0][1])
    return next(fitting, readings[0])


def _row(number: int, line: str, features: int) -> list[bool]:
    """Return which features one line of ``X`` and ``.`` marks as present."""
    marks = "".join(line.split())
    if strange := [mark for mark in marks if mark not in _PRESENT + _ABSENT]:
        raise SomchipError(
            f"line {number} has {strange[0]!r}. Write X for a feature that the object has, and . "
            "for one that it lacks."
        )
    if len(marks) != features:
        raise SomchipError(
            f"line {number} has {counted(len(marks), 'mark')}, but there are "
            f"{counted(features, 'feature')}. Give one X or . for each."
        )
    return [mark in _PRESENT for mark in marks]
