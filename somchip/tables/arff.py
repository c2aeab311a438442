"""Weka's ARFF, dense or sparse."""

import re
from collections.abc import Callable, Iterator

from somchip.formats.delimited import PADDING, trimmed
from somchip.hwmodel.errors import SomchipError
from somchip.tables.cells import Decimals, quoted
from somchip.tables.sheet import Sheet, check_size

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
    names, zeros = _attributes(source, numbered)
    check_width(len(names))
    numbers, rows, weighted = [], [], False
    for number, line in numbered:
        tokens = _tokens(line)
        if len(tokens) > 3 and tokens[-3::2] == ["{", "}"]:
            tokens, weighted = tokens[:-3], True
        if not tokens:
            continue
        try:
            rows.append(_sparse(tokens, zeros) if tokens[0] == "{" else _dense(tokens, line, zeros))
        except SomchipError as error:
            raise SomchipError(f"{source}, line {number}: {error}") from None
        numbers.append(number)
        check_size(source, len(rows), len(names))
    notes = ("Its rows have weights, which are not used.",) * weighted
    columns = list(zip(*rows, strict=True))
    return Sheet(source, names, columns, numbers, "line", notes, Decimals(shown="."))


def _attributes(source: str, lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    """Return each attribute's name, and the value that it has when a sparse row leaves it out."""
    names, zeros = [], []
    for number, line in lines:
        keyword, *rest = _tokens(line) or [""]
        if keyword.lower() == "@data":
            break
        if keyword.lower() != "@attribute" or not rest:
            continue
        kind = rest[1].lower() if len(rest) > 1 else ""
        if kind == "relational":
            raise SomchipError(
                f"{source}, line {number}: attribute {quoted(_text(rest[0]))} is a table within "
                "the table. Flatten it in Weka first."
            )
        names.append(_text(rest[0]))
        zeros.append(_text(rest[2]) if kind == "{" and rest[2:] else "0" * (kind != "string"))
    return names, zeros


def _tokens(line: str) -> list[str]:
    """Return the words, quoted strings and braces of an ARFF line, without its comment."""
    tokens = _TOKEN.findall(line.strip(PADDING))
    return tokens[:-1] if tokens and tokens[-1].startswith("%") else tokens


def _text(token: str) -> str:
    """Return an ARFF token without its quotes and escapes."""
    if not token.startswith(("'", '"')) or len(token) < 2 or token[0] != token[-1]:
        return token
    return _ESCAPE.sub(
        lambda m: chr(int(m[1], 8)) if m[1][0] in "01234567" else _CONTROLS.get(m[1], m[1]),
        token[1:-1],
    ).strip(PADDING)


def _dense(tokens: list[str], line: str, zeros: list[str]) -> list[str]:
    """Return the cells of a dense ARFF row."""
    if len(tokens) == len(zeros) and "'" not in tokens and '"' not in tokens:
        return list(map(_text, tokens))
    # Weka refuses empty cells, and spaces outside quotes, but other programs write them.
    cells = [cell.strip(PADDING) for cell in line.split(",")]
    cells = cells[: max(len(trimmed(cells)), len(zeros))]
    opened = any(cell.startswith(("'", '"')) and _text(cell) == cell for cell in cells)
    if len(cells) != len(zeros) or opened:
        raise SomchipError(
            "a quote opens here and is not closed. Close it, or remove it."
            if opened and ("'" in tokens or '"' in tokens)
            else f"this row has {len(tokens)} values, but {len(zeros)} attributes are declared."
        )
    return [_text(cell) for cell in (*cells[:-1], cells[-1].partition(" %")[0].strip())]


def _sparse(tokens: list[str], zeros: list[str]) -> list[str]:
    """Return the cells of a sparse ARFF row, filling the gaps from `zeros`."""
    cells, places = zeros.copy(), tokens[1:-1:2]
    known = all(p.isdecimal() and len(p) < 10 and int(p) < len(cells) for p in places)
    if tokens[-1] != "}" or len(tokens) % 2 or not known:
        raise SomchipError(
            f"a sparse row is pairs of an index from 0 to {len(cells) - 1} and a value, in braces."
        )
    for place, token in zip(places, tokens[2::2], strict=True):
        cells[int(place)] = _text(token)
    return cells
