"""A report: one HTML file with its pictures inside it, no script, and nothing to fetch.

Every part is made by a function here that escapes what it is given, so users' text stays text.
"""

import base64
from collections.abc import Iterable, Sequence

from markupsafe import Markup

from somchip.tables.cells import printable

FORMAT = 1
_LONGEST_TEXT = 4000

_PAGE = Markup("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="generator" content="somchip, report format {format}">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{body}
<footer>Made by somchip. The chips are simulated; nothing here ran on silicon.</footer>
</main>
</body>
</html>
""")
_STYLE = Markup("""
body { margin: 0; background: #fff; color: #22303c; font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 62rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; }
h1, p, li, figcaption { overflow-wrap: anywhere; }
h1 { font-size: 1.8rem; line-height: 1.2; margin-bottom: .3rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem; padding-top: .8rem; border-top: 1px solid #dde3e8; }
img { max-width: 100%; }
pre { background: #f2f5f7; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; }
dl { display: flex; flex-wrap: wrap; gap: .6rem; }
dl div { flex: 1 1 8rem; background: #f2f5f7; padding: .6rem .9rem; border-radius: 6px; }
dd { margin: 0; font-size: 1.5rem; font-weight: 600; }
dt, small, footer { color: #566573; font-size: .85rem; font-weight: 400; }
dd small { display: block; }
footer { margin-top: 3rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #dde3e8; }
th:first-child { text-align: left; }
.gallery { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(9rem, 1fr)); }
figure { margin: 0; font-size: .85rem; }
figure img { width: 100%; min-height: 2rem; max-height: 14rem; image-rendering: pixelated; }
figure small { display: block; }
@media print { section { break-inside: avoid; } }
""")


def page(title: str, *parts: Markup) -> str:
    """The whole file."""
    return str(_PAGE.format(title=_text(title), body=_joined(parts), format=FORMAT, style=_STYLE))


def section(heading: str, *parts: Markup) -> Markup:
    """Some parts under a heading."""
    return _tag("section", _joined((_tag("h2", heading), *parts)))


def paragraph(text: str) -> Markup:
    """Plain text."""
    return _tag("p", text)


def bullets(lines: Iterable[str]) -> Markup:
    """A list."""
    return _tag("ul", _joined(_tag("li", line) for line in lines))


def code(text: str) -> Markup:
    """A command, ready to copy."""
    return Markup("<pre>{}</pre>").format(text)


def headline(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """The main figures, each as its name, its value and a remark."""
    card = Markup("<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>")
    return _tag("dl", _joined(card.format(*map(_text, figure)) for figure in figures))


def picture(content: bytes, description: str) -> Markup:
    """A PNG or an SVG."""
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    image = Markup('<img src="data:image/{};base64,{}" alt="{}">')
    return image.format(kind, base64.b64encode(content).decode(), _text(description))


def gallery(pictures: Iterable[tuple[bytes, str, str]]) -> Markup:
    """Small pictures side by side, each with its name and a remark."""
    item = Markup("<figure>{}<figcaption>{}<small>{}</small></figcaption></figure>")
    items = (item.format(picture(p, name), _text(name), _text(note)) for p, name, note in pictures)
    return Markup('<div class="gallery">{}</div>').format(_joined(items))


def shaded(value: object, share: float, colour: str) -> Markup:
    """A table cell, tinted by a share from 0 to 1 of a colour such as ``#1f6fb2``."""
    cell = Markup('<td style="background: {}{:02x}">{}</td>')
    return cell.format(colour, round(150 * share), value)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A table whose first column names the rows. A cell is text, or one that is `shaded`."""
    lines = [_joined(_tag("th", heading) for heading in headings)]
    for name, *cells in rows:
        others = (cell if isinstance(cell, Markup) else _tag("td", str(cell)) for cell in cells)
        lines.append(_joined((_tag("th", str(name)), *others)))
    body = _tag("table", _joined(_tag("tr", line) for line in lines))
    return Markup('<div class="scroll">{}</div>').format(body)


def _text(text: str) -> str:
    return printable(text, _LONGEST_TEXT)


def _tag(name: str, content: str) -> Markup:
    inside = content if isinstance(content, Markup) else _text(content)
    return Markup("<{0}>{1}</{0}>").format(name, inside)


def _joined(parts: Iterable[Markup]) -> Markup:
    return Markup("\n").join(parts)
