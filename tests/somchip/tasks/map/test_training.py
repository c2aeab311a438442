import hashlib

import numpy as np
import pytest

import somchip
from somchip import SomchipWarning
from somchip.tasks.map.network import stages
from somchip.tasks.map.stimulus import draw_patterns, encode, grid_patterns

pytestmark = pytest.mark.filterwarnings("ignore:.*fired no map neuron")
UNSEEN = range(500, 503)


@pytest.mark.parametrize(
    ("spec", "options", "limit"),
    [
        ("ring", {"board": "ideal", "calibrate": False}, 0.002),
        ("ring", {"calibrate": False}, 0.005),
        ("ring", {}, 0.0015),
        ("ring", {"settings": {"dead.share": 0.1}}, 0.0015),
        ("ring-bistable", {}, 0.00813),
        ("line", {}, 0.008),
        ("ring-onchip", {"steps": 800}, 0.012),
    ],
)
def test_the_map_orders_from_a_disordered_start(spec, options, limit):
    runs = [somchip.train(spec, chip=number, seed=number, **options) for number in UNSEEN]
    # Untrained maps score 0.04, give or take 0.01, so a mean of three is rarely under 0.025.
    assert np.mean([run.initial_scores.e_mds for run in runs]) > 0.025
    assert np.mean([run.e_mds for run in runs]) <= limit
    assert {run.simulated_s for run in runs} == {options.get("steps", 4000) / 8}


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
    planned = stages(somchip.load_spec("ring", settings | {"training.steps": 1000}))
    radii = {step: spec.lateral.radius for step, spec in planned.items()}
    expected = {t: 5 - 2 / (1 + (2**0.5 - 1) * (500 / t) ** 4) for t in range(100, 1000, 100)}
    assert radii == pytest.approx({0: 5} | expected)

    run = somchip.train(settings=settings, steps=1000, calibrate=False)
    last = somchip.compile("ring", settings={"lateral.radius": radii[900]}).deployment
    assert np.array_equal(run.deployment.mapper.probability, last.mapper.probability)
    assert run.e_mds < 0.01


def test_a_silent_map_says_so():
    with pytest.warns(SomchipWarning, match="10 test patterns of 10 fired no map neuron"):
        run = somchip.train(settings={"plastic.weight": 0.1}, steps=10, calibrate=False)
    assert run.winners == (None,) * 10


def test_another_shape_gets_a_winner_for_each_pattern():
    run = somchip.train(shape="4x5", steps=20, calibrate=False)
    assert (run.weights.shape, len(run.winners)) == ((20, 20), 100)


def test_a_collapsed_map_says_so():
    flood = {"plastic.weight": 60, "plastic.low": 1}
    with pytest.warns(
        SomchipWarning, match="collapsed: 1 neuron won all 10 .* lower plastic.weight"
    ):
        somchip.train(board="ideal", settings=flood, steps=10, calibrate=False)


def test_the_torus_orders():
    run = somchip.train("torus", chip=500, seed=500)
    assert run.e_mds <= 0.0055 < 0.02 < run.initial_scores.e_mds
    assert run.scores.topographic_error < run.initial_scores.topographic_error / 2
    # The jumps approach the schedule's final share, and the last stage starts just short of it.
    final = run.spec.lateral.schedule.learning * run.spec.learning.b
    assert final <= run.deployment.biases[0].learning.b < 1.5 * final
    assert 0 < run.bus.chip_hz == run.bus.mapper_hz
    assert not run.bus.overloaded


def test_lava_gives_the_emulators_digest_on_a_tiled_map():
    ours, lavas = (
        somchip.train("torus", shape="12x12", board="quad", backend=name, steps=8, calibrate=False)
        for name in ("emulator", "lava")
    )
    assert (ours.deployment.chips, ours.digest) == (2, lavas.digest)
    assert ours.spikes > 500
    assert not np.array_equal(ours.weights, ours.initial_weights)


def test_the_onchip_encoder_gets_steady_rates_and_makes_its_own_cycle():
    spec = somchip.load_spec("ring-onchip")
    deployment = somchip.compile(spec, board="ideal").deployment
    events = encode(spec, deployment.inputs["drive"], grid_patterns(spec)).events(
        np.array([3]), 0, 8
    )
    for line in deployment.lines:
        assert np.ptp(np.diff(events.ticks[events.addresses == line])) <= 1
    spikes = somchip.open_backend(deployment).run(events, 2000).spikes
    beats, (ticks, inputs) = (
        deployment.spikes("pacemaker", spikes)[0],
        deployment.spikes("u", spikes),
    )
    assert np.diff(beats[1:]) == pytest.approx(250, abs=12)
    volley = inputs[np.abs(ticks - beats[3]) < 100]
    assert deployment.chips == 1
    distances = np.minimum((volley - 3) % 10, (3 - volley) % 10)
    assert distances[:9].tolist() == [0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_patterns_are_drawn_with_the_chances_asked_for():
    inputs = {"values": 20, "lower_half": 0.2, "without": [[0.5, 1], [0.5, 1]]}
    patterns, chances = somchip.load_spec(
        "torus", {"training.inputs": inputs}
    ).training.inputs.patterns(10, 2)
    upper = patterns[draw_patterns(chances, range(20_000), 1)] > 0.5
    shares = np.bincount(upper @ [2, 1], minlength=4) / 20_000
    assert shares == pytest.approx(np.array([0.04, 0.16, 0.16, 0]) / 0.36, abs=0.015)
    with pytest.raises(somchip.SomchipError, match="training.inputs': no pattern is left"):
        somchip.load_spec("ring", {"training.inputs.without": [[0, 1]]})


@pytest.mark.filterwarnings("ignore:the map has collapsed")
def test_the_map_follows_inputs_that_change_midway():
    half = {"training.inputs.lower_half": 0}
    stays, changes = (
        somchip.train(settings=settings, steps=2000, board="ideal", calibrate=False)
        for settings in (half, half | {"training.change.at": 0.5})
    )
    assert changes.curve[980] == stays.curve[980]
    assert changes.e_mds < 0.00813 < stays.e_mds


@pytest.mark.parametrize("spec", ["ring-bistable", "ring-onchip"])
def test_interrupted_training_resumes_to_the_same_result(spec, monkeypatch, tmp_path):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))
    options = {"steps": 160, "settings": {"lateral.schedule.final": 3, "neuron.noise": 0.01}}
    whole, heard = somchip.train(spec, **options), []
    monkeypatch.setattr("somchip.pipeline.training.CHECKPOINT_S", 0)

    def progress(task, done, total):
        if task == "Training":
            heard.append(done)
            if done > 100 and heard.count(done) == 1 and heard[-2] <= 100:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        somchip.train(spec, progress=progress, **options)
    resumed = somchip.train(spec, progress=progress, **options)
    assert heard == sorted(heard)
    assert resumed.summary() | {"run_s": 0} == whole.summary() | {"run_s": 0}
    assert resumed.curve == whole.curve
    assert not list(tmp_path.glob("training/*"))
