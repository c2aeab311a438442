"""Refusals under a cap on memory and time, a full disk, and shared caches."""

import json
import os
import resource
import subprocess
import sys
import zipfile

import pytest
from builders import EXAMPLE_NETWORK

import somchip

LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(25)
)
DENSE = EXAMPLE_NETWORK.replace("size: 10", "size: 8000")


def start(*arguments, cwd, limits=(), env=None):
    def cap():
        for kind, most in dict(limits).items():
            resource.setrlimit(kind, (most, most))

    return subprocess.Popen(
        [sys.executable, "-m", "somchip", *arguments],
        cwd=cwd,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (env or {}),
        preexec_fn=cap,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.parametrize(
    ("text", "command", "message"),
    [
        (LAUGHS, "compile f", "with its aliases expanded, the file is past the limit"),
        ("[" * 100_000, "compile f", "nested over 32 deep"),
        (DENSE, "compile f --board rack", "64,080,000 connections; the limit is 33,554,432"),
        ("", "train torus --shape 9000x9000", "81,000,000 neurons; a chip has 128"),
        (
            "",
            "calibrate --board rack --set layout.neurons=4096 --set layout.plastic=60",
            "synapses; the limit",
        ),
    ],
    ids=["aliases", "nesting", "connections", "neurons", "board"],
)
def test_input_past_a_limit_is_refused_in_little_memory_and_time(tmp_path, text, command, message):
    (tmp_path / "f").write_text(text)
    limits = {resource.RLIMIT_AS: 1500 << 20, resource.RLIMIT_CPU: 30}
    process = start(*command.split(), cwd=tmp_path, limits=limits)
    assert message in process.communicate()[1]
    assert process.returncode == 2


def test_an_archive_that_would_unpack_to_too_much_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "f", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.npy", bytes(65 << 20))
    with pytest.raises(somchip.SomchipError, match="would unpack to 68,157,440 bytes"):
        somchip.load_deployment(tmp_path / "f")


def test_a_disk_that_fills_leaves_the_earlier_run_whole(tmp_path):
    somchip.train(steps=5, out=tmp_path / "run")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    limits = {resource.RLIMIT_FSIZE: 20_000}
    process = start("train", "ring", "--steps", "6", "--out", "run", cwd=tmp_path, limits=limits)
    assert "error: cannot write" in process.communicate()[1]
    assert process.returncode == 2
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_two_commands_at_once_share_the_cache_and_the_runs_folder(tmp_path):
    env = {"SOMCHIP_CACHE": str(tmp_path / "cache")}
    command = ("train", "ring", "--steps", "5", "--json")
    processes = [start(*command, cwd=tmp_path, env=env) for _ in range(2)]
    one, other = (json.loads(process.communicate()[0]) for process in processes)
    assert one["digest"] == other["digest"]
    assert one["folder"] != other["folder"]
    (profile,) = (tmp_path / "cache" / "profiles").iterdir()
    assert somchip.load_profile(profile).chip == 0
