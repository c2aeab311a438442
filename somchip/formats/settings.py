"""Dotted keys, as ``--set`` gives them, and which record each belongs to."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from somchip.formats.document import Document, given
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.records import Record

Settings = Mapping[str, object]


def split_settings(settings: Settings | None, *, named: bool = True) -> tuple[Settings, Settings]:
    """Return the settings that are not the board's, and then those that are.

    If the other record is `named`, as a spec is, the key ``name`` belongs to it and not to the
    board.
    """
    settings, keys = settings or {}, Board.model_fields.keys() - ({"name"} if named else set())
    for_board = {key: value for key, value in settings.items() if key.partition(".")[0] in keys}
    return {key: value for key, value in settings.items() if key not in for_board}, for_board


def with_settings(document: Document, settings: Settings, *records: type[Record]) -> Document:
    """Return the document with dotted keys changed. Each must be a key of one of any `records`."""
    for key, value in settings.items():
        if records:
            _check_setting(key, value, *records)
        document = document.with_setting(key, value)
    return document


def refuse_both(option: str, key: str, settings: Settings) -> None:
    """Refuse a setting that contradicts `option`, which sets the dotted `key` too."""
    for other, value in settings.items():
        if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
            place = given(other, value).place
            raise SomchipError(f"{option} and {place} contradict each other. Leave out one.")


def _check_setting(key: str, value: object, *records: type[Record]) -> None:
    if all(key.partition(".")[0] not in record.model_fields for record in records):
        known = [dotted for record in records for dotted in _dotted_keys(record)]
        same_end = [f"'{dotted}'" for dotted in known if dotted.endswith(f".{key}")]
        hint = f"Did you mean {' or '.join(same_end)}?" if same_end else suggest(key, known)
        raise SomchipError(f"{given(key, value).place}: unknown key. {hint}")


def _dotted_keys(record: type[Record]) -> Iterator[str]:
    """Yield every key of a record and of the records inside it, such as ``mismatch.scale``."""
    for name, field in record.model_fields.items():
        options: tuple[Any, ...] = (field.annotation, *get_args(field.annotation)[:1])
        inner = [kind for kind in options if isinstance(kind, type(Record))]
        yield from (f"{name}.{key}" for key in _dotted_keys(inner[0])) if inner else (name,)
