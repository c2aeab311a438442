"""YAML documents that remember where each key came from, so that errors can point there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import yaml
from pydantic import ValidationError

from somchip.formats.files import check_version, open_text, report_guess
from somchip.formats.yaml_text import YamlReader
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import KeyPath, SomchipError
from somchip.hwmodel.invalid import dotted, explain
from somchip.hwmodel.records import R, Record

FORMAT = 1
MAX_CHARACTERS = 1 << 20

#: The place of a key that the user never wrote, and that messages therefore do not name.
UNWRITTEN = ""


class Given(NamedTuple):
    """A setting's value that came from another option than ``--set``, such as ``--steps 5``."""

    value: object
    place: str


def given(key: str, value: object) -> Given:
    """Return a setting's value together with the option that the user typed for it."""
    return value if isinstance(value, Given) else Given(value, f"--set {key}={value}")


@dataclass(frozen=True)
class Document:
    """Nested data, and the place (such as a file and line) where each key was written."""

    data: dict[str, Any]
    places: dict[KeyPath, str]

    @classmethod
    def of(cls, record: Record, place: str) -> "Document":
        """Return a record's keys as a document, so that they can be changed and validated again."""
        return cls(record.model_dump(by_alias=True), {(): place})

    def with_setting(self, key: str, value: object) -> "Document":
        """Return a copy with one dotted key changed. A value that is text is read as YAML."""
        value, place = given(key, value)
        if isinstance(value, str):
            value = YamlReader(place, lines=False).read(value)
        path: KeyPath = ()
        inside: Any = self.data
        for part in key.split("."):
            if isinstance(inside, list | tuple):
                if not (part.isdecimal() and int(part) < len(inside)):
                    raise SomchipError(
                        f"{place}: '{part}' must count into a list of {len(inside)}."
                    )
                path, inside = (*path, int(part)), inside[int(part)]
            else:
                path, inside = (*path, part), inside.get(part) if isinstance(inside, dict) else None
        for step in reversed(path):
            value = {step: value}
        return self.updated(Document(cast(dict[str, Any], value), {path: place}))

    def updated(self, changes: "Document") -> "Document":
        """Return a copy with another document's keys laid over it.

        Mappings are merged, and every other value is replaced.
        """
        kept = {
            path: place
            for path, place in self.places.items()
            if not _replaces(self.data, changes.data, path)
        }
        return Document(_merged(self.data, changes.data), kept | changes.places)

    def inside(self, *path: str) -> "Document":
        """Return the mapping under a path of keys as a document. It is empty if a key is absent."""
        data = self.data
        for depth, key in enumerate(path, 1):
            if not isinstance(data := data.get(key) or {}, dict):
                raise self.error(path[:depth], "expected keys with values.")
        below = {key: place for key, place in self.places.items() if key[: len(path)] == path}
        return Document(data, {key[len(path) :]: below[key] for key in below if key != path})

    def without(self, *keys: str) -> "Document":
        """Return a copy without the given top-level keys."""
        return Document({k: v for k, v in self.data.items() if k not in keys}, self.places)

    def error(self, path: KeyPath, message: str) -> SomchipError:
        """Return an error whose message starts with the key and the place where it was written."""
        below = [known for known in self.places if path and known[: len(path)] == path]
        above = [path[:length] for length in range(len(path), -1, -1)]
        known = next(key for key in (path, *below, *above) if key in self.places)
        if self.places[known] == UNWRITTEN:
            return SomchipError(message)
        about = f", key '{dotted(path)}'" if path else ""
        return SomchipError(f"{self.places[known]}{about}: {message}")

    def validate(self, kind: type[R], board: Board | None = None) -> R:
        """Return the record that the document describes. Its biases must be in `board`'s ranges."""
        try:
            return kind.model_validate(self.data, context=board)
        except ValidationError as error:
            raise self.error(*explain(error)) from None


def read_document(path: Path) -> Document:
    """Return a YAML file of keys and values as a document. Its ``format`` is checked and removed."""
    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise SomchipError(
            f"'{path}' has over {MAX_CHARACTERS:,} characters, the limit for YAML. "
            "Put large matrices in .npy or .csv files."
        )
    reader = YamlReader(str(path), lines=True)
    data = reader.read(text)
    if not isinstance(data, dict):
        found = "is empty" if data is None else "does not hold keys with values"
        raise SomchipError(f"'{path}' {found}. 'somchip show ring' prints an example.")
    report_guess(stream, str(data))
    document = Document(data, reader.places | {(): str(path)})
    try:
        check_version(data.get("format", FORMAT), FORMAT)
    except SomchipError as error:
        raise document.error(("format",), str(error)) from None
    return document.without("format")


def to_yaml(record: Record) -> str:
    """Return a record as YAML text that `read_document` can read back."""
    return dump(record.model_dump(mode="json", by_alias=True, exclude_none=True))


def dump(keys: dict[str, Any]) -> str:
    """Return plain data as YAML text, with the format version as its first key."""
    data = {"format": FORMAT, **keys}
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


class _Dumper(yaml.SafeDumper):
    """A YAML writer that writes multi-line text as a block, and not with escapes."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def _merged(base: Any, changes: Any) -> Any:
    """Return nested data with changes applied. Integer keys in the changes index a list."""
    if not isinstance(changes, dict):
        return changes
    if isinstance(base, list | tuple) and all(isinstance(key, int) for key in changes):
        return list(_merged(dict(enumerate(base)), changes).values())
    kept = base if isinstance(base, dict) else {}
    return kept | {key: _merged(kept.get(key), value) for key, value in changes.items()}


def _replaces(base: Any, changes: Any, path: KeyPath) -> bool:
    """Return whether merging the changes replaces the value at a path, so that its place is stale."""
    for part in path:
        if not isinstance(changes, dict):
            return True
        if part not in changes:
            return False
        inside = dict(enumerate(base)) if isinstance(base, list | tuple) else base
        base, changes = inside.get(part) if isinstance(inside, dict) else None, changes[part]
    return not (isinstance(changes, dict) and isinstance(base, dict | list | tuple))
