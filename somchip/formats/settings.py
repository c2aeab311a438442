"""Dotted keys, as ``--set`` gives them, and which record each belongs to."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from somchip.formats.document import Document
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.records import Record


def with_settings(
    document: Document, record: type[Record], settings: Mapping[str, object] | None
) -> tuple[Document, Mapping[str, object]]:
    """Apply the settings that are a record's own, and hand back those for the board."""
    for_board = {}
    for key, value in (settings or {}).items():
        check_setting(key, value, record, Board)
        if key.partition(".")[0] in record.model_fields:
            document = document.with_setting(key, value)
        else:
            for_board[key] = value
    return document, for_board


def check_setting(key: str, value: object, *records: type[Record]) -> None:
    """Refuse a key that belongs to none of the records, and offer the nearest."""
    if all(key.partition(".")[0] not in record.model_fields for record in records):
        known = [dotted for record in records for dotted in _dotted_keys(record)]
        same_end = [f"'{dotted}'" for dotted in known if dotted.endswith(f".{key}")]
        hint = f"Did you mean {' or '.join(same_end)}?" if same_end else suggest(key, known)
        raise SomchipError(f"--set {key}={value}: unknown key. {hint}")


def _dotted_keys(record: type[Record]) -> Iterator[str]:
    for name, field in record.model_fields.items():
        options: tuple[Any, ...] = (field.annotation, *get_args(field.annotation)[:1])
        inner = [kind for kind in options if isinstance(kind, type(Record))]
        yield from (f"{name}.{key}" for key in _dotted_keys(inner[0])) if inner else (name,)
