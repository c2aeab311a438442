import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from builders import EXAMPLE_NETWORK, cli
from commands import command
from matplotlib.image import imread


def as_json(*arguments, cwd):
    done = command(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_train_prints_scores_and_writes_a_folder_that_repeats_the_run(tmp_path):
    done = cli(
        "train",
        "ring",
        "--chip",
        3,
        "--set",
        "name=$a_b_c$ [/x]é",
        cwd=tmp_path,
        env={"PYTHONIOENCODING": "ascii"},
    )
    assert "E_MDS" in done.stdout
    assert r"'$a_b_c$ [/x]\xe9'" in done.stdout
    assert "Training" in done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    assert imread(folder / "map.png").std() > 0.1

    record = json.loads((folder / "run.json").read_text())
    again = as_json(*shlex.split(record["command"])[1:], cwd=folder)
    assert again["digest"] == record["digest"]
    assert again["e_mds"] < 0.01 < again["e_mds_initial"]
    assert (len(again["winners"]), again["chips"], again["simulated_s"]) == (10, 1, 500)
    assert again["spikes"] > 0
    assert again["run_s"] > 0


def test_calibrate_compile_and_run(tmp_path):
    (tmp_path / "net.yaml").write_text(EXAMPLE_NETWORK)
    (tmp_path / "in.csv").write_text("time_ms,population,index\n1,u,0\n1.5,u,1\n2,u,2\n")
    compiled = as_json("compile", "net.yaml", cwd=tmp_path)
    counts = [compiled[key] for key in ("chips", "neurons", "plastic_synapses", "mapper_entries")]
    assert (counts, compiled["max_weight_error"]) == ([1, 10, 100, 200], 0)

    profile = as_json("calibrate", "--chip", 2, "--out", "p.npz", cwd=tmp_path)
    assert profile["cv_after"] < profile["cv_before"] / 4
    assert imread(tmp_path / "p.npz.png").std() > 0.05
    shown = command("compile", "net.yaml", "--profile", "p.npz", "--out", "net.npz", cwd=tmp_path)
    assert "10 of 128" in shown.stdout
    options = ("--input", "in.csv", "--duration", "100ms", "--out", "out.csv")
    ran = as_json("run", "net.npz", *options, cwd=tmp_path)
    assert ran["spikes"] == len((tmp_path / "out.csv").read_text().splitlines()) - 1 >= 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train rign", "Did you mean 'ring'?"),
        ("train ring --set neuron.tau_m=3", "Write '3 ms'"),
        ("train ring --set oops", "write KEY=VALUE"),
        ("train ring --shape 20x20", "Use --board quad"),
        ("train ring --shape ten", "not a shape"),
        ("train ring --chip -1", "chip must be a whole number"),
        ("run missing.npz", "cannot read 'missing.npz'"),
        ("study ring --sweep mismatch.scale=1,-1", "mismatch.scale=-1"),
        ("tune ring --vary learning.aa", "Did you mean 'learning.a'?"),
        ("train hierarchy --keep 1", "Leave out --keep"),
        ("calibrate --out .", "it is a folder"),
        ("reproduce bump --steps 3", "no parameter for --steps"),
        ("show quod", "Did you mean 'quad'?"),
    ],
)
def test_bad_input_ends_with_status_2_and_writes_nothing(tmp_path, line, message):
    done = command(*line.split(), "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_default_folder_that_cannot_be_made_is_found_before_training(tmp_path):
    (tmp_path / "runs").touch()
    done = command("train", "ring", cwd=tmp_path)
    assert (done.returncode, done.stderr[:26]) == (2, "error: cannot write 'runs'")


def test_a_chip_without_a_profile_is_said_to_change_nothing(tmp_path):
    assert (
        "--chip 3 changes nothing" in command("compile", "ring", "--chip", 3, cwd=tmp_path).stderr
    )


def test_help_imports_nothing_heavy(tmp_path):
    words = [sys.executable, "-X", "importtime", "-m", "somchip", "--help"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "matplotlib", "pydantic", "yaml"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no full device")
@pytest.mark.parametrize("words", [["--version"], ["show", "ring"]])
def test_a_full_disk_on_stdout_gets_a_message(words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "somchip", *words], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 2
    assert done.stderr == b"error: cannot write to standard output: No space left on device.\n"
