"""The example classifiers, which benchmarks/train_digits.py trained in snnTorch."""

import runpy
import shutil

import pytest
from builders import ROOT
from following import follow

import somchip

TUTORIAL = ROOT / "docs" / "tutorials" / "classifier.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the tutorial's graph and its held-out samples."""
    path = tmp_path_factory.mktemp("digits")
    shutil.copy(ROOT / "examples" / "digits-leaky.nir", path)
    (path / "samples.py").write_text(TUTORIAL.read_text("utf-8").split("```")[1].split("\n", 1)[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        runpy.run_path("samples.py")
    return path


def test_the_tutorial_runs(folder):
    short = "--set duration=0.5ms"
    follow(TUTORIAL, folder, {"evaluate": short, "study": f"{short} --chips 1 --jobs 1"})


# One instance scatters by about half a point around the mean that the manual gives.
@pytest.mark.parametrize(
    ("kind", "right_in_snntorch", "board"),
    [("leaky", 349, "silicon"), ("synaptic", 350, "chip128")],
)
def test_a_calibrated_instance_keeps_the_accuracy(folder, kind, right_in_snntorch, board):
    graph = ROOT / "examples" / f"digits-{kind}.nir"
    found = somchip.evaluate(graph, data=folder / "digits.npz", board=board)
    assert found.reference_accuracy == pytest.approx(right_in_snntorch / 360)
    assert found.accuracy > found.reference_accuracy - 0.025
    assert not found.bus.overloaded
