"""What the importer says, and that its advice works."""

import re

import nir
import numpy as np
import pytest
from nir_builders import chain, ideal, imported, linear, neurons, rewired, stepped, trains
from nir_reference import on_chip

import somchip
from somchip import SomchipError

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")

WEIGHTS = nir.Linear(np.random.default_rng(0).normal(0.02, 0.2, (40, 64)))


def advice(text):
    return dict(re.findall(r"--set (\w+)=(\w+)", text))


def overloaded(graph, spikes, **settings):
    deployment = ideal(graph, **settings).deployment
    return somchip.run(
        deployment, input=deployment.events("input", *np.nonzero(spikes))
    ).bus.overloaded


def test_levels_follow_the_samples_and_an_overload_names_a_number_that_fits():
    graph, quiet, busy = chain(WEIGHTS, stepped(40)), trains(64, 0.05, 20), trains(64, 0.9, 20)
    many, few = (imported(graph, each[None]).network.levels for each in (quiet, busy))
    assert many > 2 * few
    assert not overloaded(graph, quiet, levels=many)
    assert overloaded(graph, busy, levels=many)
    first = imported(graph, busy[None], levels=many).notes[0]
    assert f"weights in {many} levels ask" in first
    assert advice(first) == {"levels": str(few)}
    assert not overloaded(graph, busy, levels=few)
    samples = {"spikes": busy[None], "labels": [0]}
    with pytest.warns(somchip.SomchipWarning, match=f"was overloaded.*levels={few} fits"):
        somchip.evaluate(
            graph, data=samples, board="ideal", calibrate=False, settings={"levels": many}
        )


def test_without_samples_the_levels_leave_room_for_half_the_inputs():
    assert not overloaded(chain(WEIGHTS, stepped(40)), trains(64, 0.4, 50))


def test_time_constants_that_differ_are_refused_with_the_cost_of_their_mean():
    betas, spikes = np.linspace(0.8, 0.96, 40), trains(64, 0.2, 100)[None]
    own, even = (chain(WEIGHTS, stepped(40, beta)) for beta in (betas, betas.mean()))
    before, after = (
        imported(graph, taus="mean").reference(spikes)["lif"].sum(axis=1) for graph in (own, even)
    )
    cost = np.abs(after - before).sum() / max(before.sum(), after.sum())
    assert cost > 0.02
    with pytest.raises(SomchipError, match=f"0.8 to 0.96.*taus=mean.* by {cost:.1%} on 1 sample"):
        imported(own, spikes)
    assert f"by {cost:.1%}" in " ".join(imported(own, spikes, taus="mean").notes)
    assert ideal(own, taus="mean").deployment.biases[0].neuron == (
        ideal(even).deployment.biases[0].neuron
    )


@pytest.mark.parametrize(
    ("node", "weight", "key"),
    [(neurons(nir.CubaLIF, 2), 0.5, "framework"), (neurons(nir.LIF, 2, r=2), 0.002, "dt")],
)
def test_a_graph_that_stays_silent_gets_advice_that_makes_it_fire(node, weight, key):
    graph, inputs = chain(linear(weight), node), {"input": trains(3, 0.1)}
    usual = ideal(graph)
    assert not on_chip(usual.deployment, inputs)[usual.output].any()
    settings = {key: advice(usual.approximations[0])[key]}
    assert on_chip(ideal(graph, **settings).deployment, inputs)[usual.output].sum() > 10


def test_a_graph_that_works_gets_one_warning_with_the_largest_effect_first_and_no_advice():
    settings = {"levels": 4, "reset": "zero", "room": False}
    with pytest.warns(somchip.SomchipWarning) as heard:
        somchip.compile(chain(WEIGHTS, stepped(40)), board="silicon", settings=settings)
    (text,) = (str(warning.message) for warning in heard)
    costs = [float(cost) for cost in re.findall(r"by ([\d.]+)%", text)]
    assert len(costs) == 2
    assert costs[0] > costs[1]
    assert "time is stretched 10 times" in text
    assert "--set" not in text


def test_small_biases_do_not_make_the_weights_dearer():
    plain, biased = (
        ideal(chain(nir.Affine(WEIGHTS.weight, bias), stepped(40)), levels=8).summary()
        for bias in (np.zeros(40), np.linspace(-0.05, 0.05, 40))
    )
    assert biased["trim_event_rate_hz"] > 0
    assert biased["events_per_spike"] == pytest.approx(plain["events_per_spike"], rel=0.02)


@pytest.mark.filterwarnings("error")
def test_a_graph_that_leaves_nothing_open_gets_no_warning():
    assert not ideal(chain(linear(200), neurons(nir.CubaLIF, 2)), dt="0.1 ms").approximations


@pytest.mark.parametrize("alpha", [None, 0.5])
def test_a_recurrent_layer_without_a_synapse_is_told_what_it_misses(alpha):
    node, spikes = stepped(1, alpha=alpha), trains(1, 0.5, 300)
    name, scale = type(node).__name__.lower(), 1 - (alpha or 0)
    forward, back = (linear(weight * scale, (1, 1)) for weight in (0.55, 0.5))
    graph = rewired(chain(forward, node), (name, "back"), ("back", name), back=back)
    read = imported(graph, spikes[None], room=False)
    chip = on_chip(ideal(graph, room=False).deployment, {"input": spikes})[name].sum()
    lost = 1 - chip / read.reference(spikes[None])[name].sum()
    said = re.findall(r"misses its layer's spikes.* by ([\d.]+)%", read.notes[0])
    assert bool(said) == (alpha is None)
    # The estimate loses all of that input, where on the chip its tail outlasts the reset.
    assert lost == pytest.approx(float(said[0]) / 100 if said else 0, rel=0.3, abs=0.05)


def test_an_exported_map_is_planned_for_its_own_test_patterns():
    graph = chain(WEIGHTS, stepped(40, alpha=0.8))
    guessed = ideal(graph).levels
    graph.metadata["test_latencies"] = np.arange(64)[None]
    assert ideal(graph).levels > 2 * guessed
    for spoiled in ("text", np.arange(64), np.zeros((0, 64), int), np.ones((1, 3), int)):
        graph.metadata["test_latencies"] = spoiled
        assert ideal(graph).levels == guessed
