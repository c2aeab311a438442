"""pydantic's complaints about a record, in our words and as our error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from somchip.hwmodel.errors import BadKeyError, KeyPath, SomchipError

_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list",
    "dict": "keys with values",
    "model": "keys with values",
}


class InvalidRecordError(ValidationError, SomchipError):
    """A record's bad argument. Programs may catch it as pydantic's error or as ours."""

    def __str__(self) -> str:
        path, reason = explain(self)
        return f"{self.title}, key '{dotted(path)}': {reason}" if path else reason


@contextmanager
def as_our_error() -> Iterator[None]:
    """Turn pydantic's error into one that is also a `SomchipError`."""
    try:
        yield
    except ValidationError as error:
        details: Any = error.errors()
        raise InvalidRecordError.from_exception_data(error.title, details) from None


def dotted(path: KeyPath) -> str:
    """Return a key's path as messages name it, such as ``projections[0].weight``."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")


def explain(failure: ValidationError) -> tuple[KeyPath, str]:
    """Return the path of the first wrong key in a pydantic error, and the reason in plain words."""
    error = failure.errors()[0]
    path = tuple(part for part in error["loc"] if part != "[key]")
    cause, found = error.get("ctx", {}).get("error"), error["input"]
    if isinstance(cause, SomchipError):
        return (*path, *(cause.path if isinstance(cause, BadKeyError) else ())), str(cause)
    if error["type"] == "missing":
        return path, "this is missing, and has no default."
    shown = {dict: "keys with values", list: "a list", type(None): "nothing"}.get(
        type(found), f"'{found}'"
    )
    if expected := _EXPECTED.get(error["type"].partition("_")[0]):
        return path, f"expected {expected}, but found {shown}."
    wanted = error["msg"].removeprefix("Input ").replace(" after validation", "")
    return path, f"found {shown}; it {wanted}." if wanted.startswith("should") else f"{wanted}."
