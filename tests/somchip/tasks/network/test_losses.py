"""What an evaluation says about its own figures: intervals, time, bus events and losses."""

import csv
import json
import runpy

import numpy as np
import pytest
from builders import ROOT, cli
from nir_builders import chain, linear, stepped
from scipy.stats import binomtest

import somchip

FOLDER = ROOT / "examples" / "timing"
GRAPH = FOLDER / "leaky.nir"
SAMPLES = runpy.run_path(str(FOLDER / "make_samples.py"))["timing_samples"](96, seed=2)
STEPS = ["graph", "neuron", "floor", "weight levels", "bus", "mismatch", "noise", "calibration"]


@pytest.fixture(scope="module")
def kind():
    return somchip.evaluate(GRAPH, data=SAMPLES, board="ideal", calibrate=False)


def explained(**options):
    result = somchip.evaluate(GRAPH, data=SAMPLES, explain=True, **options)
    return result, {each["step"]: each["accuracy"] for each in result.summary()["losses"]}


def test_a_kinder_board_says_what_the_floor_would_cost(kind):
    floored = somchip.evaluate(
        GRAPH, data=SAMPLES, board="silicon", calibrate=False, settings={"floor": 0}
    )
    assert kind.floor_accuracy == floored.reference_accuracy < kind.reference_accuracy - 0.4
    assert f"to {kind.floor_accuracy:.1%}. --board lab" in " ".join(kind.notes)
    assert "floor_accuracy" not in floored.summary()


def test_every_accuracy_has_its_interval(kind):
    summary = kind.summary()
    for key in ("accuracy", "reference_accuracy", "floor_accuracy"):
        wanted = binomtest(round(96 * summary[key]), 96).proportion_ci(method="wilson")
        assert summary[f"{key}_interval"] == pytest.approx(wanted, abs=1e-6)


def test_the_accuracy_at_a_time_is_that_of_samples_cut_off_there(kind):
    times, chip, reference = kind.accuracy_over_time
    assert (times[-1], chip[-1]) == (10, kind.accuracy)
    cut = somchip.evaluate(
        GRAPH, data=SAMPLES, board="ideal", calibrate=False, settings={"duration": "4 ms"}
    )
    assert reference[times == 4] == cut.reference_accuracy < kind.reference_accuracy


@pytest.mark.usefixtures("unrendered")
def test_each_samples_bus_events_are_counted_and_saved(tmp_path):
    spikes = np.arange(20)[None, :, None] < np.array([0, 2, 6])[:, None, None]
    graph, settings = chain(linear(0.6, (2, 1)), stepped(2)), {"levels": 1, "reset": "zero"}
    result = somchip.evaluate(
        graph, data=(spikes, [0, 1, 0]), board="ideal", settings=settings, out=tmp_path / "e"
    )
    assert result.sample_events == pytest.approx([0, 4, 12], rel=0.02)
    assert result.summary()["bus_events_per_sample"] == pytest.approx(16 / 3, rel=0.02)
    rows = list(csv.reader((tmp_path / "e" / "bus.csv").read_text().splitlines()))
    assert rows[1:] == [["0", "0"], ["1", "4"], ["2", "12"]]


def test_losses_find_the_floor_and_the_remedy_wins_it_back():
    result, losses = explained(board="silicon", settings={"room": False})
    assert list(losses) == STEPS
    assert (losses["graph"], losses["calibration"]) == (result.reference_accuracy, result.accuracy)
    assert losses["neuron"] > 0.8 > 0.5 > losses["floor"]
    assert "comes from the membrane's floor. Try --set room=yes" in result.remedy
    left = 100 * (losses["calibration"] - losses["bus"])
    assert f"calibration count as one step, of {left:+.1f} points" in result.remedy
    mended = somchip.evaluate(GRAPH, data=SAMPLES, board="silicon", settings={"room": "yes"})
    assert mended.accuracy > 0.8


def test_losses_end_on_the_result_itself_without_calibration():
    result, losses = explained(board="lab", calibrate=False)
    assert list(losses) == STEPS[:-1]
    assert losses["noise"] == result.accuracy < losses["bus"] - 0.1
    assert result.remedy.endswith("from mismatch. Leave out --no-calibrate.")


def test_losses_find_coarse_weights():
    result, losses = explained(board="ideal", calibrate=False, settings={"levels": 1})
    assert losses["weight levels"] == result.accuracy < losses["floor"] - 0.1
    assert "--set levels=2" in result.remedy


def test_the_command_line_explains_a_network_file(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "inputs: {u: 2}\npopulations: {v: {size: 2}}\n"
        "projections: [{from: u, to: v, kind: excitatory, connect: one-to-one, weight: 8}]\n"
    )
    np.savez(tmp_path / "s.npz", spikes=np.repeat(np.eye(2)[:, None], 20, axis=1), labels=[0, 1])
    done = cli("evaluate", "net.yaml", "--data", "s.npz", "--explain", "--out", "e", cwd=tmp_path)
    assert "weight levels" in done.stdout
    assert "Where accuracy is lost" in (tmp_path / "e" / "report.html").read_text("utf-8")
    losses = json.loads((tmp_path / "e" / "evaluation.json").read_text())["losses"]
    assert [(each["step"], each["accuracy"]) for each in losses] == [(s, 1) for s in STEPS]
