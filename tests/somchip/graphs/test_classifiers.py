"""The example classifiers, which benchmarks/train_digits.py trained in snnTorch."""

import numpy as np
import pytest
from builders import ROOT
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import somchip


@pytest.fixture(scope="module")
def held_out():
    pixels, labels = load_digits(return_X_y=True)
    _, unseen = train_test_split(range(len(labels)), test_size=360, random_state=0)
    spikes = np.random.default_rng(0).random((360, 50, 64)) < pixels[unseen, None] / 32
    return {"spikes": spikes, "labels": labels[unseen]}


# One instance scatters by about half a point around the mean that the manual gives.
@pytest.mark.parametrize("board", ["chip128", "silicon"])
@pytest.mark.parametrize(("kind", "right_in_snntorch"), [("leaky", 349), ("synaptic", 350)])
def test_a_calibrated_instance_keeps_the_accuracy(held_out, kind, right_in_snntorch, board):
    found = somchip.evaluate(ROOT / "examples" / f"digits-{kind}.nir", data=held_out, board=board)
    assert found.reference_accuracy == pytest.approx(right_in_snntorch / 360)
    assert found.accuracy > found.reference_accuracy - 0.025
    assert not found.bus.overloaded
