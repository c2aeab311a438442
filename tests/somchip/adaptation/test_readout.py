"""A read-out that is fitted to an instance wins back what its mismatch takes."""

import json

import nir
import numpy as np
import pytest
from builders import ROOT
from commands import command

import somchip
from somchip import SomchipError

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
DIGITS = ROOT / "examples" / "digits-leaky.nir"


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_written_graph_lands_on_the_neurons_that_it_was_fitted_to(timing, tmp_path, calibrate):
    graph, samples = timing
    instance = {"board": "silicon", "chip": 11, "calibrate": calibrate}
    found = somchip.adapt(graph, data=samples(500, seed=7), out=tmp_path / "a.nir", **instance)
    assert (found.fitted_samples, found.evaluation.labels.size) == (400, 100)
    # Other samples would lead the importer to other choices, were those not stored.
    fresh = samples(150, seed=8)
    later = somchip.evaluate(tmp_path / "a.nir", data=fresh, **instance)
    fitted, again = found.evaluation.deployment, later.deployment
    assert (fitted.biases, fitted.stretch) == (again.biases, again.stretch)
    for column in ("source", "target", "probability"):
        assert np.array_equal(getattr(fitted.mapper, column), getattr(again.mapper, column))
    if not calibrate:
        first = somchip.evaluate(graph, data=fresh, **instance)
        assert later.accuracy_interval[0] > first.accuracy_interval[1]


def test_the_command_writes_a_graph_that_nir_and_the_other_commands_take(tmp_path, unrendered):
    options = ("--data", "digits", "--set", "duration=2ms", "--no-calibrate")
    done = command("adapt", DIGITS, *options, "--json", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert (summary["samples"], summary["fitted_samples"]) == (359, 1438)
    assert summary["accuracy"] > summary["accuracy_before"]
    assert nir.read(tmp_path / summary["file"]).output_type["output"] == [10]
    for words in (("compile",), ("run", "--duration", "1ms"), ("export", "--to", "nir")):
        assert command(words[0], summary["file"], *words[1:], cwd=tmp_path).returncode == 0
    said = command("adapt", summary["file"], *options, "--out", "twice.nir", cwd=tmp_path).stdout
    assert "suits this instance alone, so run it with --board chip128 --chip 0 --no-cal" in said


def test_one_layer_of_frames_and_two_named_classes():
    one = np.ones(6)
    nodes = {
        "frames": nir.Input(np.array([2, 3])),
        "flat": nir.Flatten({"input": np.array([2, 3])}, 0, -1),
        "weights": nir.Linear(1.2 * np.eye(6)),
        "output": nir.LIF(1e-3 * one, 10 * one, 0 * one, one),
        "sum": nir.Linear(np.ones((2, 6))),
        "end": nir.Output(np.array([2])),
    }
    edges = list(zip(nodes, list(nodes)[1:], strict=False))
    graph = nir.NIRGraph(nodes, edges, metadata={"dt": 1e-3}, type_check=False)
    labels = np.arange(40) % 2
    spikes = (
        np.random.default_rng(0).random((40, 20, 2, 3)) < 0.3 * np.eye(2)[labels, None, :, None]
    )
    data = spikes, np.array(["left", "right"])[labels]
    found = somchip.adapt(graph, data=data, board="ideal")
    assert (found.accuracy_before, found.accuracy) == (0, 1)
    assert somchip.evaluate(found.graph, data=data, board="ideal").accuracy == 1
    with pytest.raises(SomchipError, match=r"input has the shape \(2, 3\)"):
        somchip.evaluate(found.graph, data=(spikes.swapaxes(2, 3), labels))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "gradients"}, "Did you mean 'gradient'"),
        ({"steps": 5}, "--steps is for --method gradient"),
        ({"out": "a.h5"}, "must end in .nir"),
        ({"out": DIGITS}, "is an input of this command"),
        ({"data": (np.ones((9, 5, 64)), np.arange(9))}, "9 samples; adapt needs at least 20"),
        (
            {
                "network": ROOT / "examples" / "network.yaml",
                "data": (np.ones((9, 5, 10)), np.arange(9)),
            },
            "only a NIR graph",
        ),
    ],
)
def test_bad_requests_are_named(options, words):
    with pytest.raises(SomchipError, match=words):
        somchip.adapt(**{"network": DIGITS, "data": "digits", **options})
