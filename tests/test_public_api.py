"""What docs/python.md promises. A failure here means that users' programs would break."""

import inspect
import re
from typing import get_args, get_type_hints

import pytest
from builders import ROOT
from typer.main import get_command

import somchip
from somchip.cli import app

MANUAL = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
ATTRIBUTES = {
    record: re.findall(r"`([\w.()]+)`", listed)
    for record, listed in re.findall(r"^\| `([A-Z]\w+)` \| (.*) \|$", MANUAL, re.MULTILINE)
}
BACKEND_METHODS = ("run", "stream", "configure", "read_states", "write_states", "rest", "close")


def signature(name, function):
    """Without annotations, whose text differs between releases of Python."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
    ]
    return name + re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))


def public_interface():
    for name in somchip.__all__:
        found = getattr(somchip, name)
        called = inspect.isfunction(found) or name in ("Backend", "Events", "SpikingSOM")
        yield signature(name, found) if called else name
        for member in BACKEND_METHODS if name == "Backend" else ():
            yield signature(f"{name}.{member}", getattr(found, member))
        for member in ATTRIBUTES.get(name, ()):
            if member.endswith("()"):
                yield signature(f"{name}.{member[:-2]}", getattr(found, member[:-2]))


def test_names_and_signatures_are_as_pinned():
    pinned = (ROOT / "tests" / "public_api.txt").read_text(encoding="utf-8")
    assert list(public_interface()) == pinned.splitlines()


def test_the_torch_model_keeps_its_signatures():
    pytest.importorskip("torch")
    from somchip.torch import ChipModel

    methods = (signature(n, getattr(ChipModel, n)) for n in ("forward", "spikes", "to_nir"))
    assert [signature("ChipModel", ChipModel), *methods] == [
        "ChipModel(graph, *, data=None, board=None, calibrate=True, profile=None, settings=None, "
        "parts=4)",
        "forward(self, spikes)",
        "spikes(self, spikes)",
        "to_nir(self)",
    ]


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    for name in somchip.__all__:
        assert getattr(somchip, name).__doc__
        assert re.search(rf"`{name}\b", MANUAL), name


def test_every_attribute_in_the_manual_exists():
    assert len(ATTRIBUTES) > 15
    for record, attributes in ATTRIBUTES.items():
        for attribute in attributes:
            owner = getattr(somchip, record)
            *path, last = attribute.removesuffix("()").split(".")
            for step in path:
                hint = get_type_hints(owner)[step]
                owner = (*get_args(hint), hint)[0]  # X, of X | None
            assert hasattr(owner, last) or last in get_type_hints(owner), (record, attribute)


def test_every_option_is_an_argument_with_the_same_default():
    for name, command in get_command(app).commands.items():
        arguments = inspect.signature(getattr(somchip, name)).parameters
        for option in command.params:
            key = option.name.removeprefix("no_")
            if key in ("json", "parameters", "protocol"):
                continue
            assert key in arguments, (name, key)
            if option.default not in (None, False) and not option.required:
                assert option.default == arguments[key].default, (name, key)
