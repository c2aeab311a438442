"""Filling the pages in ``templates``. All that goes into one is escaped, so text stays text."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from somchip.hwmodel.errors import counted
from somchip.report.style import ACCENT, WARM
from somchip.tables.cells import printable

_LONGEST_TEXT = 4000


def _shown(value: object) -> object:
    """Make plain text printable and of bounded length. Return any other value unchanged."""
    plain = isinstance(value, str) and not isinstance(value, Markup)
    return printable(str(value), _LONGEST_TEXT) if plain else value


def _data_url(picture: bytes) -> Markup:
    kind = "png" if picture.startswith(b"\x89PNG") else "svg+xml"
    return Markup(f"data:image/{kind};base64,{base64.b64encode(picture).decode()}")


_PAGES = Environment(
    loader=PackageLoader("somchip.report"),
    autoescape=True,
    finalize=_shown,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_PAGES.globals.update(ACCENT=ACCENT, WARM=WARM)
_PAGES.filters.update(
    {
        "as": lambda value, form: "-" if value is None else format(value, form),
        "counted": counted,
        "data_url": _data_url,
    }
)


def render(template: str, **values: object) -> bytes:
    """Fill in a template, and return the page as UTF-8."""
    return _PAGES.get_template(template).render(values).encode()
