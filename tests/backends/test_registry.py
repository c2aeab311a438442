"""Backends by name."""

import pytest
from builders import deploy

from somchip import SomchipError, open_backend


def test_an_entry_point_must_name_a_backend_class(plug_in):
    plug_in("broken", "pathlib:Path")
    with pytest.raises(SomchipError, match=r"'broken' is pathlib:Path, not a somchip\.Backend"):
        open_backend(deploy(), "broken")
