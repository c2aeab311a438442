"""Every result has a short `repr`, a table for Jupyter and a main figure."""

import numpy as np
import pytest
from builders import ROOT

import somchip

pytestmark = pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")
GRAPH, NETWORK = ROOT / "examples" / "digits-leaky.nir", ROOT / "examples" / "network.yaml"
RANDOM = np.random.default_rng(0)
SAMPLES = {"spikes": RANDOM.random((30, 10, 64)) < 0.3, "labels": np.arange(30) % 10}
QUICK = {"steps": 20, "board": "ideal"}
RESULTS = {
    "Run": lambda: somchip.train("ring", **QUICK),
    "HierarchyRun": lambda: somchip.train("hierarchy", **QUICK),
    "Classification": lambda: somchip.classify("iris", folds=2, **QUICK),
    "Prediction": lambda: somchip.predict(somchip.train("table", data="iris", **QUICK), "iris"),
    "Evaluation": lambda: somchip.evaluate(GRAPH, data=SAMPLES, board="ideal"),
    "Adaptation": lambda: somchip.adapt(GRAPH, data=SAMPLES, board="ideal"),
    "Response": lambda: somchip.respond(GRAPH, data=SAMPLES, board="ideal"),
    "Outcome": lambda: somchip.run(NETWORK, duration="100 ms", board="ideal"),
    "Deployment": lambda: somchip.compile(NETWORK).deployment,
    "Compilation": lambda: somchip.compile(NETWORK),
    "Profile": somchip.calibrate,
    "Study": lambda: somchip.study("ring", chips=2, jobs=1, **QUICK),
    "Tuning": lambda: somchip.tune(
        "ring", generations=1, population=4, chips=1, test_chips=1, jobs=1, **QUICK
    ),
    "Export": lambda: somchip.export(somchip.train("ring", **QUICK), to="nir", out="exported"),
    "Reproduction": lambda: somchip.reproduce("kohonen", quick=True),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_shows_briefly_and_draws_its_figure(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = RESULTS[name]()
    assert repr(result).startswith(f"<{name} ")
    assert "=" in repr(result)
    assert len(repr(result)) < 200
    assert f"<caption>{name}</caption><tr>" in result._repr_html_()
    picture = somchip.plot(result, out="figure.png")
    assert picture._repr_png_().startswith(b"\x89PNG")
    assert (tmp_path / "figure.png").read_bytes() == picture


def test_a_name_stays_text_in_the_table():
    board = somchip.load_board("ideal").replace(name="<b>mine</b>")
    table = somchip.compile(NETWORK, board=board).deployment._repr_html_()
    assert "&lt;b&gt;mine" in table
    assert "<b>" not in table


def test_plot_refuses_what_is_no_result():
    with pytest.raises(somchip.SomchipError, match="no figure for"):
        somchip.plot([1, 2])
