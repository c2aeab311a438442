import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Code is compiled once for a checkout, however many empty caches the tests start from.
for variable in ("NUMBA_CACHE_DIR", "CYTHON_CACHE_DIR"):
    os.environ.setdefault(variable, str(Path(__file__).parents[1] / ".kernel_cache"))


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOMCHIP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built, but saved blank. Rendering them is most of a short command's time."""
    from matplotlib.figure import Figure

    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((0.1, 0.1)), *a, **k))


#: These files start first, so that no worker is left alone with one at the end. The first needs
#: no kernel, which the second worker compiles for both meanwhile.
SLOWEST = (
    "test_models",
    "test_emulator",
    "test_queue",
    "test_brian2",
    "test_contract",
    "test_on_chip",
    "test_study",
    "test_training",
    "test_package",
    "test_lava",
    "test_lava_failures",
    "test_hardening",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (*SLOWEST, item.path.stem).index(item.path.stem))


def pytest_collection_finish():
    if brian2 := sys.modules.get("brian2"):  # optimising its short runs takes longer than they do
        brian2.prefs.codegen.cpp.extra_compile_args_gcc += ["-O0", "-g0"]
    # As in the command line: the libraries' objects live to the end, and each search of them
    # for garbage, such as Brian2 asks for, takes a third of a second.
    gc.freeze()
    gc.set_threshold(100_000)
