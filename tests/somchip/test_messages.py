"""Messages must name the real cause, at the place where it is."""

import json

import pytest
from commands import command

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.backends.brian2.importing import import_brian2
from somchip.cli import output
from somchip.io.events.chip_recordings import read_recording

STUDY = {"chips": 2, "steps": 1, "calibrate": False, "jobs": 1}


def test_an_unknown_population_in_a_recording_is_named_with_its_line(tmp_path):
    (tmp_path / "r.csv").write_text("time_ms,population,index\n1,v,0\n2,w,0\n")
    populations = somchip.compile("ring").deployment.populations
    with pytest.raises(SomchipError, match="line 3: the deployment has no population 'w'"):
        read_recording(tmp_path / "r.csv", populations)


@pytest.mark.parametrize(
    ("source", "place"),
    [
        ("    kind: poisson\n    rate: 20\n", "line 6, key 'sources.u.rate'"),
        ("  - kind: poisson\n    rate: 20\n", r"line 6, key 'sources.u\[0\].rate'"),
        (
            "    kind: poisson\n    rate:\n    - 2 Hz\n    - 20\n",
            r"line 8, key 'sources.u.rate\[1\]'",
        ),
    ],
)
def test_a_bad_key_of_a_source_gets_its_own_line(tmp_path, source, place):
    text = f"inputs: {{u: 2}}\npopulations: {{v: {{size: 1}}}}\nsources:\n  u:\n{source}"
    (tmp_path / "n.yaml").write_text(text)
    with pytest.raises(SomchipError, match=f"{place}: 20 has no unit"):
        somchip.load_network(tmp_path / "n.yaml")


@pytest.mark.filterwarnings("ignore:.*left a note")
def test_a_damaged_study_says_what_is_damaged(tmp_path, unrendered):
    whole = somchip.study(**STUDY, out=tmp_path)
    _, first, second = (tmp_path / "journal.jsonl").read_text().split("\n")
    entry = json.loads(second)
    wrong = [{"e_mds": "low"}, {"bus": 3}, {"bus": {"events": "many"}}, {"note": 1}]
    lines = [entry | {"result": entry["result"] | change} for change in wrong]
    for line in (*lines, [1], 5, {"trial": [], "result": {}}, entry | {"result": [1]}):
        (tmp_path / "journal.jsonl").write_text(f"{first}\n{json.dumps(line)}")
        with pytest.warns(SomchipWarning, match="1 damaged line"):
            assert somchip.study(**STUDY, out=tmp_path).trials == whole.trials
    (tmp_path / "plan.json").write_text((tmp_path / "plan.json").read_text()[:50])
    with pytest.raises(SomchipError, match="plan.json' is cut off"):
        somchip.study(**STUDY, out=tmp_path)


def test_another_librarys_network_is_named_with_its_library():
    import_brian2()
    import brian2

    with pytest.raises(SomchipError, match="but got a brian2.Network"):
        somchip.compile(brian2.Network())


@pytest.mark.parametrize("words", [(), ("train",), ("export",), ("reproduce",), ("calibrate",)])
def test_flags_are_shown_without_a_type(tmp_path, words):
    shown = command(*words, "--help", cwd=tmp_path).stdout
    assert "--help" in shown
    assert "bool" not in shown.lower()


def test_a_log_of_progress_estimates_the_time_left(capsys, monkeypatch):
    with output.progress_bar() as progress, monkeypatch.context() as patch:
        for now, done in ((0, 100), (5, 105), (20, 120)):
            patch.setattr(output.time, "monotonic", lambda now=now: now)
            progress("Running trials", done, 1020)
    said = capsys.readouterr().err.splitlines()
    assert said == ["Running trials...", "Running trials... 12%, about 15 minutes left"]
