"""Formal contexts, which list objects and their binary features, and the files that hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Bools, Floats
from somchip.io.delimited import PADDING
from somchip.io.files import PathLike, expanded, open_text, report_guess
from somchip.io.tables.cells import is_missing, is_number, quoted
from somchip.io.tables.loading import open_table
from somchip.io.tables.sheet import UNSTATED, Dialect, Expected, Sheet
from somchip.io.tables.table import listed

MAX_OBJECTS, MAX_FEATURES = 2000, 896
#: How many supersets are tested. Of more, those with the most features are.
MAX_SUPERSETS = 200


def check_size(objects: int, features: int) -> None:
    """Refuse a context that is past the limits."""
    for count, noun, limit in (
        (objects, "object", MAX_OBJECTS),
        (features, "feature", MAX_FEATURES),
    ):
        if count > limit:
            raise SomchipError(
                f"the context has {counted(count, noun)}; the limit is {limit:,}. Use fewer."
            )


@dataclass(frozen=True, eq=False)
class Context:
    """A formal context: named objects, and the binary features that each has.

    `incidence` has the shape (objects, features). A *superset* is a set of features that two
    objects share, and stands for the concept above them in the hierarchy.
    """

    objects: tuple[str, ...]
    features: tuple[str, ...]
    incidence: Bools

    def __post_init__(self) -> None:
        check_size(len(self.objects), len(self.features))
        if len(np.unique(self.incidence, axis=0)) < 2:
            raise SomchipError(
                f"the context has {counted(len(self.objects), 'object')}, and no two differ in "
                "their features. A hierarchy needs two or more that do."
            )

    @cached_property
    def shared(self) -> Floats:
        """How many features each two objects share, shape (objects, objects)."""
        return np.asarray(self.incidence.astype(float) @ self.incidence.T)

    @cached_property
    def differences(self) -> Floats:
        """The number of features in which each two objects differ, shape (objects, objects)."""
        own = self.shared.diagonal()
        return np.asarray(own[:, None] + own - 2 * self.shared)

    @cached_property
    def kinship(self) -> dict[str, Bools]:
        """Masks of object pairs: ``siblings`` are nearest, ``far`` farthest,
        ``cousins`` between.
        """
        apart = np.where(self.differences > 0, self.differences, np.nan)
        siblings = apart == np.nanmin(apart, axis=1, keepdims=True)
        far = (apart == np.nanmax(apart, axis=1, keepdims=True)) & ~siblings
        return {"siblings": siblings, "cousins": (apart > 0) & ~siblings & ~far, "far": far}

    @cached_property
    def supersets(self) -> Bools:
        """The features that two objects share, shape (supersets, features), the fewest first.

        Empty sets are left out, and so are those that are all the features of some object.
        """
        own = self.shared.diagonal()
        proper = np.triu((self.shared > 0) & (self.shared < np.minimum(own[:, None], own)))
        first, second = np.nonzero(proper)
        seen = {row.tobytes() for row in self.incidence}
        found: list[Bools] = []
        for pair in np.argsort(-self.shared[first, second], kind="stable"):
            common = self.incidence[first[pair]] & self.incidence[second[pair]]
            if common.tobytes() not in seen:
                seen.add(common.tobytes())
                found.append(common)
                if len(found) == MAX_SUPERSETS:
                    break
        return np.array(sorted(found, key=np.sum), bool).reshape(-1, len(self.features))

    @cached_property
    def members(self) -> Bools:
        """Which objects have all the features of each superset, shape (supersets, objects)."""
        return _within(self.supersets, self.incidence)

    @cached_property
    def lowest(self) -> Bools:
        """Which supersets have no other below them: in a tree, the level just above the objects."""
        return np.asarray(_within(self.supersets, self.supersets).sum(axis=1) == 1)

    @property
    def patterns(self) -> Bools:
        """The test patterns: the supersets, and then the objects."""
        return np.concatenate([self.supersets, self.incidence])


def _within(parts: Bools, wholes: Bools) -> Bools:
    """Return whether each part is a subset of each whole, as a mask of shape (parts, wholes)."""
    return np.asarray(parts.astype(float) @ ~wholes.T == 0)


def binary_tree(levels: int = 4) -> Context:
    """Return the context of the thesis's table 6.1, a binary tree.

    Each object is a leaf, and its features are the nodes on its path from the root.
    """
    leaves, nodes = np.arange(1 << levels - 1, 1 << levels), np.arange(1, 1 << levels)
    ancestors = leaves[:, None] >> np.arange(levels)
    return Context(
        objects=tuple(str(number + 1) for number in range(leaves.size)),
        features=tuple(map(str, nodes)),
        incidence=np.asarray((ancestors[:, :, None] == nodes).any(axis=1)),
    )


MAX_CHARACTERS = 1 << 24

_CXT_PRESENT, _CXT_ABSENT = "Xx", "."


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
        return _parse_cxt([line.strip(PADDING) for line in text.split("\n")])
    except SomchipError as error:
        raise SomchipError(f"cannot read '{path}' as a formal context: {error}") from None


def to_cxt(context: Context) -> str:
    """Return a context as the text of a ``.cxt`` file."""
    names = (" ".join(name.split()) or "?" for name in (*context.objects, *context.features))
    rows = ("".join(row) for row in np.where(context.incidence, _CXT_PRESENT[0], _CXT_ABSENT))
    return "\n".join(["B", "", *map(str, context.incidence.shape), "", *names, *rows, ""])


def _parse_cxt(lines: list[str]) -> Context:
    """Return the context in the lines of a Burmeister ``.cxt`` file."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line]
    if not filled or filled[0][1].upper() != "B":
        found = f"starts with {filled[0][1][:20]!r}" if filled else "is empty"
        raise SomchipError(f"it {found}, and a Burmeister file starts with a line that reads B.")
    (objects, features), body = _cxt_counts(filled[1:])
    check_size(objects, features)
    if len(body) != (due := 2 * objects + features):
        raise SomchipError(
            f"{counted(objects, 'object')} and {counted(features, 'feature')} take {due:,} lines "
            f"of names and rows, but there are {len(body):,}. "
            "Correct the counts, and check that no name is blank and the file is whole."
        )
    names = tuple(" ".join(line.split()) for _, line in body[: objects + features])
    rows = [_cxt_row(number, line, features) for number, line in body[objects + features :]]
    return Context(
        names[:objects], names[objects:], np.array(rows, bool).reshape(objects, features)
    )


def _cxt_counts(lines: list[tuple[int, str]]) -> tuple[tuple[int, int], list[tuple[int, str]]]:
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


def _cxt_row(number: int, line: str, features: int) -> list[bool]:
    """Return which features one line of ``X`` and ``.`` marks as present."""
    marks = "".join(line.split())
    if strange := [mark for mark in marks if mark not in _CXT_PRESENT + _CXT_ABSENT]:
        raise SomchipError(
            f"line {number} has {strange[0]!r}. Write X for a feature that the object has, and . "
            "for one that it lacks."
        )
    if len(marks) != features:
        raise SomchipError(
            f"line {number} has {counted(len(marks), 'mark')}, but there are "
            f"{counted(features, 'feature')}. Give one X or . for each."
        )
    return [mark in _CXT_PRESENT for mark in marks]


_PRESENT = ("1", "x", "\N{MULTIPLICATION SIGN}", "\N{CHECK MARK}", "true", "yes", "y")
_ABSENT = ("0", ".", "-", "false", "no", "n")
_MARKS = frozenset((*_PRESENT, *_ABSENT, ""))
#: One and zero as spreadsheets and numpy write them.
_NUMERAL = re.compile(r"^([01])([.,]0*)?(e[-+]?0+)?$")


def read_context(
    path: PathLike, label: str | None, ignore: Sequence[str], dialect: Dialect = UNSTATED
) -> Context:
    """Return the context in a ``.cxt`` file, or in any table of ones and zeros.

    In a table, `label` is the column of the objects' names. By default it is the first column of
    text.
    """
    if Path(path).suffix.lower() == ".cxt":
        if label is not None or ignore:
            raise SomchipError(f"'{path}' has no columns for --label or --ignore. Leave them out.")
        dialect.refuse(str(path), "in Burmeister's format", "delimiter", "decimal", "header")
        return read_cxt(expanded(path))
    sheet = open_table(path, Expected(dialect, several=True))
    if not isinstance(sheet, Sheet):
        raise SomchipError(f"'{path}' is a run's copy of a table. Give the file it was read from.")
    sheet = _under_numerals(sheet) if dialect.header is None else sheet

    named = None if label is None else sheet.find(label, "--label")
    left_out = {named, *(sheet.find(column, "--ignore") for column in ignore)}
    columns = [index for index in range(len(sheet.names)) if index not in left_out]
    texts = [index for index in columns if _holds_names(sheet, index)]
    features = [index for index in columns if index not in texts]
    if named is None and texts:
        named = texts.pop(0)
    if not features:
        raise SomchipError(
            f"{quoted(sheet.source)} has no column of 1 and 0, or of X and blanks. If it is in "
            "Burmeister's format, give it a name that ends in .cxt."
        )
    for note in sheet.notes:
        warn(f"{sheet.source}: {note}")
    if texts:
        warn(f"left out {listed([sheet.names[i] for i in texts])} of {sheet.source}: it is text.")
    check_size(len(sheet.lines), len(features))
    numbers = (str(row + 1) for row in range(len(sheet.lines)))
    # macOS stores accents apart from their letters.
    names = numbers if named is None else sheet.texts(named)
    objects = np.array([normalize("NFC", name) for name in names], object)
    incidence = _incidence(sheet, features)
    if (bare := (objects == "") & ~incidence.any(axis=1)).any():
        warn(f"left out {sheet.where(bare)} of {sheet.source}: no name, and no feature.")
    return Context(tuple(objects[~bare]), tuple(sheet.names[i] for i in features), incidence[~bare])


def _cells(sheet: Sheet, index: int) -> list[str]:
    """Return a column's cells in lower case, with numerals such as ``1.0`` as ``1`` or ``0``."""
    return [_NUMERAL.sub(r"\1", cell.lower()) for cell in sheet.texts(index)]


def _under_numerals(sheet: Sheet) -> Sheet:
    """Return the sheet with its first row as the header, if that row names features 1, 2, 3 ...

    Otherwise the sheet is returned unchanged.
    """
    first = [sheet.texts(index)[0] for index in range(len(sheet.names))]
    if sheet.header or len(sheet.lines) < 2 or len(set(first)) < len(first):
        return sheet
    if sum(cell.lower() not in _MARKS for cell in first) <= max(2, len(first) / 2):
        return sheet
    rest = [column[1:] for column in sheet.columns]
    return replace(sheet, header=first, columns=rest, lines=sheet.lines[1:])


def _holds_names(sheet: Sheet, index: int) -> bool:
    """Return whether a column is mostly words, or is the first column and numbers the rows."""
    cells = _cells(sheet, index)
    words = sum(not (cell in _MARKS or is_number(cell) or is_missing(cell)) for cell in cells)
    counts = index == 0 and len(set(cells)) == len(cells) and not _MARKS.issuperset(cells)
    return counts or words > len(cells) / 2


def _incidence(sheet: Sheet, features: list[int]) -> Bools:
    """Return which object has which feature, of the shape (objects, features)."""
    cells = np.array([_cells(sheet, index) for index in features], object).T
    present, absent, blank = (np.isin(cells, marks) for marks in (_PRESENT, _ABSENT, [""]))
    # Where absence is written out, a blank is a value that is not known.
    strange = ~(present | (absent if absent.any() else blank))
    if strange.any():
        bad = np.flatnonzero(strange.any(axis=0))
        rows, index = strange[:, bad[0]], features[bad[0]]
        ignoring = " ".join(f"--ignore {features[column] + 1}" for column in bad[:12])
        raise SomchipError(
            f"{sheet.source}, {sheet.where(rows)}: column {quoted(sheet.names[index])} has "
            f"{quoted(sheet.texts(index)[int(rows.argmax())])}, but a feature is either there "
            f"(1, X, yes) or not (0, no). Correct it, or add {ignoring}."
        )
    return present
