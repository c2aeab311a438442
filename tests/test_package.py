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
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_checkout_links_the_root_folders_and_no_others_into_the_package():
    assert importlib.util.find_spec("somchip.tests") is None
    for folder in FOLDERS[:-1]:
        assert Path(ROOT, "somchip", folder).resolve() == (ROOT / folder).resolve()


def test_the_compiled_kernel_is_cached(tmp_path):
    somchip.save_deployment(somchip.compile("ring").deployment, tmp_path / "d")
    somchip.run(tmp_path / "d", duration="1 ms")
    done = cli("run", "d", "--duration", "1ms", cwd=tmp_path, env={"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout


def test_the_kernel_goes_into_the_users_cache(tmp_path):
    (tmp_path / "cache").mkdir()
    env = os.environ | {"NUMBA_CACHE_DIR": "", "SOMCHIP_CACHE": str(tmp_path / "cache")}
    script = (
        "import numba, somchip.backends.emulator.kernel as kernel;"
        "print(kernel.advance.stats.cache_path, repr(numba.config.CACHE_DIR), sep='\\n')"
    )
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    kernel, users_own = done.stdout.splitlines()
    assert Path(kernel).parent == tmp_path / "cache" / "kernel"
    assert users_own == "''"
