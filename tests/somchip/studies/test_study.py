import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from matplotlib.image import imread

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.pipeline.intervals import wilson_interval

SMALL = {
    "chips": 3,
    "steps": 300,
    "sweep": {"mismatch.scale": [0.5, 1, 1.2, 1.5], "calibrate": [False, True]},
}
COMMAND = (
    "study ring --chips 3 --steps 300 --sweep mismatch.scale=0.5,1,1.2,1.5 --sweep calibrate=no,yes"
)
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
pytestmark = pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")


@pytest.fixture(scope="module")
def reference():
    return somchip.study(jobs=1, **SMALL)


@contextmanager
def started(*arguments, cwd, env=None):
    process = subprocess.Popen(
        [sys.executable, "-m", *arguments],
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE if arguments[0] == "somchip" else subprocess.DEVNULL,
        env=os.environ | (env or {}),
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def journal(folder):
    path = folder / "journal.jsonl"
    return path.read_text().split("\n")[1:] if path.exists() else []


def test_a_trial_is_what_train_gives(reference):
    trial = reference.trials[-1]
    run = somchip.train(chip=2, seed=2, steps=300, settings={"mismatch.scale": 1.5})
    assert (trial["mismatch.scale"], trial["calibrated"], trial["chip"]) == ("1.5", True, 2)
    assert (trial["digest"], trial["e_mds"]) == (run.digest, run.e_mds)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"lateral.inhibition.weight": 1000, "lateral.excitation.weight": 1000}, "saturated"),
        ({"dead.share": 0.6}, "usable neuron"),
        ({"plastic.weight": 0.1}, "fired no map neuron"),
    ],
)
def test_trials_that_run_side_by_side_keep_their_own_notes(settings, note):
    options = {"steps": 20, "settings": settings, "calibrate": "dead.share" in settings, "jobs": 1}
    together = somchip.study(chips=2, **options).trials
    assert together == tuple(somchip.study(chips=1, chip=n, **options).trials[0] for n in (0, 1))
    assert note in together[0]["note"]


def test_yield_and_its_interval(reference):
    assert wilson_interval(81, 263) == pytest.approx((0.2553, 0.3662), abs=5e-5)  # Newcombe 1998
    assert wilson_interval(0, 20) == pytest.approx((0, 0.1611), abs=5e-5)
    working = [trial["e_mds"] <= 0.00813 for trial in reference.trials]
    assert reference.summary()["yield"] == sum(working) / 24
    assert [row["yield"] for row in reference.conditions] == [
        sum(working[start : start + 3]) / 3 for start in range(0, 24, 3)
    ]


def test_a_chip_that_cannot_hold_the_map_counts_against_the_yield(tmp_path):
    sweep = {"dead.share": [0, 0.9], "name": ["=1+1"]}
    with pytest.warns(SomchipWarning, match="1 trial of 2 left a note.* usable neuron"):
        study = somchip.study(chips=1, steps=1000, sweep=sweep, jobs=1, out=tmp_path)
    assert [(row["yield"], row["failed"]) for row in study.conditions] == [(1, 0), (0, 1)]
    rows = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert [(row["name"], bool(row["e_mds"])) for row in rows] == [
        ("'=1+1", True),
        ("'=1+1", False),
    ]
    assert imread(tmp_path / "study.png").std() > 0.05
    with pytest.raises(SomchipError, match="holds a study with other settings"):
        somchip.study(chips=1, steps=10, jobs=1, out=tmp_path)


def test_local_workers_survive_a_kill_and_an_interrupt_redoing_nothing(reference, tmp_path):
    command, folder = ("somchip", *COMMAND.split(), "--jobs", "2", "--out", "s"), tmp_path / "s"
    with started(*command, cwd=tmp_path) as study:
        until(lambda: len(journal(folder)) >= 2)
        parent = psutil.Process(study.pid)
        max(parent.children(), key=lambda child: child.memory_info().rss).kill()
        until(lambda: len(journal(folder)) >= 8)
        children = parent.children(recursive=True)
        os.killpg(study.pid, signal.SIGINT)
        assert b"repeat the command to resume" in study.communicate(timeout=60)[1]
        assert study.returncode != 0
    until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
    finished = journal(folder)
    assert len(finished) < 24
    with (folder / "journal.jsonl").open("a") as stream:
        stream.write('\n{"trial": "cut o')

    with started(*command, "--json", cwd=tmp_path) as study:
        printed, said = study.communicate(timeout=200)
    summary = json.loads(printed)
    assert f"Resuming at trial {len(finished)} of 24" in said.decode()
    assert b"1 damaged line" in said
    assert summary["trials"] == list(reference.trials)
    assert journal(folder)[: len(finished)] == finished
    assert len(journal(folder)) == 24 + 1


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with started(
        "dask", "scheduler", "--port", "0", "--scheduler-file", file, *LOCAL, cwd=file.parent
    ):
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, cwd, *options, env=None):
    return started("dask", "worker", address, "--nthreads", "2", *options, *LOCAL, cwd=cwd, env=env)


def test_dask_gives_the_same_results_and_a_killed_worker_costs_no_trial(
    reference, scheduler, tmp_path
):
    with ExitStack() as stack:
        doomed = stack.enter_context(worker(scheduler, tmp_path, "--no-nanny"))

        def replace_the_worker(task, done, total):
            if done >= 2 and doomed.poll() is None:
                doomed.kill()
                doomed.wait()
                stack.enter_context(worker(scheduler, tmp_path))

        study = somchip.study(scheduler=scheduler, progress=replace_the_worker, **SMALL)
    assert doomed.returncode == -signal.SIGKILL
    assert study.trials == reference.trials


def test_an_unfit_worker_is_named_and_the_loss_of_the_last_ends_the_study(
    scheduler, tmp_path, monkeypatch
):
    options = {"chips": 1, "steps": 1, "calibrate": False, "scheduler": scheduler}
    (package := tmp_path / "somchip").mkdir()
    (package / "__init__.py").write_text("raise OSError('no libllvm')")
    with worker(scheduler, tmp_path, "--no-nanny", env={"PYTHONPATH": str(tmp_path)}) as late:
        with pytest.raises(SomchipError, match=r"worker at tcp://127.* cannot import.*no libllvm"):
            somchip.study(**options)
        (package / "__init__.py").write_text(f"__version__ = '{somchip.__version__}'")
        (package / "pipeline").mkdir()
        (package / "pipeline" / "cache.py").write_text("def build(): return '0.1.0 (source 0bad)'")
        with pytest.raises(SomchipError, match=r"has somchip 0.1.0 \(source 0bad\), and this is"):
            somchip.study(**options)

        def kill(*_):
            if late.poll() is None:
                threading.Timer(0.3, late.kill).start()

        late.send_signal(signal.SIGSTOP)  # it is still counted, but answers nothing
        monkeypatch.setattr("somchip.studies.workers.PATIENCE_S", 0)
        with pytest.raises(SomchipError, match="no workers for 0 s.* repeat the command"):
            somchip.study(**options, progress=kill)
