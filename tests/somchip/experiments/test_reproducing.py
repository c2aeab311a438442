import json
import re

import pytest
from builders import ROOT, cli
from commands import command
from matplotlib.image import imread

import somchip
from somchip.experiments import registry

NAMES = (*registry.ON_CHIP, *registry.OFF_CHIP)


@pytest.mark.parametrize("name", NAMES)
def test_every_name_is_an_experiment_that_the_manual_covers(name):
    experiment = registry.load(name)
    assert registry.describe(name) == experiment.__doc__.splitlines()[0]
    assert experiment.SOURCE
    assert experiment.Parameters(**experiment.QUICK) != experiment.Parameters()
    assert f"`{name}`" in (ROOT / "docs/explanation/reproduce.md").read_text(encoding="utf-8")


def test_the_listing_imports_no_model(tmp_path):
    done = cli("reproduce", "--json", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert tuple(entry["name"] for entry in json.loads(done.stdout)["experiments"]) == NAMES
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_the_command_prints_what_it_stores(tmp_path):
    options = ("--no-calibrate", "--chips", 1, "--set", "mismatch.scale=0.5", "--set", "steps=300")
    found = json.loads(command("reproduce", "ring", *options, "--json", cwd=tmp_path).stdout)
    folder = tmp_path / found.pop("folder")
    stored = json.loads((folder / "reproduction.json").read_text())
    assert stored == {"kind": "reproduction", "format": 1, **found}
    assert imread(folder / "figure.png").std() > 0.05
    assert found["parameters"] == {"spec": "ring-onchip", "chips": 1, "steps": 300}
    alone = somchip.train(
        "ring-onchip", steps=300, calibrate=False, settings={"mismatch.scale": 0.5}
    )
    first = found["figures"][0]
    assert (first["published"], first["measured"]) == (0.00813, alone.e_mds)
    assert first["holds"] is (alone.e_mds <= 0.00813 + first["tolerance"])
    assert (first["verdict"] == "matches") is (abs(alone.e_mds - 0.00813) <= 0.0016)
    assert found["board"] == "chip128"


def test_a_ring_with_its_encoder_on_the_host_cannot_match(tmp_path):
    options = ("--no-calibrate", "--chips", 1, "--steps", 20, "--set", "spec=ring")
    printed = command("reproduce", "ring", *options, "--board", "quad", cwd=tmp_path).stdout
    assert "board 'quad', which has graded synapses" in printed
    assert "No tolerance for 0.00813: it is of a ring of ten whose encoder is on" in printed
    assert "Verdicts: matches 0," in printed


def test_a_claim_that_fails_is_printed_as_such(tmp_path):
    done = command("reproduce", "kohonen", "--quick", "--steps", 1, "--out", "k", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"at least 0.9 +no\n", done.stdout)
    assert re.search(r"Verdicts: matches 0, same trend \d, no [1-4]\.", done.stdout)
    assert "Where we had to choose" in done.stdout


def test_what_cannot_be_measured_is_null():
    found = somchip.reproduce("bump", quick=True, settings={"chips": 1, "cue_weight": 0.01})
    figures = json.loads(json.dumps(found.summary(), allow_nan=False))["figures"]
    assert (figures[1]["measured"], figures[1]["holds"]) == (None, False)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("hierarcy", {}, "Did you mean 'hierarchy'"),
        ("bump", {"settings": {"dealy": "1 s"}}, "Did you mean 'delay'"),
        ("bump", {"settings": {"delay": "3"}}, "Write '3 ms'"),
        ("bump", {"settings": {"delay": "5 min"}}, "must be from 400 ms"),
        ("ring", {"settings": {"chips": 0}}, "--set chips=0"),
        ("ring", {"settings": {"neuron.tua_m": "1 ms"}}, "Did you mean 'tau_m'"),
        ("ring", {"backend": "emulater"}, "Did you mean 'emulator'"),
        ("ring", {"data": "t.csv"}, "--data has no meaning"),
        ("ring", {"seed": -1}, "seed must be"),
        ("noise", {"settings": {"neuron.noise": 1}}, "sets that key itself"),
        ("density", {"settings": {"spec": "ring"}}, "two sides that wrap"),
        ("learning-ratio", {"settings": {"ratios": [1e6]}}, "at most 1"),
        ("wbcd", {}, "add --data"),
        ("kohonen", {"board": "quad"}, "runs off the chip"),
        ("kohonen", {"settings": {"mismatch.scale": 2}}, "no such parameter"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(somchip.SomchipError, match=message):
        somchip.reproduce(name, out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_another_program_s_picture_is_kept(tmp_path):
    (tmp_path / "figure.png").write_text("mine")
    with pytest.raises(somchip.SomchipError, match="Choose another --out"):
        somchip.reproduce("ring", out=tmp_path)
