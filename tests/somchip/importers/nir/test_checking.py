"""A graph is read as its tool runs it: checked against that tool's spikes, or else with a note."""

import re
import shlex

import nir
import numpy as np
import other_tools as tools
import pytest
from builders import cli
from nir_builders import chain, imported, linear, neurons, trains

import somchip
from somchip import SomchipError, SomchipWarning

#: Each case has its tool, the arguments, the samples' step, and whether the file alone tells.
CASES = {
    "Synaptic, reset delayed": (tools.snntorch, {"beta": 0.85, "alpha": 0.7}, 1e-4, False),
    "RLeaky, reset delayed": (tools.snntorch, {"beta": 0.8, "recurrent": True}, 1e-3, False),
    "RSynaptic, reset delayed": (
        tools.snntorch,
        {"beta": 0.9, "alpha": 0.6, "recurrent": True},
        1e-4,
        False,
    ),
    "Leaky, subtracting": (tools.snntorch, {"beta": 0.9, "resets": ["subtract"] * 2}, 1e-3, False),
    "Leaky, beta 0": (tools.snntorch, {"beta": 0}, 1e-3, True),
    "Norse, slow LIFBox": (tools.norse, {"dt": 1e-3, "tau": 0.15}, 1e-3, True),
    "Norse, slow LIF": (tools.norse, {"dt": 1e-3, "tau": 0.2, "tau_syn": 0.004}, 1e-3, True),
    "Norse, short step": (tools.norse, {"dt": 2.5e-4, "tau": 0.01}, 2.5e-4, True),
    "Norse, long step": (tools.norse, {"dt": 4e-3, "tau": 0.05}, 4e-3, True),
    "SpikingJelly LIF": (tools.spikingjelly, {"dt": 1e-3, "tau": 3}, 1e-3, True),
    "SpikingJelly LIF, exported at 0.1 ms": (
        tools.spikingjelly,
        {"dt": 1e-4, "tau": 2},
        1e-3,
        True,
    ),
    "SpikingJelly IF, with ties": (tools.spikingjelly, {"dt": 5e-4}, 5e-4, True),
    "Sinabs, tau 1": (tools.sinabs, {"tau": 1}, 1e-3, True),
    "Sinabs, one strong weight": (tools.sinabs, {"strongest": -60}, 1e-3, True),
    "Sinabs, as it comes": (tools.sinabs, {"subtract": True}, 1e-3, False),
    "Spyx": (tools.spyx, {"beta": 0.8}, 1e-3, True),
}


def evaluate(graph, settings=None, **more):
    data = {"spikes": tools.SPIKES, "labels": np.arange(tools.SAMPLES) % 4, **more}
    return somchip.evaluate(graph, data=data, board="ideal", calibrate=False, settings=settings)


def fired(result):
    return result.summary()["layers"][-1]["reference_spikes"]


def options(text):
    return dict(word.split("=", 1) for word in shlex.split(text) if word != "--set")


@pytest.mark.parametrize("case", CASES)
def test_the_tools_own_spikes_are_reproduced_and_the_chip_follows(case, tmp_path):
    tool, arguments, dt, _ = CASES[case]
    graph, outputs = tool(**arguments)
    nir.write(tmp_path / "graph.nir", graph)
    result = evaluate(tmp_path / "graph.nir", outputs=outputs, dt=dt)
    assert fired(result) == outputs.sum() > 40
    assert result.summary()["outputs_matched"] == 1
    assert not result.warnings
    # The chip only approximates the tool's neuron, and these counts are small.
    assert result.layers[-1].counts.sum() == pytest.approx(outputs.sum(), rel=0.2)


@pytest.mark.parametrize("case", CASES)
def test_without_them_the_reading_is_right_or_a_note_names_the_settings_that_are(case):
    tool, arguments, dt, told = CASES[case]
    graph, outputs = tool(**arguments)
    result = evaluate(graph, dt=dt)
    assert "outputs_matched" not in result.summary()
    assert (fired(result) == outputs.sum()) == told
    if not told:
        (named,) = re.findall(rf" {outputs.sum():,} with [^(]*\((.*?)\)", " ".join(result.notes))
        assert fired(evaluate(graph, options(named), dt=dt)) == outputs.sum()


@pytest.mark.parametrize(
    ("tool", "arguments"),
    [
        (tools.snntorch, {"beta": 0.9, "resets": ("subtract", "zero")}),
        (tools.sinabs, {"subtract": True, "floor": -1}),
        (tools.norse, {"dt": 5e-4, "tau": 0.02}),
        (tools.spikingjelly, {"dt": 1e-3, "tau": 12}),
    ],
)
def test_outputs_find_what_nothing_else_shows_and_the_note_repeats_it(tool, arguments):
    graph, outputs = tool(**arguments)
    result = evaluate(graph, outputs=outputs)
    assert result.outputs_matched == 1
    (named,) = re.findall(r"With (--set .*), the graph reproduces", " ".join(result.notes))
    assert fired(evaluate(graph, options(named))) == outputs.sum()


def test_outputs_that_no_convention_gives_are_reported_first_with_the_figures(tmp_path):
    graph, outputs = tools.snntorch(0.9)
    outputs = outputs[::-1] * (np.arange(tools.STEPS) % 2)[:, None]
    with pytest.warns(SomchipWarning, match=f"no known convention.* fires {outputs.sum()} times"):
        result = evaluate(graph, outputs=outputs)
    assert result.outputs_matched < 0.3
    assert result.notes[0].startswith("No known convention")
    assert fired(result) == fired(evaluate(graph))
    nir.write(tmp_path / "g.nir", graph)
    np.savez(tmp_path / "s.npz", spikes=tools.SPIKES, labels=[0, 1, 2, 3, 0], outputs=outputs)
    done = cli(
        "study",
        "g.nir",
        "--data",
        "s.npz",
        "--chips",
        1,
        "--jobs",
        1,
        "--no-calibrate",
        cwd=tmp_path,
    )
    assert "no known convention" in done.stderr


def test_a_setting_is_not_overruled_by_the_outputs():
    graph, outputs = tools.snntorch(0.9, resets=["subtract"] * 2)
    with pytest.warns(SomchipWarning, match="no known convention"):
        result = evaluate(graph, {"reset": "zero"}, outputs=outputs)
    assert fired(result) != outputs.sum()


def test_silent_outputs_do_not_pick_a_silent_reading():
    graph, outputs = tools.spikingjelly(1e-3, 3)
    with pytest.warns(SomchipWarning, match="only 0% of the spikes of '3' are the same"):
        result = evaluate(graph, outputs=0 * outputs, dt=1e-3)
    assert (fired(result), result.outputs_matched) == (outputs.sum(), 0)


def test_outputs_of_another_layer_are_refused():
    with pytest.raises(SomchipError, match="have 7 columns, but '3' has 4 neurons.*output="):
        evaluate(tools.snntorch(0.9)[0], outputs=np.ones((tools.SAMPLES, tools.STEPS, 7)))


@pytest.mark.parametrize("r", [0.37, 1])
def test_a_graph_of_an_unknown_tool_gets_a_warning_unless_its_equations_are_meant(r):
    graph = chain(linear(0.5, (4, 9)), neurons(nir.LIF, 4, tau=0.03, r=r))
    with pytest.warns(SomchipWarning, match="no tool that somchip knows.* fires 0 times"):
        evaluate(graph)
    assert not evaluate(graph, {"framework": "nir"}).warnings


def test_metadata_declares_conventions_for_the_graph_and_for_a_node(tmp_path):
    graph, outputs = tools.snntorch(0.9, resets=("subtract", "zero"))
    graph.metadata["somchip"] = {"framework": "snntorch", "reset": "subtract", "reset_delay": True}
    graph.nodes["3"].metadata["somchip"] = {"reset": "zero"}
    nir.write(tmp_path / "g.nir", graph)
    for each in (graph, tmp_path / "g.nir"):
        result = evaluate(each)
        assert fired(result) == outputs.sum()
        assert "It would be" not in str(result.notes)
    assert fired(evaluate(graph, {"reset": "zero"})) == tools.snntorch(0.9)[1].sum()


@pytest.mark.parametrize(
    ("metadata", "settings", "message"),
    [
        ({"rest": "zero"}, {}, "graph's metadata.*Did you mean 'reset'"),
        ({"reset": "soft"}, {}, "graph's metadata.*'zero' or 'subtract'"),
        ("subtract", {}, "must be a dictionary"),
        ({}, {"layers.4.reset": "zero"}, "no layer '4'"),
    ],
)
def test_a_convention_that_is_misspelt_is_refused(metadata, settings, message):
    graph = tools.snntorch(0.9)[0]
    graph.metadata["somchip"] = metadata
    with pytest.raises(SomchipError, match=message):
        evaluate(graph, settings)


@pytest.mark.parametrize(
    ("rules", "steps"),
    [
        ({}, [3, 5, 7, 9, 11]),
        ({"floor": 0}, [2, 4, 6, 8, 10]),
        ({"input_delay": True}, [4, 6, 8, 10]),
        ({"refractory_steps": 2}, [3, 7, 11]),
        ({"bias": 0.5}, [1, *range(2, 12)]),
    ],
)
def test_each_declared_rule_moves_the_spikes_as_it_says(rules, steps):
    graph = chain(nir.Linear(np.array([[0.6, -1.1]])), neurons(nir.IF, 1, r=1))
    graph.nodes["if"].metadata["somchip"] = rules
    spikes = np.stack([np.ones(12), np.arange(12) == 0], axis=1)[None]
    assert np.flatnonzero(imported(graph).reference(spikes)["if"]).tolist() == steps


def test_a_neuron_whose_threshold_is_negative_is_silent_without_input():
    keys = {"v_threshold": -50, "v_reset": -65, "v_leak": -65}
    read = imported(chain(linear(900), neurons(nir.LIF, 2, **keys)))
    assert not read.reference(trains(3, 0, 200)[None])["lif"].any()
    assert read.reference(trains(3, 0.1, 200)[None])["lif"].any()
