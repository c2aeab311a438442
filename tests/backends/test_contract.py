"""Every backend keeps the contract, and so does one that is installed from outside the package."""

import runpy
import shutil
import subprocess
import sys

import pytest
from builders import ROOT

import somchip
from somchip import testing
from somchip.backends.emulator import Emulator

DRIVER = ROOT / "examples" / "lab_driver"


class TestEmulator(testing.ModelContract):
    backend = "emulator"


class TestLava(testing.ModelContract):
    backend = "lava"


class TestLavaLockstep(testing.ModelContract):
    backend = "lava-lockstep"


class TestBrian2(testing.ModelContract):
    backend = "brian2"


class TestBrian2Circuit(testing.ModelContract):
    backend = "brian2-circuit"


class TestBrian2BehindAQueue(testing.BackendContract):
    backend, board, chip = "brian2", "silicon", 1


class TestTheMarginsHoldOnSilicon(testing.BackendContract):
    backend, board, chip = "emulator", "silicon", 1


class TestTheExampleDriver(runpy.run_path(str(DRIVER / "test_lab_driver.py"))["TestLabBackend"]):
    @pytest.fixture(autouse=True, scope="class")
    @classmethod
    def _installed(cls, tmp_path_factory):
        source = shutil.copytree(DRIVER, tmp_path_factory.mktemp("driver") / "source")
        build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
        subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
        shutil.unpack_archive(next(source.glob("dist/*.whl")), source.parent / "site", "zip")
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(source.parent / "site")
            yield

    def test_it_calibrates_and_trains_as_the_emulator_does(self):
        lab, ours = (
            somchip.train("ring-onchip", steps=5, backend=name) for name in ("lab", "emulator")
        )
        assert lab.deployment.trim.size
        assert lab.digest == ours.digest


@pytest.mark.parametrize(
    ("hook", "fault", "caught_by"),
    [
        ("rest", lambda self: None, "test_rest_forgets_activity"),
        ("_configure", lambda self, new: None, "test_new_biases_and_rows_take_effect"),
        (
            "_write_states",
            lambda self, new: None,
            "test_states_learn_and_can_be_frozen_and_written",
        ),
    ],
)
def test_a_backend_that_skips_a_hook_fails(hook, fault, caught_by, monkeypatch):
    monkeypatch.setattr(Emulator, hook, fault)
    with pytest.raises(AssertionError):
        getattr(TestEmulator(), caught_by)()
