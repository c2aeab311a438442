"""YAML text as nested data, within limits, with the line that each key is on.

Scalars stay text until a record gives them a type. YAML's own guesses would turn a population
called ``no`` into false and ``010`` into 8.
"""

from collections.abc import Iterator
from typing import Any

import yaml

from somchip.hwmodel.errors import KeyPath, SomchipError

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
        return f"{self._origin}, line {mark.line + 1}" if mark and self._lines else self._origin

    def _value(self, node: yaml.Node, path: KeyPath) -> Any:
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
