"""Outputs that are written twice, at once, or by a process that is killed."""

import errno
import json
import subprocess
import sys
from contextlib import contextmanager

import pytest
from builders import deploy

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.io.files import replacing
from somchip.io.folders import reserving_folder, writing_folder

NAMES = ("a.txt", "mark.json")
WRITER = """
import sys
from pathlib import Path
from somchip.io.files import replacing
from somchip.io.folders import reserving_folder, writing_folder

names, here = ("a.txt", "mark.json"), Path(sys.argv[1])
with reserving_folder(here / "old", names), writing_folder(here / "old", names) as inside:
    with writing_folder(here / "new", names) as beside, replacing(here / "file.csv") as file:
        for path in (inside / "a.txt", beside / "a.txt", file):
            path.write_text("half")
        print(flush=True)
        sys.stdin.read()
"""


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def fill(folder):
    with writing_folder(folder, NAMES) as scratch:
        (scratch / "mark.json").write_text(json.dumps({"kind": "mark", "format": 1}))


@contextmanager
def another_writer(folder):
    command = [sys.executable, "-c", WRITER, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def test_a_live_writer_is_left_alone_and_a_killed_one_is_cleared(tmp_path):
    (tmp_path / ".notes.partial").write_text("mine")
    with another_writer(tmp_path):
        before = listing(tmp_path)
        assert sum(name.endswith(".partial") for name in before) == 4
        with pytest.raises(SomchipError, match="another somchip command is writing .*old'"):
            reserving_folder(tmp_path / "old", NAMES).__enter__()
        with replacing(tmp_path / "file.csv") as scratch:
            scratch.write_text("whole")
        assert listing(tmp_path) == sorted([*before, "file.csv"])
    with reserving_folder(tmp_path / "old", NAMES):
        fill(tmp_path / "old")
    assert listing(tmp_path) == [".notes.partial", "file.csv", "old", "old/mark.json"]


def test_a_claim_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), reserving_folder(tmp_path / "a" / "b", NAMES):
        raise KeyboardInterrupt
    with reserving_folder(tmp_path, NAMES):
        pass
    assert listing(tmp_path) == []


def test_without_locks_work_goes_on_and_nothing_is_cleared(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    (tmp_path / ".a.txt.0123abcd.partial").touch()
    with reserving_folder(tmp_path, NAMES):
        fill(tmp_path)
    assert listing(tmp_path) == [".a.txt.0123abcd.partial", "mark.json"]


@pytest.mark.parametrize(
    "work",
    [
        lambda **options: somchip.run(deploy(), duration="1 ms", **options),
        lambda **options: somchip.train("ring", steps=1, calibrate=False, **options),
        lambda **options: somchip.train("hierarchy", steps=1, calibrate=False, **options),
        lambda **options: somchip.classify("iris", steps=1, calibrate=False, **options),
        lambda **options: somchip.study(
            "ring", chips=1, steps=1, calibrate=False, jobs=1, **options
        ),
        lambda **options: somchip.reproduce("ring", quick=True, jobs=1, **options),
    ],
    ids=["run", "train", "hierarchy", "classify", "study", "reproduce"],
)
def test_the_second_of_two_commands_is_refused_at_its_start(tmp_path, work):
    def meanwhile(*_):
        with pytest.raises(SomchipError, match="another somchip command is writing"):
            work(out=tmp_path / "out", progress=lambda *_: pytest.fail("the second one started"))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work(out=tmp_path / "out", progress=meanwhile)
    assert not [name for name in listing(tmp_path) if name.endswith((".lock", ".partial"))]


def run(out, *record, **options):
    deployment = deploy({"kind": "plastic", "weight": 1})
    return somchip.run(deployment, duration="1 ms", out=out, record=record, **options)


@pytest.mark.parametrize("name", ["a.csv", "a.aedat"])
def test_a_second_run_takes_the_first_ones_traces_away(tmp_path, name):
    def interrupt(task, *_):
        if task == "Running":
            raise KeyboardInterrupt

    run(tmp_path / name, "voltage", "calcium", "states")
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / name, progress=interrupt)
    assert len(listing(tmp_path)) == 4
    run(tmp_path / name, "calcium")
    assert listing(tmp_path) == sorted([name, "a.calcium.csv"])
    run(tmp_path / name)
    assert listing(tmp_path) == [name]


def test_a_users_own_file_is_neither_removed_nor_replaced(tmp_path):
    run(tmp_path / "a.csv", "voltage")
    (own := tmp_path / "a.calcium.csv").write_text("time_ms,from my oscilloscope\n")
    edited = tmp_path / "a.voltage.csv"
    edited.write_text(edited.read_text() + "my note\n")
    with pytest.raises(SomchipError, match="a.calcium.csv' would be overwritten"):
        run(tmp_path / "a.csv", "calcium")
    with pytest.warns(SomchipWarning, match="a.voltage.csv' is not from this run"):
        run(tmp_path / "a.csv")
    assert own.read_text() == "time_ms,from my oscilloscope\n"
    assert edited.read_text().endswith("my note\n")
