"""What a network has learned in a run can be scored, and handed to another network."""

import numpy as np
import pytest
from builders import ROOT

import somchip
from somchip import Events, Network, SomchipError

LABELS = np.arange(20) % 2
SPIKES = np.random.default_rng(0).random((20, 60, 8)) < 0.3 * np.eye(2).repeat(4, 1)[LABELS, None]
DATA = {"spikes": np.dstack([SPIKES, np.zeros((20, 60, 2))]), "labels": LABELS}


def network(state=0.0):
    """Synapses grow while a teacher makes their neuron fire."""
    rule = {"theta_v": -0.5, "up": [0.5, 100], "down": [0.5, 0.5]}
    plastic = {"from": "u", "to": "v", "kind": "plastic", "weight": 2, "learning": rule}
    teacher = {"from": "teacher", "to": "v", "kind": "excitatory", "connect": "one-to-one"}
    projections = [plastic | {"state": state, "synapses": 2}, teacher | {"weight": 10}]
    return Network(
        inputs={"u": 8, "teacher": 2}, populations={"v": {"size": 2}}, projections=projections
    )


@pytest.fixture(scope="module")
def taught():
    ticks = np.arange(0, 300, 10)
    pupils = [(ticks + 5000 * (line // 4), line) for line in range(8)]
    teachers = [(ticks + 5000 * line, line) for line in range(2)]
    given = {
        name: [Events(when, np.full_like(when, line)) for when, line in trains]
        for name, trains in (("u", pupils), ("teacher", teachers))
    }
    return somchip.run(network(), input=given, chip=3)


def test_an_outcome_its_deployment_and_their_file_score_what_was_learned(taught, tmp_path):
    assert somchip.evaluate(network(), data=DATA, chip=3).accuracy == 0
    somchip.save_deployment(taught.deployment, tmp_path / "learned.npz")
    forms = taught, taught.deployment, tmp_path / "learned.npz"
    first, *others = (somchip.evaluate(each, data=DATA) for each in forms)
    assert (first.accuracy, first.reference_accuracy, first.chip) == (1, 1, 3)
    assert first.layers[0].counts.sum() == pytest.approx(
        first.layers[0].reference_counts.sum(), 0.1
    )
    assert [each.digest for each in others] == [first.digest] * 2


def test_learned_states_are_a_matrix_that_a_network_and_its_file_take(taught, tmp_path):
    states = taught.states("u->v")
    assert np.array_equal(states > 0.5, np.eye(2).repeat(4, 0))
    np.savetxt(tmp_path / "states.csv", states, delimiter=",")
    (tmp_path / "net.yaml").write_text(
        "inputs: {u: 8, teacher: 2}\npopulations: {v: {size: 2}}\n"
        "projections: [{from: u, to: v, kind: plastic, weight: 4, state: states.csv}]\n"
    )
    for form in (network(states), tmp_path / "net.yaml"):
        result = somchip.evaluate(form, data=DATA, chip=5)
        assert result.accuracy == result.reference_accuracy == 1
        held = somchip.run(result.deployment.frozen(), duration="1 ms").states("u->v")
        assert held == pytest.approx(states, abs=1e-6)


@pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
def test_a_compiled_graph_is_followed_in_floating_point_despite_its_calibration():
    spikes = np.random.default_rng(0).random((4, 30, 64)) < 0.15
    graph, profile = ROOT / "examples" / "digits-synaptic.nir", somchip.calibrate(chip=1)
    compiled = somchip.compile(graph, profile=profile)
    data = {"spikes": spikes, "labels": range(4), "dt": "0.1 ms"}
    hidden = somchip.evaluate(compiled, data=data, settings={"tail": "0 ms"}).layers[0]
    assert hidden.counts.sum() == pytest.approx(hidden.reference_counts.sum(), rel=0.1)
    assert hidden.counts.sum() > 100


@pytest.mark.parametrize(
    ("state", "message"),
    [(np.ones((2, 8)), "is 2 by 8, but must be 8 by 2"), (np.full((8, 2), 2), "between 0 and 1")],
)
def test_a_matrix_of_states_that_does_not_fit_is_refused(state, message):
    with pytest.raises(SomchipError, match=message):
        network(state)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"settings": {"levels": 4}}, "compiled already"), ({"explain": True}, "Give it the network")],
)
def test_what_needs_the_network_is_refused_for_a_deployment(taught, options, message):
    with pytest.raises(SomchipError, match=message):
        somchip.evaluate(taught, data=DATA, **options)
