"""The example classifiers, and the tutorial on them."""

import runpy
import shutil

import numpy as np
import pytest
from builders import ROOT
from following import follow
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import somchip


@pytest.fixture(scope="module")
def digits():
    """The digits that benchmarks/train_digits.py holds out, coded as in its training."""
    pixels, labels = load_digits(return_X_y=True)
    _, unseen = train_test_split(range(len(labels)), test_size=360, random_state=0)
    spikes = np.random.default_rng(0).random((360, 50, 64)) < pixels[unseen, None] / 32
    return spikes, labels[unseen]


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "timing", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    runpy.run_path("make_samples.py", run_name="__main__")
    short = {"study": "--set duration=0.5ms --chips 1 --jobs 1", "export": "--set duration=1ms"}
    follow(ROOT / "docs" / "tutorials" / "classifier.md", tmp_path, short)


# One instance scatters by about half a point around the mean that the manual gives.
@pytest.mark.parametrize(
    ("kind", "right_in_snntorch", "board"),
    [("leaky", 349, "silicon"), ("synaptic", 350, "chip128")],
)
def test_a_calibrated_instance_keeps_the_accuracy(digits, kind, right_in_snntorch, board):
    graph = ROOT / "examples" / f"digits-{kind}.nir"
    found = somchip.evaluate(graph, data=digits, board=board)
    assert found.reference_accuracy == pytest.approx(right_in_snntorch / 360)
    assert found.accuracy > found.reference_accuracy - 0.025
    assert not found.bus.overloaded
