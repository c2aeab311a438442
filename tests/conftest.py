import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# The kernel is compiled once for a checkout, however many empty caches the tests start from.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".kernel_cache"))


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOMCHIP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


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
