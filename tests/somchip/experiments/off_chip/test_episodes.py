import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

from somchip.experiments.off_chip.episodes import b2, compiled, new_playback, orders
from somchip.hwmodel.errors import SomchipError, SomchipWarning


def build():
    inputs = new_playback(3, 10, b2.Clock(b2.ms, name="ticks"), "count : 1", "count += 1")
    return b2.Network(inputs, b2.SpikeMonitor(inputs, name="spikes"))


def check_playback():
    with compiled(build, 20) as episodes:
        inputs = episodes["inputs"]
        episodes.run(orders(inputs, np.array([2, 0, 2, 2]), np.array([7, 3, 0, 7])))
        assert np.array(episodes.spikes("spikes")).tolist() == [[2, 0, 2, 2], [0, 3, 7, 8]]
        assert inputs.count[:].tolist() == [1, 0, 3]

        episodes.run(orders(inputs, np.array([1]), np.array([19])) | {inputs.count: [5.0, 5, 0]})
        assert np.array(episodes.spikes("spikes")).tolist() == [[1], [19]]
        assert inputs.count[:].tolist() == [5, 6, 0]
        return b2.get_device()


@pytest.fixture(autouse=True)
def _leaves_no_trace(tmp_path, monkeypatch):
    scratch = tmp_path / "a scratch folder"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    device, preferences = b2.get_device(), dict(b2.prefs)
    yield
    assert b2.get_device() is device
    assert dict(b2.prefs) == preferences
    assert not list(scratch.glob("somchip-*"))


def test_each_episode_starts_afresh_and_an_interrupted_one_is_cleared_up():
    program = Path(check_playback().project_dir, "main")
    built = program.stat().st_mtime_ns
    with pytest.raises(KeyboardInterrupt), compiled(build, 20):  # noqa: PT012
        assert program.stat().st_mtime_ns == built
        raise KeyboardInterrupt
    assert not program.parent.exists()


def test_without_a_compiler_it_warns_and_gives_the_same(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        patch.setitem(b2.prefs, "codegen.target", "numpy")
        with pytest.warns(SomchipWarning, match="no g\\+\\+"):
            check_playback()


def use_compiler(script, folder, monkeypatch):
    (folder / "g++").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "g++").chmod(0o700)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def test_a_compiler_that_fails_is_quoted(tmp_path, monkeypatch, capfd):
    use_compiler("echo no space left >&2; exit 1", tmp_path, monkeypatch)
    with pytest.raises(SomchipError, match="no space left"), compiled(build, 21):
        pass
    assert capfd.readouterr().out == ""
