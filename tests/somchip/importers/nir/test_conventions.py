"""Each tool's arithmetic. benchmarks/nir_tools.py checks the same against the tools themselves."""

import nir
import numpy as np
import pytest
from nir_builders import chain, ideal, imported, linear, neurons, stepped, trains
from nir_reference import on_chip

import somchip

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")

ALWAYS = {"input": np.ones((1000, 1), bool)}


def count(graph, inputs=ALWAYS, step=1, **settings):
    compilation = ideal(graph, **settings)
    return on_chip(compilation.deployment, inputs, step)[compilation.output].sum()


@pytest.mark.parametrize(("weight", "spikes"), [(0.3, 250), (0.6, 500), (1.1, 1000), (5, 1000)])
@pytest.mark.parametrize(("dt", "step"), [(None, 1), ("1 ms", 10)])
def test_snntorchs_leaky_fires_as_it_does_there_however_long_a_step_is(weight, spikes, dt, step):
    assert count(chain(linear(weight, (1, 1)), stepped(1)), step=step, dt=dt) == spikes


@pytest.mark.parametrize(("dt", "step"), [(None, 1), ("1 ms", 10), ("1 s", 10)])
@pytest.mark.parametrize(("weight", "spikes"), [(0.6, 50), (0.5, 50), (0.25, 25)])
def test_sinabs_adds_a_weight_and_fires_on_the_threshold(dt, step, weight, spikes):
    graph, inputs = chain(linear(weight, (1, 1)), neurons(nir.IF, 1, r=1)), np.ones((100, 1))
    assert count(graph, {"input": inputs}, step, dt=dt) == spikes


def by_hand(weights, spikes, alpha, beta, gain):
    current, voltage, fired = 0, 0, []
    for step in spikes:
        current = alpha * current + weights @ step
        voltage = beta * voltage + gain * current
        fired.append(voltage > 1)
        voltage = voltage * ~fired[-1]
    return np.array(fired)


SLOW, FAST = np.exp(-1 / 20), np.exp(-1 / 5)
HARD = {"reset": "zero", "multispike": False}
AS_NORSE = {"framework": "norse"}
ROCKPOOL = {"tau_mem": 0.02, "tau_syn": 0.005, "r": 20 * SLOW}


@pytest.mark.parametrize(
    ("title", "node", "settings", "step", "arithmetic"),
    [
        ("snnTorch", stepped(6), {}, 1, (0, 0.9, 1)),
        ("snnTorch", stepped(6, alpha=0.8), {}, 1, (0.8, 0.9, 1)),
        ("snnTorch", stepped(6, beta=1), {}, 1, (0, 1, 1)),
        ("Sinabs", neurons(nir.LIF, 6, tau=20), {}, 1, (0, SLOW, 1 - SLOW)),
        ("Norse", neurons(nir.CubaLIF, 6, tau_mem=1e-5, tau_syn=5e-6), {}, 10, (0.8, 0.9, 0.1)),
        ("Norse", neurons(nir.CubaLIF, 6, tau_syn=0.005), AS_NORSE, 10, (0.8, 0.9, 0.1)),
        ("Rockpool", neurons(nir.CubaLIF, 6, **ROCKPOOL), HARD, 10, (FAST, SLOW, FAST)),
        ("Rockpool", neurons(nir.LIF, 6, tau=0.02, r=20 * SLOW), HARD, 10, (0, SLOW, 1)),
    ],
)
def test_each_tool_is_recognised_and_followed(title, node, settings, step, arithmetic):
    alpha, _, gain = arithmetic
    weights = np.random.default_rng(0).normal(0.1, 0.15, (6, 12)) * (1 - alpha) / gain
    graph, spikes = chain(nir.Linear(weights), node), trains(12, 0.25, 400)
    wanted, read = by_hand(weights, spikes, *arithmetic), imported(graph, **settings)
    assert wanted.sum() > 200
    assert f"as {title} runs it" in " ".join(read.notes)
    assert np.array_equal(read.reference(spikes[None])[read.output][0], wanted)
    found = count(graph, {"input": spikes}, step, **settings)
    assert found == pytest.approx(wanted.sum(), rel=0.05)


def test_a_bias_passes_the_synapse_from_the_first_step_on():
    bias = np.array([-0.3, 0.03, 0.06])
    graph, quiet = (
        chain(nir.Affine(np.zeros((3, 1)), bias), stepped(3, alpha=0.8)),
        trains(1, 0, 30),
    )
    wanted = by_hand(bias[:, None], ~quiet, 0.8, 0.9, 1)
    chip = on_chip(ideal(graph).deployment, {"input": quiet})["cubalif"]
    assert wanted[:, 1:].any(axis=0).all()
    assert chip.argmax(axis=0) == pytest.approx(wanted.argmax(axis=0), abs=1)


def test_time_is_stretched_only_as_far_as_is_needed_and_the_biases_go():
    quick, slow = neurons(nir.LIF, 2, tau=0.0005), neurons(nir.LIF, 2, tau=0.4)
    stretches = [
        ideal(graph, **settings).deployment.stretch
        for graph, settings in (
            (chain(slow), {}),
            (chain(quick), {}),
            (chain(quick, linear(shape=(2, 2)), slow), {}),
            (chain(stepped(2)), {"dt": "1 ms"}),
            (chain(stepped(2)), {"stretch": 1}),
        )
    ]
    assert stretches == [1, 10, 2, 1, 1]


@pytest.mark.parametrize("alpha", [None, 0.8])
def test_silicon_takes_a_graph_with_biases_and_inhibition(alpha):
    random, spikes = np.random.default_rng(0), trains(12, 0.25, 400)
    weights = random.normal(0.1, 0.15, (6, 13)) * (1 - (alpha or 0))
    graph = chain(nir.Affine(weights[:, 1:], weights[:, 0]), stepped(6, alpha=alpha))
    compilation = somchip.compile(graph, board="silicon", settings={"mismatch.scale": 0})
    chip = on_chip(compilation.deployment, {"input": spikes})[compilation.output]
    wanted = by_hand(weights, np.c_[np.ones(400), spikes], alpha or 0, 0.9, 1)
    assert chip.sum() == pytest.approx(wanted.sum(), rel=0.1)
