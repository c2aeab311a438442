"""A node's name, the order of the nodes, or saving the graph never changes a result."""

import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nir_builders import stepped

import somchip
from somchip import SomchipError

IDEAL = {"board": "ideal", "calibrate": False}
LABELS = np.arange(8) % 4
SPIKES = np.repeat(np.eye(4)[LABELS][:, None], 20, axis=1)


def build(nodes, edges):
    return nir.NIRGraph(nodes, [tuple(edge.split(">")) for edge in edges.split()], type_check=False)


def ports(size=4):
    return {"in": nir.Input(np.array([size])), "out": nir.Output(np.array([4]))}


def both_forms(graph, folder):
    nir.write(folder / "graph.nir", graph)
    return graph, folder / "graph.nir"


@settings(max_examples=15)
@given(st.data())
def test_renaming_reordering_and_saving_change_no_spike(tmp_path_factory, data):
    """The graphs have loops, skips and parallel layers, and the chip has mismatch."""
    random = np.random.default_rng(data.draw(st.integers(0, 100)))
    layers = ["a", "b", "c", "d"]
    pairs = st.tuples(st.sampled_from(["in", *layers]), st.sampled_from(layers))
    links = sorted({("in", "a"), ("a", "d"), *data.draw(st.lists(pairs, min_size=2, max_size=7))})
    nodes, edges = ports() | {name: stepped(4) for name in layers}, [("d", "out")]
    for source, target in links:
        nodes[source + target] = nir.Linear(random.normal(0.25, 0.4, (4, 4)))
        edges += [(source, source + target), (source + target, target)]
    names = dict(
        zip(nodes, data.draw(st.permutations([f"n{k}" for k in range(len(nodes))])), strict=True)
    )
    renamed = nir.NIRGraph(
        {names[name]: nodes[name] for name in data.draw(st.permutations(list(nodes)))},
        [(names[a], names[b]) for a, b in data.draw(st.permutations(edges))],
        type_check=False,
    )
    samples = {"spikes": random.random((4, 30, 4)) < 0.4, "labels": range(4)}
    options = {"data": samples, "board": "quad", "calibrate": False, "settings": {"room": False}}
    forms = both_forms(renamed, tmp_path_factory.mktemp("names"))
    first = somchip.evaluate(nir.NIRGraph(nodes, edges, type_check=False), **options)
    assert first.spikes > 0
    for other in (somchip.evaluate(form, **options) for form in forms):
        assert other.digest == first.digest
        counts = {layer.name: layer.reference_counts for layer in other.layers}
        for layer in first.layers:
            assert np.array_equal(layer.reference_counts, counts[names[layer.name]])


@pytest.mark.parametrize("skip", ["a_skip", "z_skip"])
def test_a_layer_after_a_loop_gets_both_of_its_inputs_in_one_step(skip):
    def weight(value):
        return nir.Linear(value * np.eye(4))

    nodes = ports() | {"A": stepped(4), "B": stepped(4), "C": stepped(4, beta=0)}
    nodes |= {"i": weight(2), "ab": weight(2), "ba": weight(0.01), "bc": weight(0.6)}
    edges = f"in>i i>A A>ab ab>B B>ba ba>A B>bc bc>C in>{skip} {skip}>C C>out"
    sparse = SPIKES * (np.arange(20) % 4 == 0)[:, None]
    graph = build(nodes | {skip: weight(0.6)}, edges)
    result = somchip.evaluate(graph, data=(sparse, LABELS), **IDEAL)
    assert result.layers[-1].reference_counts.sum() == sparse.sum()


def two_outputs(edge="hidden>w2"):
    nodes = ports() | {"w1": nir.Linear(2 * np.roll(np.eye(4), 1, 0)), "hidden": stepped(4)}
    back = np.roll(np.eye(4), -1, 0) if edge == "hidden>w2" else np.eye(4)
    nodes |= {"w2": nir.Linear(2 * back), "3": stepped(4), "early": nir.Output(np.array([4]))}
    return build(nodes, f"in>w1 w1>hidden hidden>early {edge} w2>3 3>out")


@pytest.mark.parametrize(
    ("output", "accuracy"), [(None, 1), ("out", 1), ("3", 1), ("early", 0), ("hidden", 0)]
)
def test_the_last_output_answers_unless_another_is_chosen(output, accuracy, tmp_path):
    for form in both_forms(two_outputs(), tmp_path):
        chosen = {"output": output} if output else {}
        result = somchip.evaluate(form, data=(SPIKES, LABELS), settings=chosen, **IDEAL)
        assert result.accuracy == result.reference_accuracy == accuracy
        assert ("'out', answers" in str(result.notes)) == (output is None)


def test_outputs_side_by_side_need_a_choice():
    graph, data = two_outputs("in>w2"), (SPIKES, LABELS)
    with pytest.warns(somchip.SomchipWarning, match="none comes last.*--set output="):
        somchip.evaluate(graph, data=data, **IDEAL)
    with pytest.raises(SomchipError, match="'early'"):
        somchip.evaluate(graph, data=data, settings={"output": "erly"}, **IDEAL)


@pytest.mark.parametrize("names", ["az", "za"])
def test_gains_count_layers_side_by_side_as_the_file_lists_them(names, tmp_path):
    first, second = names
    nodes = ports() | {"a": stepped(4), "z": stepped(4, beta=0)}
    nodes |= {f"w{n}": nir.Linear(2 * np.eye(4)) for n in (1, 2)}
    nir.write(path := tmp_path / "g.nir", build(nodes, f"in>w1 w1>{first} in>w2 w2>{second} a>out"))
    found = somchip.evaluate(path, data=(SPIKES, LABELS), settings={"gains": [0.01, 1]}, **IDEAL)
    assert {each.name for each in found.layers if each.counts.any()} == {second}


def two_inputs(first, second):
    nodes = {first: nir.Input(np.array([2])), second: nir.Input(np.array([2])), "v": stepped(4)}
    nodes |= {"w1": nir.Linear(2 * np.eye(4)[:, :2]), "w2": nir.Linear(2 * np.eye(4)[:, 2:])}
    edges = f"{first}>w1 {second}>w2 w1>v w2>v v>out"
    return build(nodes | {"out": nir.Output(np.array([4]))}, edges)


@pytest.mark.parametrize("names", ["az", "za"])
def test_the_order_of_two_inputs_comes_from_the_samples(names, tmp_path):
    useless = {"spikes": SPIKES, "labels": [0, 0, 0, 0, 0, 0, 0, 0]}
    for form in both_forms(two_inputs(*names), tmp_path):
        assert somchip.evaluate(form, data=(SPIKES, LABELS), **IDEAL).accuracy == 1
        assert (
            somchip.evaluate(form, data=useless | {"outputs": SPIKES}, **IDEAL).outputs_matched == 1
        )
        with pytest.warns(somchip.SomchipWarning, match="may be wrong.*--set input_order=a,z"):
            somchip.evaluate(form, data=useless, **IDEAL)
        told = {"input_order": ",".join(names)}
        result = somchip.evaluate(form, data=useless, settings=told, **IDEAL)
        assert np.array_equal(result.answers, LABELS)
