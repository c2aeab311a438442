"""Backends by name."""

import pytest
from builders import deploy

from somchip import SomchipError, open_backend


def test_an_entry_point_must_name_a_backend_class(plug_in):
    plug_in("broken", "pathlib:Path")
    with pytest.raises(SomchipError, match=r"'broken' is pathlib:Path, not a somchip\.Backend"):
        open_backend(deploy(), "broken")


@pytest.mark.parametrize("target", ["absent_driver:Board", "pathlib:Board"])
def test_a_backend_that_cannot_be_imported_is_named(plug_in, target):
    plug_in("unloadable", target)
    with pytest.raises(SomchipError, match=f"'unloadable' is {target}, which cannot be imported"):
        open_backend(deploy(), "unloadable")
