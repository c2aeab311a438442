"""Every kind of task goes through the one pipeline, a new one too."""

import json
import re
import shlex
import sys

import numpy as np
import pytest
from builders import ROOT
from commands import command

import somchip
from somchip import SomchipError
from somchip.tasks import request

pytestmark = pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")
CONTEXT = "name,fur,wings,legs,swims\ncat,1,0,1,0\nbat,1,1,0,0\nduck,0,1,0,1\nowl,0,1,1,0\n"
SEARCH = {"generations": 1, "population": 4, "chips": 1, "test_chips": 1, "jobs": 1}


def test_the_manuals_new_task_is_trained_repeated_studied_and_tuned(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    (tmp_path / "pacing.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.setattr(somchip, "__path__", [*somchip.__path__, str(tmp_path)])
    monkeypatch.delitem(sys.modules, "somchip.pacing", raising=False)
    monkeypatch.setitem(request.KINDS, *re.search(r'    "(\w+)": "(.*)",', page).groups())
    (spec := tmp_path / "pace.yaml").write_text(re.search(r"`({wanted_hz.*?})`", page)[1])

    assert "error_hz" in command("train", spec, "--out", "run", cwd=tmp_path).stdout
    record = json.loads((tmp_path / "run" / "result.json").read_text())
    again = command(*shlex.split(record["command"])[1:], "--json", cwd=tmp_path / "run")
    assert json.loads(again.stdout)["error_hz"] == record["error_hz"] > 0
    assert somchip.compile(spec).summary()["neurons"] == 20

    study = somchip.study(
        spec, chips=2, sweep={"calibrate": [False, True]}, jobs=1, out=tmp_path / "s"
    )
    assert study.trials[2]["error_hz"] == record["error_hz"]
    assert somchip.load_study(tmp_path / "s").summary() == study.summary()
    tuning = somchip.tune(spec, calibrate=False, **SEARCH | {"generations": 6})
    assert tuning.after["error_hz_mean"] < tuning.before["error_hz_mean"] / 2
    with pytest.raises(SomchipError, match="has no grid"):
        somchip.train(spec, shape=4)


@pytest.mark.parametrize(
    ("spec", "metric", "key"),
    [
        ("table", None, "quantisation_error"),
        ("table", "accuracy", "accuracy"),
        ("hierarchy", None, "contrast"),
    ],
)
def test_tables_and_hierarchies_are_studied_and_tuned_on_their_own_score(
    tmp_path, spec, metric, key
):
    (tmp_path / "c.csv").write_text(CONTEXT)
    options = {
        "shape": "4x4",
        "steps": 60,
        "calibrate": False,
        "data": somchip.load_table("iris").take(np.arange(0, 150, 4)),
    }
    if spec == "hierarchy":
        options |= {"data": tmp_path / "c.csv", "settings": {"testing.trials": 3}}
    study = somchip.study(spec, chips=2, metric=metric, jobs=1, **options)
    trained, scores = somchip.train(spec, chip=1, seed=1, **options), [t[key] for t in study.trials]
    row = {name: value for name, value in study.trials[1].items() if name != "note"}
    assert row.items() <= trained.summary().items()
    assert study.summary()[f"{key}_worst"] == (max if key.endswith("error") else min)(scores)

    between = {"threshold": sum(scores) / 2, "metric": metric}
    assert len(set(scores)) == 2
    assert somchip.study(spec, chips=2, jobs=1, **between, **options).summary()["yield"] == 0.5

    out = tmp_path / "tuned.yaml"
    tuning = somchip.tune(spec, metric=metric, out=out, **SEARCH, **options)
    chip = tuning.test_chips[0]
    check = somchip.train(out, data=options["data"], chip=chip, seed=chip, calibrate=False)
    assert check.summary()[key] == pytest.approx(tuning.after[f"{key}_mean"])


def test_a_study_does_not_resume_from_the_trials_of_another_table(tmp_path):
    options = {"shape": "2x2", "steps": 0, "calibrate": False, "chips": 1, "jobs": 1}
    rows = somchip.load_table("iris").values
    somchip.study("table", data=rows, out=tmp_path, **options)
    with pytest.raises(SomchipError, match="other settings"):
        somchip.study("table", data=rows[1:], out=tmp_path, **options)


def test_an_untrained_table_map_does_not_count_as_working():
    study = somchip.study(
        "table", data="iris", shape="6x6", steps=0, calibrate=False, chips=1, jobs=1
    )
    assert study.summary()["yield"] == 0
    assert study.trials[0]["accuracy"] > 0.8


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train ring --steps 5 --set training.steps=100", "--steps 5 and --set training.steps=100"),
        (
            "train ring --steps 5 --set training={steps:\N{NO-BREAK SPACE}7}",
            "--steps 5 and --set training=",
        ),
        ("study ring --steps 5 --sweep training.steps=5,9", "and --sweep training.steps=9"),
        ("train ring --shape 12 --set map.shape=14", "--shape 12 and --set map.shape=14"),
        ("train ring --board quad --set board=ideal", "--board and --set board=ideal"),
        ("train table --data iris --set table.features=3", "4 features and --set table.features=3"),
        ("reproduce ring --steps 5 --set steps=7", "--steps 5 and --set steps=7"),
        ("reproduce ring --steps 5 --set training.steps=7", "--steps 5 and --set training.steps"),
        ("train ring --steps -1", "error: --steps -1"),
        ("reproduce ring --steps -1", "error: --steps -1"),
        ("reproduce ring --chips 0", "error: --chips 0"),
        ("train ring --set board.chips=4", "error: --set board.chips=4"),
        ("train ring --set learning.a.b=4", "error: --set learning.a.b=4"),
        ("study ring --sweep learning.a=0.1,7", "error: --sweep learning.a=7"),
        ("study ring --sweep lerning.a=0.1", "error: --sweep lerning.a=0.1"),
        ("study ring --metric accuracy", "Choose from: e_mds"),
        ("study ring --threshold 2", "E_MDS from 0 to 1"),
        ("tune ring --population 1000000000", "population from 4 to 10,000"),
        ("tune ring --population 10000 --chips 1000 --generations 1", "10,000,000 trials"),
    ],
)
def test_an_error_names_what_was_typed(tmp_path, line, message):
    done = command(*line.split(" "), cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_variant_is_laid_over_its_own_file_and_under_later_ones(tmp_path):
    (tmp_path / "base.yaml").write_text(
        "extends: ring-bistable\nvariants:\n  binary:\n    learning: {a: 0.5, b: 0.6}\n"
    )
    (tmp_path / "mine.yaml").write_text("extends: base.yaml\nlearning: {b: 0.7}\n")
    binary = somchip.load_spec(tmp_path / "mine.yaml").learning
    graded = somchip.load_spec(tmp_path / "mine.yaml", {"board": "quad"}).learning
    assert (binary.a, binary.b, graded.b) == (0.5, 0.7, 0.7)
    assert graded.a != 0.5
    assert somchip.load_spec(tmp_path / "mine.yaml", {"learning.a": 0.1}).learning.a == 0.1
    (tmp_path / "base.yaml").write_text("extends: ring\nvariants: {binry: {}}\n")
    with pytest.raises(SomchipError, match="line 2, key 'variants.binry'.*'binary'"):
        somchip.load_spec(tmp_path / "mine.yaml")
