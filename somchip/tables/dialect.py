"""What a user says of how a table is written, to overrule what the reader would find."""

from dataclasses import dataclass
from numbers import Integral

from somchip.hwmodel.errors import SomchipError
from somchip.tables.cells import Mark, quoted

#: Whether a table has a header, as a bool or as ``yes`` or ``no``; or the number of its line.
Header = bool | int | str

#: A character that no table holds, so that it divides nothing.
NO_DELIMITER = "\x1f"
DELIMITERS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}

_DELIMITERS = {**DELIMITERS, "none": NO_DELIMITER, "\\t": "\t", "pipe": "|", "colon": ":"}
_DELIMITERS |= dict.fromkeys(("whitespace", "\\s", "\\s+"), " ")
_MARKS: dict[str, Mark] = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_ANSWERS = {"yes": True, "true": True, "no": False, "none": False, "false": False, "auto": None}


class TwoReadingsError(SomchipError):
    """A table can be read in two ways, and only the user knows which is right."""


@dataclass(frozen=True)
class Dialect:
    """The user's ``--delimiter``, ``--decimal`` and ``--header``, which overrule what is detected.

    Each is None unless it was given. `header` says whether there is one, or gives its line.
    """

    delimiter: str | None = None
    decimal: Mark | None = None
    header: bool | int | None = None

    @classmethod
    def of(cls, delimiter: str | None, decimal: str | None, header: Header | None) -> "Dialect":
        """Return the dialect for the options as typed, which may be words such as ``tab``."""
        return cls(_delimiter(delimiter), _decimal(decimal), _header(header))

    def refuse(self, source: str, kind: str, *parts: str) -> None:
        """Refuse any of the named options that was given, because this `kind` of data has no use
        for it.
        """
        if given := [f"--{part}" for part in parts if getattr(self, part)]:
            raise SomchipError(f"{quoted(source)} is {kind}. Leave out {' and '.join(given)}.")


UNSTATED = Dialect()


@dataclass(frozen=True)
class Expected:
    """What the caller knows of a table before it is opened.

    Attributes:
        several: Whether it must have more than one column.
        features: The features of the trained map that its rows are for. Then every row is
            kept, even an empty one, since each gets an answer.
        label: The column whose spelling will be needed, where 0 is the last. Knowing it saves
            reading the file again.
    """

    dialect: Dialect = UNSTATED
    several: bool = False
    features: tuple[str, ...] = ()
    label: str | int | None = None


def _delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    word = str(given).lower()
    found = _DELIMITERS.get(word) or _DELIMITERS.get(word.removesuffix("s"), str(given))
    if len(found) != 1 or found.isdigit() or found in '"\r\n\0':
        raise SomchipError(
            f"--delimiter {quoted(str(given))}: give one character that is no digit or quote, or "
            f"one of {', '.join(DELIMITERS)} and none."
        )
    return found


def _decimal(given: str | None) -> Mark | None:
    if given is not None and str(given).lower() not in _MARKS:
        raise SomchipError(f"--decimal {quoted(str(given))}: give point or comma.")
    return _MARKS.get(str(given).lower())


def _header(given: Header | None) -> bool | int | None:
    if given is None:
        return None
    if (word := str(given).strip().lower()) in _ANSWERS:
        return _ANSWERS[word]
    # 0 is the first line to pandas, and no header to others.
    if isinstance(given, str | Integral) and word.isdecimal() and len(word) < 12 and int(word):
        return int(word)
    raise SomchipError(
        f"--header {quoted(str(given))}: give yes, no, or the number of its line, counted from 1."
    )
