"""``somchip show``."""

from somchip.formats.catalog import Kind, bundled
from somchip.hwmodel.errors import SomchipError, suggest

_KINDS: tuple[Kind, ...] = ("board", "spec")


def show(name: str | None = None) -> str:
    """The text of a bundled board or spec, ready to copy and edit. With no name, a list of them."""
    if name is None:
        return "\n".join(
            f"{kind.capitalize()}s\n"
            + "".join(f"  {name:<15}{about}\n" for name, about in entries.items())
            for kind, entries in descriptions().items()
        )
    paths = {name: path for kind in _KINDS for name, path in bundled(kind).items()}
    if name not in paths:
        raise SomchipError(f"there is no bundled board or spec '{name}'. {suggest(name, paths)}")
    return paths[name].read_text(encoding="utf-8")


def descriptions() -> dict[Kind, dict[str, str]]:
    """What each bundled file says of itself on its first line."""
    return {
        kind: {name: show(name).partition("\n")[0].removeprefix("# ") for name in bundled(kind)}
        for kind in _KINDS
    }
