"""`run` of whatever people hand it, and what its outcome gives."""

import json
import runpy

import numpy as np
import pytest
from builders import ROOT
from commands import command
from matplotlib.figure import Figure

import somchip
from somchip import Events, Network, SomchipError, Source

DRIVE = {"from": "u", "to": "v", "kind": "excitatory", "connect": "one-to-one", "weight": 30}
STEADY = Source(kind="regular", rate="100 Hz")
IDEAL = {"board": "ideal", "calibrate": False}


def relay(stretch=1, **keys):
    """Each input event fires its neuron once."""
    neurons = {"size": 3, "tau_m": f"{2 * stretch} ms", "refractory": f"{6 * stretch} ms"}
    drive = DRIVE | {"tau": f"{stretch} ms"}
    return Network(
        inputs={"u": 3}, populations={"v": neurons}, projections=[drive], stretch=stretch, **keys
    )


def test_a_network_its_compilation_and_its_deployment_run_alike(tmp_path):
    network = relay(sources={"u": Source(kind="poisson", rate="80 Hz")})
    compilation = somchip.compile(network, board="ideal")
    somchip.save_deployment(compilation.deployment, tmp_path / "d.npz")
    forms = compilation, compilation.deployment, tmp_path / "d.npz"
    first = somchip.run(network, duration="300 ms", **IDEAL)
    assert first.spikes["v"] > 20
    assert {somchip.run(each, duration="300 ms").digest for each in forms} == {first.digest}
    assert somchip.run(compilation, duration="300 ms", seed=1).digest != first.digest


def test_input_in_every_form_is_the_same_input(tmp_path):
    deployment = somchip.compile(relay(), board="ideal").deployment
    (tmp_path / "late.csv").write_text("time_ms,population,index\n20,u,2\n")
    early, late = deployment.events("u", [10], [0]), deployment.events("u", [200.0], [2])
    for given in (
        Events.join([early, late]),
        [late, early],
        (early, [tmp_path / "late.csv"]),
        {"u": Events([10, 200], [0, 2])},
        [{"u": [Events([10], [0])]}, late],
    ):
        outcome = somchip.run(deployment, input=given)
        assert outcome.counts["v"].tolist() == [1, 0, 1]
        assert [each.tolist() for each in outcome.trains("u")] == [[1.0, 20.0], [0, 2]]
    frame = outcome.to_frame()
    assert list(frame) == ["time_ms", "population", "index"]
    assert frame[["population", "index"]].values.tolist() == [["v", 0], ["v", 2]]
    assert frame.time_ms.diff()[1] == pytest.approx(19)


def test_a_named_input_replaces_its_sources_and_other_events_add_to_them():
    deployment = somchip.compile(relay(sources={"u": STEADY}), board="ideal").deployment
    slow, extra = {"u": {"kind": "regular", "rate": "20 Hz"}}, deployment.events("u", [2070], [1])
    rates = [
        somchip.run(deployment, input=given, duration="1 s").rates("u").tolist()
        for given in (None, slow, extra)
    ]
    assert rates == [[100] * 3, [20] * 3, [100, 101, 100]]


def test_a_stretched_network_answers_in_its_own_time():
    plain, slow = (
        somchip.run(relay(n), input={"u": STEADY}, duration="50 ms", record="voltage", **IDEAL)
        for n in (1, 10)
    )
    assert (slow.simulated_s, slow.duration_ms, slow.spikes) == (0.5, 50, {"v": 15})
    assert slow.trains("v")[0] == pytest.approx(plain.trains("v")[0], abs=0.11)
    assert np.array_equal(slow.trace("v")[0], plain.trace("v")[0])
    assert np.array_equal(slow.trains("u")[0], plain.trains("u")[0])


def test_traces_are_in_the_users_units_whatever_was_rescaled():
    network = Network(
        inputs={"u": 1},
        populations={"a": {"size": 1}, "b": {"size": 2, "threshold": 4}},
        projections=[{"from": "u", "to": to, "kind": "excitatory", "weight": 2} for to in "ab"],
    )
    assert somchip.compile(network, board="ideal").rescaled
    given = {"input": {"u": Events([0], [0])}, "record": ["voltage", "currents"]}
    outcome = somchip.run(network, **given, **IDEAL)
    for variable in ("voltage", "excitatory"):
        a, b = (outcome.trace(name, variable)[1] for name in "ab")
        assert a.max() > 0.05
        assert b == pytest.approx(np.hstack([a, a]), abs=1e-3)


def test_a_network_is_calibrated_unless_told_and_a_profile_names_the_instance():
    network = Network(populations={"v": {"size": 30, "injection": 1.5}})
    spread = {
        calibrate: somchip.run(network, chip=3, duration="1 s", calibrate=calibrate)
        .rates("v")
        .std()
        for calibrate in (True, False)
    }
    assert spread[True] < spread[False] / 2
    profile = somchip.calibrate(network, chip=3, settings={"mismatch.scale": 0.5})
    assert somchip.compile(network, profile=profile).deployment.board == profile.board
    assert somchip.run(network, profile=profile, duration="1 ms").deployment.calibrated_for == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"input": STEADY}, "Say which input it feeds"),
        ({"input": {"x": STEADY}}, "there is no input 'x'"),
        ({"input": {"u": [1, 2]}}, "Give a Source, or Events"),
        ({"input": {"u": STEADY}}, "never stops, so a duration is needed"),
        ({"input": np.zeros(3)}, "holds an ndarray"),
        ({"duration": "1 ms", "plot": "a.gif"}, "name a .png"),
        ({"duration": "1 ms", "profile": "p.npz"}, "compiled already"),
    ],
)
def test_what_cannot_be_run_is_named(given, message):
    with pytest.raises(SomchipError, match=message):
        somchip.run(somchip.compile(relay()), **given)


def test_plots_draw_the_outcome_on_the_axis_that_they_are_given():
    source = {"u": STEADY.replace(scale=[1, 0.5, 0])}
    outcome = somchip.run(relay(), input=source, duration="200 ms", record="voltage", **IDEAL)
    raster, rate, bars, trace = Figure().subplots(4)
    raster.set_yticks([0], ["left by an earlier plot"])
    assert somchip.plot_raster(outcome, "v", ax=raster) is raster
    assert np.bincount(raster.lines[0].get_ydata()).tolist() == [20, 10]
    somchip.plot_rates(outcome, "v", window="100 ms", ax=rate)
    assert rate.patches[0].get_data().values == pytest.approx([50, 50])
    somchip.plot_rates(outcome, "u", over="neurons", ax=bars)
    assert [bar.get_height() for bar in bars.patches] == [100, 50, 0]
    somchip.plot_trace(outcome, "v", neurons=1, ax=trace)
    assert np.array_equal(trace.lines[0].get_ydata(), outcome.trace("v")[1][:, 1])
    with pytest.raises(SomchipError, match="'calcium' was not recorded"):
        somchip.plot_trace(outcome, "v", "calcium", ax=trace)
    with pytest.raises(SomchipError, match="Choose from: voltage, .*excitatory"):
        somchip.plot_trace(outcome, "v", "currents", ax=trace)
    somchip.plot_raster(outcome, ["u", "v"], ax=raster)
    assert [label.get_text() for label in raster.get_yticklabels()] == ["u", "v"]


def test_the_command_runs_a_network_file_and_draws_it(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "inputs: {u: 2}\npopulations: {v$: {size: 2}}\n"
        "sources: {u: {kind: burst, rate: 10 Hz, spikes: 5, stop: 200 ms}}\n"
        "projections: [{from: u, to: v$, kind: excitatory, weight: 10}]\n"
    )
    words = "run net.yaml --no-calibrate --record voltage --plot run.svg --json"
    done = command(*words.split(), cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert (summary["simulated_s"], summary["files"]) == (0.3, ["run.svg"])
    assert summary["spikes"] > 0
    assert all(label in (tmp_path / "run.svg").read_text() for label in ("v$: neuron", "potential"))


def test_the_stored_deployment_with_sources_units_and_a_stretch_runs_as_it_did():
    outcome = somchip.run(ROOT / "tests/fixtures/format-2-sources/deployment.npz", record="voltage")
    assert (outcome.duration_ms, outcome.simulated_s) == (200, 0.4)
    assert outcome.trace("v")[1].max() == pytest.approx(70, rel=0.1)
    assert outcome.digest == "5ec94fbc78e07c246a6ef3fe58d56801973a0e1ec1bd38c69f7cd9f33afd8169"


def test_the_tutorial_is_fifteen_lines_and_agrees_with_the_gallery(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/tutorials/first-network.md").read_text(encoding="utf-8")
    code = page.split("```py\n")[1].split("```")[0]
    assert len(code.splitlines()) <= 15
    monkeypatch.chdir(tmp_path)
    exec(code.replace("chips=20", "chips=2, jobs=1"), {})
    study = runpy.run_path(str(ROOT / "examples/winner_take_all.py"))["main"](chips=2, jobs=1)
    assert capsys.readouterr().out == f"{study}\n"
    assert study.conditions[1]["score_worst"] > 0.5 > study.conditions[0]["score_worst"]
    assert {path.name for path in tmp_path.iterdir()} == {"raster.png", "winner_take_all.png"}
