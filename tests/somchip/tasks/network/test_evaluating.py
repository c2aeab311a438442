"""Scoring a user's network: once, over many chips, and while tuning it."""

import json

import nir
import numpy as np
import pandas as pd
import pytest
from commands import command
from hypothesis import given, settings
from hypothesis import strategies as st

import somchip
from somchip import Network, SomchipError, SomchipWarning, Source

IDEAL = {"board": "ideal", "calibrate": False}
TEXT = """
inputs: {u: 3}
populations: {v: {size: 3, tau_m: 5 ms}}
projections: [{from: u, to: v, kind: excitatory, connect: one-to-one, weight: 30, tau: 2 ms}]
"""
LABELS = np.array([0, 1, 2, 2, 1, 0])
SPIKES = np.zeros((6, 20, 3), bool)
SPIKES[np.arange(6), ::4, LABELS] = True
SAMPLES = {"spikes": SPIKES, "labels": LABELS}


@pytest.fixture
def net(tmp_path):
    (path := tmp_path / "net.yaml").write_text(TEXT)
    return path


def test_the_command_scores_beside_floating_point_and_writes_a_report(net, tmp_path):
    spikes = SPIKES.copy()
    spikes[4], spikes[5] = spikes[2], False
    np.savez(tmp_path / "s.npz", spikes=spikes, labels=LABELS)
    done = command("evaluate", net, "--data", "s.npz", "--json", "--out", "e", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (found["accuracy"], found["reference_accuracy"]) == (4 / 6, 4 / 6)
    assert (found["samples"], found["chips"], found["calibrated"]) == (6, 1, True)
    assert found["confusion"] == [[1, 0, 0, 1], [0, 1, 1, 0], [0, 0, 2, 0]]
    assert found["bus"]["events"] >= spikes.sum()
    assert (tmp_path / "e" / "answers.csv").read_text().splitlines()[5:] == ["4,1,2,2", "5,0,,"]
    assert "66.7%" in (tmp_path / "e" / "report.html").read_text()
    assert somchip.load_deployment(tmp_path / "e").calibrated_for == 0


def test_each_sample_starts_from_rest_and_nothing_is_learned():
    drive = {"from": "u", "to": "v", "kind": "plastic", "connect": "one-to-one", "weight": 30}
    drive |= {"state": 0.9, "learning": {"up": (0, 0), "down": (0, 13), "theta_v": 2}}
    slow = {"size": 3, "tau_m": "20 ms", "adaptation": 1}
    network = Network(inputs={"u": 3}, populations={"v": slow}, projections=[drive])
    one, six = (
        somchip.evaluate(network, data={"spikes": SPIKES[[0] * n], "labels": [0] * n}, **IDEAL)
        for n in (1, 6)
    )
    assert six.spikes == 6 * one.spikes > 0


@given(st.integers(0, 2**16), st.booleans(), st.booleans())
@settings(max_examples=8)
def test_floating_point_is_what_a_perfect_chip_does(seed, shared, ohmic):
    random = np.random.default_rng(seed)
    neurons = {"size": 4, "tau_m": "4 ms", "ohmic": ohmic, "adaptation": 0.2, "injection": 0.1}
    fixed = {"from": "u", "kind": "excitatory", "tau": "2 ms"}
    network = Network(
        inputs={"u": 5, "noise": 2},
        sources={"noise": Source(kind="poisson", rate="200 Hz")},
        populations={"h": neurons, "v": neurons},
        projections=[
            fixed
            | {"to": "h", "weight": 12, "depression": 0.1, "shared": shared}
            | {"connect": "all" if shared else np.eye(5, 4)},
            fixed | {"from": "h", "to": "v", "weight": 6, "connect": 0.7},
            {"from": "noise", "to": "v", "kind": "plastic", "weight": 2, "synapses": 2}
            | {"state": {"mean": 0.5, "sd": 0.3}},
            {"from": "v", "to": "h", "kind": "inhibitory", "weight": 1},
        ],
    )
    data = {"spikes": random.random((4, 30, 5)) < 0.2, "labels": [0, 1, 2, 3]}
    found = somchip.evaluate(network, data=data, seed=seed, **IDEAL).summary()
    for layer in found["layers"]:
        assert layer["reference_spikes"] > 10
        assert layer["count_error"] < 0.03


def test_the_layer_where_spikes_part_is_named():
    network = Network(
        inputs={"u": 3},
        populations={"a": {"size": 3, "tau_m": "1 ms"}, "b": {"size": 3, "injection": 1.1}},
        projections=[{"from": "u", "to": "b", "kind": "excitatory", "weight": 1}],
    )
    keys = {"mismatch.scale": 2, "duration": "200 ms"}
    found = somchip.evaluate(network, data=SAMPLES, calibrate=False, settings=keys)
    a, b = found.summary()["layers"]
    assert (found.deployment.board.name, a["count_error"], a["parts_at_ms"]) == ("quad", 0, None)
    assert b["count_error"] > 0.1
    assert 0 < b["parts_at_ms"] < 220


@pytest.mark.parametrize("keys", [{}, {"coding": "latency", "readout": "first"}])
def test_a_table_is_coded_with_its_constant_columns(net, keys):
    rows = {"x": [9, 1, 8, 2, None], "y": [0] * 5, "z": [1, 9, 2, 8, 5], "kind": [0, 2, 0, 2, 0]}
    found = somchip.evaluate(net, data=pd.DataFrame(rows), settings=keys, **IDEAL)
    assert found.answers.tolist() == found.reference_answers.tolist() == [0, 2, 0, 2]
    assert all(words in str(found.notes) for words in ("scaling=table", "Dropped 1 row"))


def test_a_folder_of_event_files_is_labelled_by_its_folders(net, tmp_path):
    deployment, folder = somchip.compile(net).deployment, tmp_path / "samples"
    for index, name in enumerate(["ant", "bee", "cat"]):
        (folder / name).mkdir(parents=True)
        (folder / name / "1.csv").write_text(f"time_ms,population,index\n2,u,{index}\n")
        somchip.save_aedat(deployment.events("u", [5], [index]), folder / name / "2.aedat")
    for stray in ("ant/.DS_Store", "ant/._1.csv", "bee/notes.md", "lost.csv"):
        (folder / stray).write_text("?")
    found = somchip.evaluate(net, data=folder, **IDEAL)
    assert (found.classes, found.answers.tolist()) == (("ant", "bee", "cat"), [0, 0, 1, 1, 2, 2])
    assert any("2 items, such as 'bee/notes.md'" in note for note in found.notes)


def test_samples_as_people_save_them_give_one_result(net, tmp_path):
    forms = [
        SAMPLES,
        {"spikes": SPIKES.astype(np.float32), "labels": LABELS[:, None] * 1.0, "dt": 0.001},
        {"spikes": np.asfortranarray(SPIKES[:, :, None]), "labels": np.eye(3)[LABELS]},
        {"spikes": SPIKES.astype(">i2"), "labels": LABELS, "dt": "1 ms", "more": np.array([{}])},
    ]
    digests = set()
    for form in forms:
        np.savez_compressed(tmp_path / "s.npz", **form)
        digests.add(somchip.evaluate(net, data=tmp_path / "s.npz", **IDEAL).digest)
    assert digests == {somchip.evaluate(net, data=(SPIKES, LABELS), **IDEAL).digest}


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ({"x": SPIKES, "labels": LABELS}, {}, "no array 'spikes'; it has 'x'"),
        (SAMPLES | {"spikes": SPIKES.swapaxes(0, 1)}, {}, "swap the first two axes"),
        (SAMPLES | {"spikes": SPIKES * 0.5}, {}, "holds 0.5, which is no count"),
        (SAMPLES | {"spikes": SPIKES * np.nan}, {}, "holds nan"),
        (SAMPLES | {"spikes": SPIKES[:, :, :2]}, {}, "has 2 inputs, but 'net' takes 3"),
        (SAMPLES | {"labels": LABELS % 2 * 3}, {}, "from 0 to 2"),
        (SAMPLES | {"labels": LABELS - 1}, {}, "holds -1"),
        (SAMPLES | {"labels": LABELS.astype(object)}, {}, "holds Python objects"),
        (SAMPLES | {"dt": 1}, {}, "has no unit"),
        (SAMPLES | {"dt": "1 ms"}, {"dt": "2 ms"}, "contradict"),
        (SAMPLES, {"coding": "latency"}, "spikes already"),
        (SAMPLES, {"output": "w"}, "no population 'w'"),
        (SAMPLES, {"duration": "200 min"}, "from 1 to 100,000"),
    ],
)
def test_bad_samples_are_named(net, tmp_path, data, keys, message):
    np.savez(tmp_path / "s.npz", **data)
    with pytest.raises(SomchipError, match=message):
        somchip.evaluate(net, data=tmp_path / "s.npz", settings=keys, **IDEAL)


def graph(weight=0.9):
    each = np.ones(3)
    neurons = nir.LIF(tau=1e-3 * each, r=10 * each, v_leak=0 * each, v_threshold=each)
    return nir.NIRGraph.from_list(nir.Linear(weight * np.eye(3)), neurons)


def test_values_and_labels_may_come_as_a_pair_and_labels_as_words(net):
    words, rows = np.array(["ant", "bee", "cat"])[LABELS], np.eye(3)[LABELS]
    for data in (
        [SPIKES, words],
        (rows, words),
        (pd.DataFrame(rows, columns=[*"ab", "label"]), LABELS),
    ):
        assert somchip.evaluate(net, data=data, **IDEAL).answers.tolist() == LABELS.tolist()
    with pytest.raises(SomchipError, match="one label for each row"):
        somchip.evaluate(net, data=(rows, LABELS[1:]), **IDEAL)


def test_the_order_of_inputs_is_told_and_a_useless_reference_is_doubted(tmp_path):
    nodes = {"z": nir.Input(np.array([2])), "a": nir.Input(np.array([1]))}
    nodes |= {"wz": nir.Linear(np.eye(3)[:, :2]), "wa": nir.Linear(np.eye(3)[:, 2:])}
    nodes |= {"v": graph().nodes["lif"], "out": nir.Output(np.array([3]))}
    edges = [("z", "wz"), ("a", "wa"), ("wz", "v"), ("wa", "v"), ("v", "out")]
    nir.write(tmp_path / "g.nir", two := nir.NIRGraph(nodes, edges))
    right = somchip.evaluate(tmp_path / "g.nir", data=SAMPLES, **IDEAL)
    swapped = IDEAL | {"settings": {"input_order": "a,z"}}
    wrong = somchip.evaluate(two, data=SAMPLES, **swapped)
    assert "2 for 'z', then 1 for 'a'" in str(right.notes)
    assert "1 for 'a', then 2 for 'z'" in str(wrong.notes)
    assert ["commonest" in str(each.notes) for each in (right, wrong)] == [False, True]
    with pytest.warns(SomchipWarning, match="accuracy is 0.0%, and always naming the commonest"):
        somchip.study(tmp_path / "g.nir", data=SAMPLES, chips=1, jobs=1, **swapped)


def test_the_samples_step_is_the_graphs_only_if_that_states_none():
    stating, slow = graph(), {"spikes": np.ones_like(SPIKES), "labels": LABELS, "dt": "1 ms"}
    stating.metadata["dt"] = 1e-4
    taken, kept = (somchip.evaluate(each, data=slow, **IDEAL) for each in (graph(), stating))
    # Every other input fires a neuron, if they come in neighbouring steps or ten apart.
    assert taken.spikes == kept.spikes == 6 * 3 * 10
    assert kept.simulated_s == pytest.approx(10 * taken.simulated_s, rel=0.1)
    assert "steps of 1 ms are put into the graph's of 0.1 ms" in str(kept.notes)


def test_weight_levels_leave_time_for_several_spikes_in_a_step():
    found = somchip.evaluate(graph(0.05), data=(SPIKES * 50, LABELS), **IDEAL)
    assert not found.bus.overloaded


def test_a_profile_made_for_a_network_has_the_chips_that_it_needs():
    network = Network(populations={"v": {"size": 1}, "w": {"size": 1, "tau_m": "3 ms"}})
    profile = somchip.calibrate(network)
    assert somchip.compile(network, profile=profile).deployment.chips == 2


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.nir", "^cannot read"),
        ("text.nir", "^cannot open .* as a NIR graph"),
        ("text.npz", "is not a somchip deployment file"),
    ],
)
def test_a_wrong_file_is_named_plainly(tmp_path, name, message):
    if "text" in name:
        (tmp_path / name).write_text("?")
    with pytest.raises(SomchipError, match=message):
        somchip.evaluate(tmp_path / name, data=SAMPLES)


def test_a_study_needs_the_network_and_not_its_deployment(tmp_path):
    (tmp_path / "compiled.npz").write_text("?")
    with pytest.raises(SomchipError, match="not what was compiled from it"):
        somchip.study(tmp_path / "compiled.npz", data=SAMPLES, chips=1, jobs=1)


def test_a_graph_is_studied_and_tuned_like_a_network(tmp_path):
    nir.write(tmp_path / "g.nir", graph())
    found = somchip.study(graph(), data=SAMPLES, chips=2, jobs=1, **IDEAL)
    assert [(t["accuracy"], t["reference_accuracy"]) for t in found.trials] == [(1, 1)] * 2
    assert found.threshold == 0.97
    assert "floating point" in str(found)
    search = {"generations": 1, "population": 4, "chips": 1, "test_chips": 1, "jobs": 1, **IDEAL}
    with pytest.warns(SomchipWarning, match="no better"):
        tuned = somchip.tune(tmp_path / "g.nir", data=SAMPLES, out=tmp_path / "t.yaml", **search)
    assert "graph: g.nir\n" in (tmp_path / "t.yaml").read_text()  # so the two can move together
    again = somchip.evaluate(tmp_path / "t.yaml", data=SAMPLES, calibrate=False)
    assert again.spec.gains == (float(tuned.changes["gains.0"]),)
    assert again.accuracy == 1


def test_a_study_by_the_users_score_shows_what_calibration_buys(tmp_path):
    network = Network(populations={"v": {"size": 20, "injection": 1.1}})
    given = {"chips": 2, "duration": "100 ms", "sweep": {"calibrate": [False, True]}, "jobs": 1}

    def all_fire(outcome):
        return outcome.counts["v"].all()

    found = somchip.study(network, score=all_fire, out=tmp_path, **given)
    assert [row["yield"] for row in found.conditions] == [0, 1]
    assert somchip.load_study(tmp_path).summary() == found.summary()
    with pytest.raises(SomchipError, match="holds a study with other settings"):
        somchip.study(network, score=lambda outcome: 1, out=tmp_path, **given)
    with pytest.raises(SomchipError, match="nothing to judge 'network' by"):
        somchip.study(network, **given)


def test_tuning_by_a_score_writes_a_network_that_does_better(tmp_path):
    drive = {"from": "u", "to": "v", "kind": "excitatory", "connect": np.eye(12), "weight": 6}
    neurons = {"size": 12, "threshold": 2, "floor": -2}
    network = Network(inputs={"u": 12}, populations={"v": neurons}, projections=[drive])
    playing = {"input": {"u": Source(kind="regular", rate="500 Hz")}, "duration": "200 ms", **IDEAL}

    def near_80_hz(outcome):
        return -abs(outcome.rates("v").mean() - 80)

    search = {"generations": 5, "population": 4, "chips": 1, "test_chips": 1, "jobs": 1}
    found = somchip.tune(network, score=near_80_hz, out=tmp_path / "t.yaml", **search, **playing)
    tuned = somchip.load_network(tmp_path / "t.yaml")
    assert tuned.populations == network.populations
    assert near_80_hz(somchip.run(tuned, **playing)) == found.after["score_mean"]
    assert found.after["score_mean"] > found.before["score_mean"]
