"""`Record`, the base of all immutable settings that can be read from a file.

Records are pydantic models. This module also rewords pydantic's errors as `SomchipError`s, and
names the array types that are used throughout somchip.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetPydanticSchema,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from somchip.hwmodel.errors import BadKeyError, KeyPath, SomchipError, suggest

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


Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]

Share = Annotated[float, Field(ge=0, le=1)]

R = TypeVar("R", bound="Record")


if TYPE_CHECKING:
    _Base = BaseModel
else:
    # Not in __init__: pydantic would call that for inner records too, and lose their context.
    class _Checking(type(BaseModel)):
        def __call__(cls, /, *arguments, **keys):
            with as_our_error():
                return super().__call__(*arguments, **keys)

    class _Base(BaseModel, metaclass=_Checking):
        model_config = ConfigDict(defer_build=True)


class Record(_Base):
    """The base of all settings read from files: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys and key not in cls.model_fields:
                    raise BadKeyError(f"unknown key. {suggest(str(key), keys)}", (key,))
        return data

    def replace(self: R, **changes: Any) -> R:
        """Return a validated copy with some fields changed."""
        with as_our_error():
            return self.model_validate({**dict(self), **changes})


def as_list(given: Any) -> Any:
    """Return a list or an array as it is, and wrap a single value in a list."""
    return given if isinstance(given, list | tuple | np.ndarray) else [given]


def one_or_each(number: Any) -> Any:
    """Return a pydantic annotation for a key that takes one number, or one for each member."""

    @cache
    def adapter(many: bool) -> TypeAdapter[Any]:
        """Return the validator of a tuple of numbers if `many`, or else of one number."""
        kind: Any = Annotated[tuple[number, ...], Field(min_length=1)] if many else number
        return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))

    def check(given: Any, info: ValidationInfo) -> Any:
        """Return the validated number, or tuple of numbers."""
        many = isinstance(given, list | tuple) or np.ndim(given) > 0
        return adapter(many).validate_python(given, context=info.context)

    return GetPydanticSchema(lambda *_: core_schema.with_info_plain_validator_function(check))


OneOrMoreNumbers = Annotated[float | tuple[float, ...], one_or_each(float)]


def optional(default: object, **limits: Any) -> Any:
    """Return a field that is not written to files while it has its default.

    Adding such a field leaves stored files and their digests as they were.
    """
    return Field(default=default, exclude_if=lambda value: value == default, **limits)
