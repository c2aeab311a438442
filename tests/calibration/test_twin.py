import brian2
import numpy as np
import pytest
from builders import ROOT

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.hwmodel.mismatch import fabricate

PROCESS = {"mismatch.weight": 0.3, "mismatch.jump": 0.1, "mismatch.drift": 0.2, "dead.share": 0.02}
RECURRENT = somchip.Network(
    inputs={"u": 20},
    populations={"v": {"size": 40}},
    projections=[
        {"from": "u", "to": "v", "kind": "excitatory", "connect": 0.5, "weight": 2},
        {"from": "v", "to": "v", "kind": "inhibitory", "connect": 0.2, "weight": 0.5},
    ],
)


@pytest.fixture(scope="module")
def profile():
    return somchip.calibrate("ring-bistable", chip=5, settings=PROCESS)


@pytest.fixture(scope="module")
def file(profile, tmp_path_factory):
    somchip.twin(profile, out=(path := tmp_path_factory.mktemp("twin") / "lab.yaml"))
    return path


@pytest.fixture(scope="module")
def twin(file):
    return somchip.load_board(file)


def poisson(deployment, ticks):
    lines = deployment.inputs["u"].size
    return deployment.events(
        "u", *np.nonzero(np.random.default_rng(0).random((ticks, lines)) < 0.01)
    )


def test_instance_0_has_the_measured_circuits_and_the_others_are_siblings(profile, twin):
    assert twin == somchip.twin(profile).replace(name="lab")
    real, own, sibling = (
        fabricate(profile.board, 5, 0),
        fabricate(twin, 0, 0),
        fabricate(twin, 1, 0),
    )
    alive = ~real.dead_neurons
    assert np.array_equal(own.dead_neurons, real.dead_neurons)
    assert np.array_equal(own.dead_synapses[alive], real.dead_synapses[alive])
    assert not np.array_equal(sibling.dead_synapses, own.dead_synapses)
    assert sibling.dead_synapses.mean() == pytest.approx(0.02, abs=0.008)
    for name in ("threshold", "tau_m", "weight", "a", "b", "tau_calcium", "calcium_jump", "drift"):
        errors = [
            np.median(np.abs(getattr(d, name) / getattr(real, name) - 1)) for d in (own, sibling)
        ]
        assert errors[0] < 0.015 < 0.05 < errors[1], name
    assert np.all(own.adaptation == 1)


def test_the_spreads_are_those_of_the_process_within_their_stated_errors(profile, twin):
    assert len(twin.measured.sources) == 9
    for source, measurement in twin.measured.sources.items():
        true = profile.board.mismatch.spread(source)
        assert abs(twin.mismatch.spread(source) - true) < 3 * measurement.spread_error < true / 3


def test_a_deployment_for_the_chip_fires_alike_on_its_twin(profile, file):
    deployment = somchip.compile(RECURRENT, profile=profile).deployment

    def counts(**instance):
        return somchip.run(deployment, input=poisson(deployment, 30_000), **instance).counts["v"]

    real = counts()
    assert np.median(real) > 100
    assert np.median(np.abs(counts(board=file) / real - 1)) < 0.01
    with pytest.warns(SomchipWarning, match="calibrated for"):
        assert np.median(np.abs(counts(board=file, chip=1) / real - 1)) > 0.1


def test_the_chips_profile_serves_its_twin_and_no_sibling(profile, twin, tmp_path):
    options = {"profile": profile, "steps": 50}
    real = somchip.train("ring-bistable", board=profile.board, chip=5, **options)
    copy = somchip.train("ring-bistable", board=twin, out=tmp_path, **options)
    assert np.array_equal(copy.deployment.mapper.target, real.deployment.mapper.target)
    assert (
        somchip.load_board(tmp_path / "board.yaml")
        == twin
        == somchip.load_run(tmp_path).profile.board
    )
    # What was trained on the twin goes back to the chip with no warning.
    somchip.run(copy.deployment, board=profile.board, duration="1 ms")
    for other in ({"chip": 1}, {"settings": {"mismatch.scale": 2}}):
        with pytest.raises(SomchipError, match="says nothing about"):
            somchip.train("ring-bistable", board=twin, **options, **other)


@pytest.mark.parametrize("backend", ["lava", "brian2"])
def test_other_backends_take_a_twin_and_its_drift(twin, backend, monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")  # too short to repay compiling
    slow = {"kind": "plastic", "weight": 8, "state": {"mean": 0.6, "sd": 0}}
    network = RECURRENT.replace(
        populations={"v": {"size": 4}}, projections=[{"from": "u", "to": "v", **slow}]
    )
    deployment = somchip.compile(network, board=twin).deployment
    ours, theirs = (
        somchip.run(deployment, input=poisson(deployment, 50), duration="6 ms", backend=name)
        for name in ("emulator", backend)
    )
    drifted = [each.deployment.states[:4, 0] - deployment.states[:4, 0] for each in (ours, theirs)]
    assert drifted[1] == pytest.approx(drifted[0], rel=1e-3)
    assert drifted[1] / 2**30 == pytest.approx(
        3.5 * 0.006 * fabricate(twin, 0, 0).drift[:4], rel=0.02
    )
    assert backend == "brian2" or ours.digest == theirs.digest


def test_scale_and_only_reach_the_measured_circuits(twin):
    die = fabricate(somchip.load_board(twin, {"mismatch.scale": 2, "mismatch.only": "tau_m"}), 0, 0)
    assert die.tau_m == pytest.approx(fabricate(twin, 0, 0).tau_m ** 2)
    assert np.all(die.weight == 1)


def test_a_profile_of_format_1_leaves_the_learning_circuits_assumed(tmp_path):
    twin = somchip.twin(ROOT / "tests/fixtures/format-1/run", out=tmp_path / "old.yaml")
    assert (twin.measured.jump, twin.measured.weight.error, twin.mismatch.jump) == (None, None, 0.2)
    assert "20.0% assumed" in (tmp_path / "old.yaml").read_text().split("jump")[1]


def test_a_stored_twin_keeps_its_circuits():
    folder = ROOT / "tests/fixtures/format-2"
    die = fabricate(somchip.load_board(folder / "twin.yaml"), 0, 0)
    found = somchip.load_profile(folder).estimates
    assert np.hstack([die.weight, die.b]) == pytest.approx(np.hstack([found.gain, found.b]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"layout.plastic": 20}, "measured.weight.factors.* 128 lines of 32.* line of 24"),
        ({"measured.tau_m.factors": "1 nan"}, "measured.tau_m.factors.* lines of 1 number"),
    ],
)
def test_factors_that_do_not_suit_the_board_are_refused(twin, changes, message):
    with pytest.raises(SomchipError, match=message):
        somchip.load_board(twin, changes)
