"""Reports hold everything, fetch nothing, and keep users' words as text."""

import base64
import csv
import json
import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from builders import cli
from commands import command
from sklearn.datasets import load_iris

import somchip

NAME, CLASSES = '<script>alert("$x^$")</script>', ("=1+1", "<b>山&amp;", "_a\x07b")
QUICK = ("--shape", "4x4", "--steps", 100, "--no-calibrate")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.lasttag, []).append(data)


def self_contained(folder):
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "b", "link", "iframe"}
    assert page.links
    assert all(link.startswith("data:image/") for link in page.links)
    return page


@pytest.fixture
def flowers(tmp_path):
    iris = load_iris()
    frame = pd.DataFrame(iris.data[:, 2:], columns=[NAME, "width"])
    frame.assign(kind=[CLASSES[code] for code in iris.target]).to_csv(
        tmp_path / "f.csv", index=False
    )
    return tmp_path / "f.csv"


def repeat(page, folder):
    return json.loads(command(*shlex.split(page.texts["pre"][0])[1:], "--json", cwd=folder).stdout)


def test_a_table_is_trained_reported_repeated_and_predicted(flowers, tmp_path):
    folder = tmp_path / "run"
    run = somchip.train("table", data=flowers, label="kind", shape="4x4", steps=100, out=folder)
    page = self_contained(folder)
    sections = {"The table", "The map", "Component planes", "Confusion matrix", "Calibration"}
    assert {*sections, "Placement on chips"} <= set(page.texts["h2"])
    assert {"quantisation error", "topographic error"} <= set(page.texts["dt"])
    assert NAME in page.texts["figcaption"]
    assert set(CLASSES[:2]) <= set(page.texts["th"])
    assert str(tmp_path) not in (folder / "report.html").read_text(encoding="utf-8")
    drawn = set(ElementTree.fromstring(base64.b64decode(page.links[0].split(",")[1])).itertext())
    assert {NAME, " <b>山&amp;", " _a\\x07b"} <= drawn
    assert repeat(page, folder)["digest"] == run.digest

    done = cli("predict", folder, flowers, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    header, *rows = csv.reader(done.stdout.splitlines())
    assert header == ["winner", "label"]
    assert tuple(int(winner) for winner, _ in rows) == run.winners
    assert {label for _, label in rows} == {"'=1+1", *CLASSES[1:]}


def test_classify_says_what_it_read_and_its_report_repeats_it(flowers, tmp_path):
    said = command("classify", flowers, "--folds", 2, *QUICK, cwd=tmp_path).stdout
    for words in ("Used 150 rows", "2 features", "Label: 'kind'", "took 'chip128'", "Accuracy: "):
        assert words in said
    (folder,) = (tmp_path / "runs").iterdir()
    page, rows = self_contained(folder), pd.read_csv(folder / "predictions.csv")
    again = repeat(page, folder)
    assert (again["rows"], again["features"], again["chips"]) == (150, 2, 1)
    assert again["accuracy"] == (rows.label == rows.predicted).mean() > 0.8
    assert f"{again['accuracy']:.1%}" in page.texts["dd"]
    assert "'=1+1" in set(rows.label)


def test_a_ring_and_a_study_write_reports_too(tmp_path):
    somchip.train(steps=20, calibrate=False, out=tmp_path / "ring")
    ring = self_contained(tmp_path / "ring")
    assert ring.texts["h2"][0] == "Weights and spikes"
    assert ring.texts["p"][0].startswith("The map is not well ordered.")
    assert "U-matrix" not in (tmp_path / "ring" / "report.html").read_text()
    options = {"chips": 2, "steps": 20, "calibrate": False, "settings": {"name": "<b>x y"}}
    sweep = {"learning.up": [[0.1, 9], [0.2, 9]]}
    study = somchip.study(**options, sweep=sweep, jobs=1, out=tmp_path / "study")
    page = self_contained(tmp_path / "study")
    assert page.texts["h1"] == ["A study of '<b>x y'"]
    page.texts["pre"][0] += " --jobs 1"
    assert repeat(page, tmp_path)["trials"] == list(study.trials)
