"""YAML files and ``--set`` settings, as documents that remember where each key was written.

A `Document` can be merged with others and changed key by key. When it is finally validated as a
record, an error points to the file and line, or the option, that caused it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

import yaml
from pydantic import ValidationError

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import KeyPath, SomchipError, suggest
from somchip.hwmodel.records import R, Record, dotted, explain
from somchip.io.files import check_version, open_text, report_guess

MAX_VALUES = 200_000
MAX_DEPTH = 32

_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"


class YamlReader:
    """Turns YAML text into nested data, notes each key's line, and limits what aliases expand to.

    Scalars stay text until a record gives them a type. YAML's own guesses would turn a population
    called ``no`` into false, and ``010`` into 8.

    Attributes:
        places: Where each key was written: `origin`, and with `lines` the line too.
    """

    def __init__(self, origin: str, *, lines: bool) -> None:
        self.places: dict[KeyPath, str] = {}
        self._origin, self._lines, self._values = origin, lines, 0

    def read(self, text: str) -> Any:
        """Return the data of the one document in the text, or None if the text is empty."""
        # Editors and web pages slip these in, and nobody can see them.
        text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "").rstrip("\x1a")
        text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
        try:
            self._check_extent(text)
            documents = [self._value(node, ()) for node in yaml.compose_all(text, yaml.SafeLoader)]
        except yaml.MarkedYAMLError as error:
            hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
            place = self._place(error.problem_mark)
            raise SomchipError(f"{place}: not valid YAML: {error.problem}.{hint}") from None
        except SomchipError:
            raise
        except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two, of escapes
            raise SomchipError(f"{self._origin}: not valid YAML: {error}") from None
        except RecursionError:
            raise SomchipError(
                f"{self._origin}: nested over {MAX_DEPTH} deep, the limit."
            ) from None
        filled = [document for document in documents if document is not None]
        if len(filled) > 1:
            raise SomchipError(f"{self._origin} holds {len(filled)} YAML documents. Keep one.")
        return filled[0] if filled else None

    def _check_extent(self, text: str) -> None:
        """Refuse a text that is too long or too deep, using the fast parser.

        The parser that gives the best messages, which is used afterwards, is slow.
        """
        # What a node counts at each level: a key and its value make one.
        shares, values = [1.0], 0.0
        for event in _quick_events(text):
            values += shares[-1] * isinstance(event, yaml.NodeEvent)
            if isinstance(event, yaml.CollectionStartEvent):
                shares.append(0.5 if isinstance(event, yaml.MappingStartEvent) else 1)
            elif isinstance(event, yaml.CollectionEndEvent):
                shares.pop()
            if len(shares) > MAX_DEPTH + 2:
                raise RecursionError
            if values > MAX_VALUES:
                raise SomchipError(
                    f"{self._origin} has over {MAX_VALUES:,} values, the limit for YAML. "
                    "Put large matrices in .npy or .csv files."
                )

    def _place(self, mark: Any) -> str:
        """Return the origin, followed by the mark's line if lines are reported."""
        return f"{self._origin}, line {mark.line + 1}" if mark and self._lines else self._origin

    def _value(self, node: yaml.Node, path: KeyPath) -> Any:
        """Return a YAML node as plain dicts, lists and scalars, noting the place of each part."""
        self._values += 1
        if self._values > MAX_VALUES or len(path) > MAX_DEPTH:
            raise SomchipError(
                f"{self._place(node.start_mark)}: with its aliases expanded, the file is past "
                f"the limit of {MAX_VALUES:,} values nested {MAX_DEPTH} deep."
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            for number, item in enumerate(node.value):
                self.places[(*path, number)] = self._place(item.start_mark)
            return [self._value(item, (*path, number)) for number, item in enumerate(node.value)]
        return None if node.tag == _NULL else node.value

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        """Return a YAML mapping as a dict, with the keys that ``<<`` merges into it."""
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].tag != _MERGE):
            place = self._place(key.start_mark)
            if key.tag == _MERGE:
                for base in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(base, yaml.MappingNode):
                        raise SomchipError(f"{place}: '<<' must be given keys with values.")
                    inherited = self._value(base, path) | inherited
            elif not isinstance(key, yaml.ScalarNode):
                raise SomchipError(f"{place}: a key must be a plain name.")
            elif key.value in own:
                raise SomchipError(f"{place}: key '{key.value}' is given twice. Keep one.")
            else:
                self.places[(*path, key.value)] = place
                own[key.value] = self._value(value, (*path, key.value))
        return inherited | own


def _quick_events(text: str) -> Iterator[yaml.Event]:
    """Yield the parser's events up to the first fault in the text, from libyaml if it is there."""
    try:
        yield from yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # libyaml reads ahead, and has a limit of its own
            raise RecursionError from None


FORMAT = 1
MAX_CHARACTERS = 1 << 20

#: The place of a key that the user never wrote, and that messages therefore do not name.
UNWRITTEN = ""


class OptionValue(NamedTuple):
    """A setting's value that came from another option than ``--set``, such as ``--steps 5``.

    `place` is the option as the user typed it, for messages.
    """

    value: object
    place: str


def option_value(key: str, value: object) -> OptionValue:
    """Return a setting's value together with the option that the user typed for it."""
    return value if isinstance(value, OptionValue) else OptionValue(value, f"--set {key}={value}")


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
        value, place = option_value(key, value)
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
        path = self._as_written(path)
        below = [known for known in self.places if path and known[: len(path)] == path]
        above = [path[:length] for length in range(len(path), -1, -1)]
        known = next(key for key in (path, *below, *above) if key in self.places)
        if self.places[known] == UNWRITTEN:
            return SomchipError(message)
        about = f", key '{dotted(path)}'" if path else ""
        return SomchipError(f"{self.places[known]}{about}: {message}")

    def _as_written(self, path: KeyPath) -> KeyPath:
        """Return a path without the indices of lists that the user wrote as a single value."""
        written: list[str | int] = []
        inside: Any = self.data
        for part in path:
            if isinstance(inside, list | tuple):
                inside = inside[part] if isinstance(part, int) and part < len(inside) else None
            elif isinstance(part, int) and isinstance(inside, dict | str | int | float):
                continue
            else:
                inside = inside.get(part) if isinstance(inside, dict) else None
            written.append(part)
        return tuple(written)

    def validate(self, kind: type[R], board: Board | None = None) -> R:
        """Return the record that the document describes. Its biases must be in `board`'s ranges."""
        try:
            return kind.model_validate(self.data, context=board)
        except ValidationError as error:
            raise self.error(*explain(error)) from None


def read_document(path: Path) -> Document:
    """Return a YAML file of keys and values as a document.

    Its ``format`` is checked and removed.
    """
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
    """Return whether merging the changes replaces the value at a path, so that its
    place is stale.
    """
    for part in path:
        if not isinstance(changes, dict):
            return True
        if part not in changes:
            return False
        inside = dict(enumerate(base)) if isinstance(base, list | tuple) else base
        base, changes = inside.get(part) if isinstance(inside, dict) else None, changes[part]
    return not (isinstance(changes, dict) and isinstance(base, dict | list | tuple))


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
    """Return the document with dotted keys changed. With `records`, each key must belong to one."""
    for key, value in settings.items():
        if records:
            _check_setting(key, value, *records)
        document = document.with_setting(key, value)
    return document


def refuse_both(option: str, key: str, settings: Settings) -> None:
    """Refuse a setting that contradicts `option`, which sets the dotted `key` too."""
    for other, value in settings.items():
        if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
            place = option_value(other, value).place
            raise SomchipError(f"{option} and {place} contradict each other. Leave out one.")


def _check_setting(key: str, value: object, *records: type[Record]) -> None:
    if all(key.partition(".")[0] not in record.model_fields for record in records):
        known = [dotted for record in records for dotted in _dotted_keys(record)]
        same_end = [f"'{dotted}'" for dotted in known if dotted.endswith(f".{key}")]
        hint = f"Did you mean {' or '.join(same_end)}?" if same_end else suggest(key, known)
        raise SomchipError(f"{option_value(key, value).place}: unknown key. {hint}")


def _dotted_keys(record: type[Record]) -> Iterator[str]:
    """Yield every key of a record and of the records inside it, such as ``mismatch.scale``."""
    for name, field in record.model_fields.items():
        options: tuple[Any, ...] = (field.annotation, *get_args(field.annotation)[:1])
        inner = [kind for kind in options if isinstance(kind, type(Record))]
        yield from (f"{name}.{key}" for key in _dotted_keys(inner[0])) if inner else (name,)
