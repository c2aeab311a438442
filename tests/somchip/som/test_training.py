import hashlib

import numpy as np
import pytest

import somchip
from somchip import SomchipWarning
from somchip.som.network import radius_stages
from somchip.som.stimulus import draw_patterns, encode, grid_patterns

UNSEEN = range(500, 504)


@pytest.mark.parametrize(
    ("spec", "options", "limit"),
    [
        ("ring", {"board": "ideal", "calibrate": False}, 0.002),
        ("ring", {"calibrate": False}, 0.005),
        ("ring", {}, 0.0015),
        ("ring", {"settings": {"dead.share": 0.1}}, 0.0015),
        ("ring-bistable", {}, 0.00813),
    ],
)
def test_the_map_orders_from_a_disordered_start(spec, options, limit):
    runs = [somchip.train(spec, chip=number, seed=number, **options) for number in UNSEEN]
    assert np.mean([run.initial_scores.e_mds for run in runs]) > 0.03
    assert np.mean([run.e_mds for run in runs]) <= limit
    assert np.mean([run.scores.topographic_error for run in runs]) < 0.15
    assert {run.simulated_s for run in runs} == {500}


def test_without_the_learning_rule_nothing_orders():
    run = somchip.train(settings={"learning.enabled": False}, steps=500)
    assert run.e_mds == run.initial_scores.e_mds > 0.03
    assert np.array_equal(run.weights, run.initial_weights)


def test_training_is_one_unbroken_run_of_the_deployment():
    run, spec = somchip.train(steps=300, chip=2, seed=3), somchip.load_spec("ring")
    deployment = somchip.compile(spec, seed=3, profile=run.profile).deployment
    stimulus = encode(spec, deployment.inputs["u"], grid_patterns(spec))
    events = stimulus.events(draw_patterns(np.ones(10), range(300), 3), 0, 5)
    outcome = somchip.run(deployment, input=events, duration="37.5 s", seed=3)

    hashed = outcome.recording.spikes.to_bytes() + outcome.deployment.states.astype("<i4").tobytes()
    assert run.spikes == len(outcome.recording.spikes) > 1000
    assert run.digest == outcome.digest == hashlib.sha256(hashed).hexdigest()
    assert run.digest != somchip.train(steps=300, chip=2, seed=4).digest


def test_the_curve_holds_what_shorter_runs_would_score():
    curve = somchip.train(steps=1600).curve
    assert [somchip.train(steps=step).e_mds for step in (0, 9, 100)] == [
        curve[s] for s in (0, 9, 100)
    ]


def test_the_best_tuned_input_fires_first_and_distance_wraps():
    spec = somchip.load_spec("ring", {"encoder.span": "5 ms", "encoder.power": 1})
    events = encode(spec, np.arange(10), np.array([[0.05]])).events(np.array([0]), 0)
    delays = events.ticks[np.argsort(events.addresses)]
    assert delays.tolist() == [0, 10, 20, 30, 40, 50, 40, 30, 20, 10]


def test_the_radius_schedule_follows_the_thesis_and_rewrites_the_table():
    settings = {"lateral.radius": 5, "lateral.schedule": {"final": 3, "centre": 0.5, "order": 2}}
    stages = radius_stages(somchip.load_spec("ring", settings).lateral, 1000)
    expected = {t: 5 - 2 / (1 + (2**0.5 - 1) * (500 / t) ** 4) for t in range(100, 1000, 100)}
    assert stages == pytest.approx({0: 5} | expected)

    run = somchip.train(settings=settings, steps=1000, calibrate=False)
    last = somchip.compile("ring", settings={"lateral.radius": stages[900]}).deployment
    assert np.array_equal(run.deployment.mapper.probability, last.mapper.probability)
    assert run.e_mds < 0.01


def test_a_silent_map_says_so():
    with pytest.warns(SomchipWarning, match="10 test patterns of 10 fired no map neuron"):
        run = somchip.train(settings={"plastic.weight": 0.1}, steps=10, calibrate=False)
    assert run.winners == (None,) * 10


def test_another_shape_gets_a_winner_for_each_pattern():
    run = somchip.train(shape="4x5", steps=20, calibrate=False)
    assert (run.weights.shape, len(run.winners)) == ((20, 20), 100)
