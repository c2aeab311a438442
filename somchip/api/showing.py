"""``somchip show``, and a spec as a record."""

from typing import cast

from somchip.formats.catalog import Kind, bundled
from somchip.formats.document import given
from somchip.formats.settings import Settings, split_settings
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.pipeline.spec import SpecLike
from somchip.som.spec import Spec
from somchip.tasks import Request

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


def load_spec(spec: SpecLike, settings: Settings | None = None) -> Spec:
    """A spec by bundled name or path, with dotted keys such as ``learning.a`` changed."""
    for key, value in split_settings(settings)[1].items():
        raise SomchipError(f"{given(key, value).place}: unknown key. It is one of a board.")
    return cast(Spec, Request(spec, None, settings).describe()[0].spec)
