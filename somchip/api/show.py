"""`show` returns a bundled file's text; `load_spec` and `load_network` read files as records.

A *spec* is the YAML file of a map's settings.
"""

from pathlib import Path
from typing import cast

from somchip.hwmodel.errors import SomchipError, suggest
from somchip.io.catalog import FileKind, bundled, read_network
from somchip.io.documents import Document, Settings, option_value, split_settings
from somchip.io.files import PathLike
from somchip.mapping.network import Network
from somchip.pipeline.task import SpecLike
from somchip.tasks.map.spec import Spec
from somchip.tasks.network.spec import NetworkSpec
from somchip.tasks.request import Request

_KINDS: tuple[FileKind, ...] = ("board", "spec")


def show(name: str | None = None) -> str:
    """Return the text of a bundled board or spec, to copy and edit. With no name, return a list."""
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


def descriptions() -> dict[FileKind, dict[str, str]]:
    """Return the first comment line of each bundled board and spec, by kind and name."""
    return {
        kind: {name: show(name).partition("\n")[0].removeprefix("# ") for name in bundled(kind)}
        for kind in _KINDS
    }


def load_network(path: PathLike) -> Network:
    """Read a network file, with any matrix files that it names."""
    document = read_network(path)
    if not document.data.keys() & (NetworkSpec.model_fields.keys() - Network.model_fields.keys()):
        return document.validate(Network)
    return Document({"name": Path(path).stem, **document.data}, document.places).validate(
        NetworkSpec
    )


def load_spec(spec: SpecLike, settings: Settings | None = None) -> Spec:
    """Read a spec by bundled name or path, with dotted keys such as ``learning.a`` changed."""
    for key, value in split_settings(settings)[1].items():
        raise SomchipError(f"{option_value(key, value).place}: unknown key. It is one of a board.")
    if isinstance(found := Request(spec, None, settings).describe()[0].spec, NetworkSpec):
        raise SomchipError(f"'{found.name}' is a network, but a spec is needed. Use load_network.")
    return cast(Spec, found)
