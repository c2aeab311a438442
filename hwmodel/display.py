"""Short displays of results, at Python's prompt and in Jupyter.

A result holds large arrays, so the `repr` that a dataclass would get runs to many pages.
"""

from collections.abc import Mapping
from html import escape
from typing import Any, ClassVar

_LONGEST_TEXT, _MOST_ROWS = 70, 40


class Displayed:
    """Gives a result a one-line `repr` and a table in Jupyter, both made from its `summary`.

    Attributes:
        headline: The keys of the summary that the `repr` shows, and that lead the table.
    """

    headline: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        # A dataclass makes a `repr` unless the class itself has one. Inheriting is not enough.
        cls.__repr__ = Displayed.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        facts = self._shown()
        shown = ", ".join(f"{key}={facts[key]}" for key in self.headline if key in facts)
        return f"<{type(self).__name__} {shown}>"

    def _repr_html_(self) -> str:
        facts = self._shown()
        keys = list(dict.fromkeys([*(key for key in self.headline if key in facts), *facts]))
        rows = (
            f"<tr><th>{escape(k)}</th><td>{escape(facts[k])}</td></tr>" for k in keys[:_MOST_ROWS]
        )
        return f"<table><caption>{type(self).__name__}</caption>{''.join(rows)}</table>"

    def _facts(self) -> Mapping[str, Any]:
        """Return the values to show by name. A class that has no `summary` overrides this."""
        return dict(self.summary())  # type: ignore[attr-defined]

    def _shown(self) -> dict[str, str]:
        """Return as text those facts that fit on a line. A mapping's get dotted keys."""
        flat: dict[str, Any] = {}
        for key, value in self._facts().items():
            inner = value.items() if isinstance(value, Mapping) else ()
            flat |= {key: value} | {f"{key}.{name}": each for name, each in inner}
        texts = {key: _as_text(value) for key, value in flat.items()}
        return {key: text for key, text in texts.items() if text}


def _as_text(value: Any) -> str:
    """Return a number, a short text or a short list of these as text, and anything else as ''."""
    text = ""
    if isinstance(value, float):
        text = f"{value:.4g}"
    elif isinstance(value, int | str):
        text = repr(value)
    elif isinstance(value, list | tuple) and 0 < len(value) <= 12 and all(map(_as_text, value)):
        text = f"[{', '.join(map(_as_text, value))}]"
    return text if len(text) <= _LONGEST_TEXT else ""
