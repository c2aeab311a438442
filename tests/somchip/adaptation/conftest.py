import runpy

import pytest
from builders import ROOT


@pytest.fixture(scope="session")
def timing():
    """The bundled graph of the timing task, and a function that makes its samples."""
    folder = ROOT / "examples" / "timing"
    return folder / "leaky.nir", runpy.run_path(folder / "make_samples.py")["timing_samples"]
