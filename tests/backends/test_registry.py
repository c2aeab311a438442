"""Backends by name."""

import importlib

import pytest
from builders import deploy

from somchip import SomchipError, open_backend
from somchip.hwmodel.errors import collecting_warnings


def test_an_entry_point_must_name_a_backend_class(plug_in):
    plug_in("broken", "pathlib:Path")
    with pytest.raises(SomchipError, match=r"'broken' is pathlib:Path, not a somchip\.Backend"):
        open_backend(deploy(), "broken")


@pytest.mark.parametrize("target", ["absent_driver:Board", "pathlib:Board"])
def test_a_backend_that_cannot_be_imported_is_named(plug_in, target):
    plug_in("unloadable", target)
    with pytest.raises(SomchipError, match=f"'unloadable' is {target}, which cannot be imported"):
        open_backend(deploy(), "unloadable")


@pytest.mark.parametrize(("version", "warnings"), [("0.10.0", 0), ("0.9.0", 1), ("0.11.0.dev0", 1)])
def test_an_untested_lava_is_noticed_once_at_import(tmp_path, monkeypatch, version, warnings):
    (folder := tmp_path / f"lava_nc-{version}.dist-info").mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: lava-nc\nVersion: {version}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with collecting_warnings():
        import somchip.backends.lava
    with collecting_warnings() as said:
        importlib.reload(somchip.backends.lava.importing)
        for _ in range(2):
            importlib.reload(somchip.backends.lava)
    expected = f"this is Lava {version}, and somchip is tested with 0.10.0 only"
    assert [expected in each for each in said] == [True] * warnings
