"""Refusals under a cap on memory and time, a full disk, and shared caches."""

import json
import os
import resource
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from builders import EXAMPLE_NETWORK, ROOT

import somchip

LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(25)
)
DENSE = EXAMPLE_NETWORK.replace("size: 10", "size: 8000")
POPULATIONS = "populations:\n" + "".join(f"  p{n}: {{size: 1}}\n" for n in range(5000))
POISSON = """
inputs: {u: 1000000}
sources: {u: {kind: poisson, rate: 10 kHz}}
populations: {v: {size: 1}}
"""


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
        (POPULATIONS, "compile f --board rack", "5,000 populations; the limit is 1,024"),
        (POISSON, "run f.yaml --duration 1s", "on 1,000,000 lines would take about 80.0 GB"),
    ],
    ids=["aliases", "nesting", "connections", "neurons", "board", "populations", "source"],
)
def test_input_past_a_limit_is_refused_in_little_memory_and_time(tmp_path, text, command, message):
    for name in ("f", "f.yaml"):
        (tmp_path / name).write_text(text)
    limits = {resource.RLIMIT_AS: 1500 << 20, resource.RLIMIT_CPU: 30}
    process = start(*command.split(), cwd=tmp_path, limits=limits)
    assert message in process.communicate()[1]
    assert process.returncode == 2


def test_more_spikes_than_fit_in_memory_are_refused_with_the_amount(tmp_path):
    spikes = np.full((400, 50, 64), 100, np.uint8)
    np.savez(tmp_path / "s.npz", spikes=spikes, labels=np.arange(400) % 10)
    command = ("evaluate", ROOT / "examples" / "digits-leaky.nir", "--data", "s.npz")
    process = start(*command, cwd=tmp_path, limits={resource.RLIMIT_AS: 4 << 30})
    assert "128,000,000 spikes of 's.npz' would take about 5.1 GB" in process.communicate()[1]
    assert process.returncode == 2


def test_a_study_of_a_million_instances_says_what_it_does_before_it_lists_them():
    def stop(task, *_):
        raise InterruptedError(task)

    with pytest.raises(InterruptedError, match="Listing the trials"):
        somchip.study(chips=1_000_000, jobs=1, progress=stop)


def test_an_archive_that_would_unpack_to_too_much_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "f", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.npy", bytes(65 << 20))
    with pytest.raises(somchip.SomchipError, match="would unpack to 68,157,440 bytes"):
        somchip.load_deployment(tmp_path / "f")


@pytest.mark.parametrize("room", [3000, 20_000])
def test_a_disk_that_fills_leaves_the_earlier_run_whole(tmp_path, room):
    somchip.train(steps=5, out=tmp_path / "run")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    limits = {resource.RLIMIT_FSIZE: room}
    process = start("train", "ring", "--steps", "6", "--out", "run", cwd=tmp_path, limits=limits)
    said = process.communicate()[1]
    assert said.splitlines()[-1].startswith("error: cannot write")
    assert "Traceback" not in said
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
