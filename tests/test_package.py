"""The wheel, used from outside the checkout."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from builders import ROOT, cli

import somchip

FOLDERS = ("hwmodel", "boards", "mapping", "backends", "calibration", "somchip")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        ignore = shutil.ignore_patterns("__pycache__", *FOLDERS)
        shutil.copytree(ROOT / folder, source / folder, ignore=ignore)
    for folder in FOLDERS[:-1]:  # as git leaves the links on a system that has none
        (source / "somchip" / folder).write_text(f"../{folder}")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_every_source_file_under_one_package(wheel):
    expected = {
        "somchip/" + path.relative_to(ROOT).as_posix().removeprefix("somchip/")
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".pyi", ".html", ".yaml", ".typed")
    }
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_runs_where_nothing_can_be_cached_and_on_any_cpu(wheel, tmp_path):
    site, blocked = tmp_path / "site", tmp_path / "blocked"
    wheel.extractall(site)
    blocked.touch()  # a file in a cache folder's place stops even root, whom permissions would not
    for name in ("mapping", "calibration"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the user was run')")
    caches = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "SOMCHIP_CACHE")
    env = dict.fromkeys(caches, str(blocked)) | {
        "PYTHONPATH": str(site),
        "NUMBA_CPU_NAME": "generic",
    }
    options = ("--steps", 400, "--set", "neuron.noise=0.02", "--json")
    done = cli("train", "ring", *options, cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    ours = somchip.train("ring", steps=400, settings={"neuron.noise": 0.02})
    assert json.loads(done.stdout)["digest"] == ours.digest
    assert not list(tmp_path.rglob("*.bin"))


def test_a_checkout_links_the_root_folders_and_no_others_into_the_package():
    assert importlib.util.find_spec("somchip.tests") is None
    for folder in FOLDERS[:-1]:
        assert Path(ROOT, "somchip", folder).resolve() == (ROOT / folder).resolve()


def test_the_kernel_is_kept_in_the_users_cache_and_runs_without_numba(tmp_path):
    script = """
import sys, numpy as np
from somchip.backends.emulator import machine_code, memory
routes, counts = np.array([(memory.ALWAYS, 0, 1, 7)], memory.FIXED_ROUTE), np.zeros(2, "i4")
machine_code.count_arrivals(np.uint64([0, 1]), routes, np.int64([0]), 0, np.uint64(0), counts)
print(*counts, "numba" in sys.modules)
"""
    env = os.environ | {"NUMBA_CACHE_DIR": "", "SOMCHIP_CACHE": str(tmp_path)}

    def output(**settings):
        command = [sys.executable, "-c", script]
        done = subprocess.run(
            command, env=env | settings, text=True, capture_output=True, check=True
        )
        assert done.stderr.count("Compiling the emulator") == done.stdout.count("True")
        return done.stdout.strip()

    assert [output(), output()] == ["0 7 True", "0 7 False"]
    (stored,) = (tmp_path / "kernel").iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert output(NUMBA_DISABLE_JIT="1") == "0 7 True"
    good = stored.read_bytes()
    assert output(NUMBA_OPT="0") == "0 7 True"  # its slower code is kept apart
    assert len(list((tmp_path / "kernel").iterdir())) == 2
    assert stored.read_bytes() == good


def test_a_cached_profile_does_not_outlive_a_change_to_calibration(wheel, tmp_path):
    wheel.extractall(site := tmp_path / "site")
    env = {"PYTHONPATH": str(site), "SOMCHIP_CACHE": str(tmp_path / "cache")}

    def profiles_after_a_run():
        assert cli("train", "ring", "--steps", 1, "--json", cwd=tmp_path, env=env).returncode == 0
        return len(list((tmp_path / "cache" / "profiles").iterdir()))

    assert [profiles_after_a_run(), profiles_after_a_run()] == [1, 1]
    with (site / "somchip" / "calibration" / "__init__.py").open("a") as source:
        source.write("# changed\n")
    assert profiles_after_a_run() == 2


def test_a_command_with_its_kernel_cached_does_not_import_numba(tmp_path):
    somchip.save_deployment(somchip.compile("ring").deployment, tmp_path / "d")
    somchip.run(tmp_path / "d", duration="1 ms")
    done = cli("run", "d", "--duration", "1ms", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    assert " llvmlite\n" in done.stderr
    assert " numba\n" not in done.stderr
