"""The gallery's scripts show what their page says. Some are tested beside their subject."""

import re

import numpy as np
from builders import ROOT
from following import example


def test_every_script_asks_a_question_and_is_shown_with_its_picture():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    for script in (ROOT / "examples").glob("*.py"):
        question = re.match(r'"""(.*?\?)', script.read_text("utf-8"))[1]
        assert f"## {question}\n" in page
        assert f"(images/{script.stem}.png)" in page


def test_calibration_brings_the_neurons_back_together(tmp_path):
    runs = example("mismatch", tmp_path)
    designed, fabricated, calibrated = (run.trains("v")[0] for run in runs)
    assert designed.size == calibrated.size == 40 > fabricated.size
    assert 0 == np.ptp(designed) < np.ptp(calibrated) < np.ptp(fabricated) / 3


def test_the_responses_to_a_weight_are_those_of_the_manual(tmp_path):
    peaks = example("weight_response", tmp_path)
    page = (ROOT / "docs" / "explanation" / "device.md").read_text("utf-8")
    for tau_m in (2, 5, 10, 20):
        cells = " | ".join(f"{peaks[tau_m, tau]:.1f}%" for tau in (1, 5, 10))
        assert f"| {tau_m} ms | {cells} |" in page


def test_the_map_of_colours_is_smooth(tmp_path):
    def roughness(run):
        """The distance between neighbours, over that between any two neurons."""
        grid = run.prototypes.reshape(5, 5, 3)
        apart = np.linalg.norm(run.prototypes - run.prototypes[:, None], axis=-1).mean()
        return np.linalg.norm(np.diff(grid, axis=0), axis=-1).mean() / apart

    before, after = map(roughness, example("colour_map", tmp_path, side=5, steps=500).values())
    assert after < 0.75 < before


def test_a_reservoirs_read_out_carries_over_to_other_instances_only_if_calibrated(tmp_path):
    found = example("reservoir", tmp_path, chips=3)
    loss = {name: scores[0] - np.mean(scores[1:]) for name, scores in found.items()}
    # 898 digits are scored, so an accuracy is uncertain by about 1.3 points.
    assert loss["calibrated"] < 0.04 < loss["uncalibrated"]
    assert min(found["calibrated"]) > 0.7
