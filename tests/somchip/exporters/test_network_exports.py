"""Exports of networks other than maps."""

import json
import runpy
from dataclasses import replace

import nir
import numpy as np
import pytest
from builders import ROOT, deploy, network
from commands import command
from nir_reference import on_chip, simulate

import somchip
from somchip import SomchipError
from somchip.exporters.agreement import compare_spikes
from somchip.exporters.exportable import ExportableNetwork
from somchip.exporters.lava import fixed_point
from somchip.exporters.lava.network_script import shares

DRIVE = {"kind": "excitatory", "weight": 12, "tau": "1 ms", "connect": "one-to-one"}
POISSON = somchip.Source(kind="poisson", rate="1 kHz")
SHORT = {"duration": "30 ms"}


@pytest.fixture(scope="module")
def layers():
    """Two layers with feedback, a bias, awkward names, and a part that nothing reaches."""
    return somchip.Network(
        inputs={"u": 4, "unused": 1},
        populations={
            "a/b": {"size": 4, "tau_m": "3 ms"},
            "output": {"size": 2, "tau_m": "3 ms", "injection": 0.5},
            "alone": {"size": 1, "tau_m": "3 ms", "injection": 1.5},
        },
        projections=[
            {"from": "u", "to": "a/b", **DRIVE},
            {"from": "a/b", "to": "output", **DRIVE, "connect": "all", "weight": 5},
            {"from": "output", "to": "a/b", "kind": "inhibitory", "weight": 1, "tau": "1 ms"},
        ],
        sources={"u": {"kind": "poisson", "rate": "600 Hz", "scale": [0.3, 0.6, 1, 1.5]}},
    )


@pytest.mark.filterwarnings("ignore:.*read as snnTorch")
def test_the_graph_fires_as_the_chip_does_in_another_simulator(layers, tmp_path):
    result = somchip.export(layers, to="nir", out=tmp_path, duration="100 ms")
    assert result.agreement.near > 0.9 > result.agreement.near_by_chance
    graph = nir.read(tmp_path / "network_export.nir", type_check=True)
    inputs = {"u": np.random.default_rng(0).random((1000, 4)) < 0.06}
    chip = on_chip(somchip.compile(layers, board="ideal").deployment, inputs)
    again = on_chip(somchip.compile(graph, board="ideal").deployment, inputs)
    for found in (simulate(graph, inputs, "euler"), again):
        for name, spikes in chip.items():
            assert found[name.replace("/", "_")].sum() == pytest.approx(spikes.sum(), rel=0.15)
            assert spikes.sum() > 10


def test_lava_gives_the_spikes_that_the_agreement_rests_on(tmp_path):
    pytest.importorskip("lava")
    wanted = somchip.Network(
        inputs={"u": 2},
        populations={"v": {"size": 2, "tau_m": "1 ms"}, "w'''": {"size": 1, "injection": 9}},
        projections=[{"from": "u", "to": "v", **DRIVE}],
    )
    result = somchip.export(wanted, to="lava", out=tmp_path, duration="8 ms")
    assert "import somchip" not in (text := result.files[0].read_text())
    assert "from somchip" not in text
    script = runpy.run_path(str(result.files[0]))
    numbers = script["NETWORK"]
    subject = ExportableNetwork(somchip.compile(wanted, board="quad").deployment, ticks=80)
    expected = fixed_point.simulated_spikes(
        numbers["populations"], subject.probes.tried.inputs, (8, 80)
    )
    probe = expected["v"].sum(axis=(1, 2)).argmax()
    for name, spikes in script["run"](numbers["tests"][probe]["events"], 80).items():
        assert np.array_equal(spikes, expected[name][probe])
        assert spikes.any()

    made = somchip.to_lava(somchip.compile(wanted, board="quad"), duration="8 ms")
    assert {type(each).__module__ for each in made.populations.values()} == {
        "lava.proc.lif.process"
    }
    assert made.inputs["u"] == [made.dense["v"]["excitation from u"].s_in]


def test_the_fit_sees_only_its_half_of_the_probes_and_the_agreement_the_other(layers):
    subject = ExportableNetwork(somchip.compile(layers, board="ideal").deployment, ticks=200)
    numbers, agreement, _ = subject.lava()
    probes = subject.probes
    assert not any(
        (probes.fitted.inputs["u"] == each).all((1, 2)).any() for each in probes.tried.inputs["u"]
    )
    early = {
        name: each & (np.arange(200) < 50)[:, None]
        for name, each in probes.tried.populations.items()
    }
    vars(subject)["probes"] = replace(probes, tried=replace(probes.tried, populations=early))
    same_numbers, worse, _ = subject.lava()
    assert same_numbers["populations"] == numbers["populations"]
    assert worse.near < 0.4 < 0.9 < agreement.near
    perfect = compare_spikes(probes, probes.tried.populations)
    assert (perfect.same, perfect.near, perfect.timed) == (1, 1, 1)


def test_silence_is_near_nothing_and_earns_nothing():
    assert shares(np.array([0, 0, 1, 5, 30, 30]), np.array([0, 1, 0, 6, 30, 34])) == (0.2, 0.4)


@pytest.mark.parametrize(
    "neuron",
    [
        {"ohmic": False},
        {"ohmic": False, "leak": "100 /s"},
        {"reset": -1, "threshold": 0.5},
        {"tau_m": "900 ms", "threshold": 0.02},
    ],
)
def test_other_neurons(neuron):
    deployment = replace(deploy(DRIVE, inputs=4, size=4, **neuron), sources={"u": (POISSON,)})
    (found,) = ExportableNetwork(deployment, ticks=300).lava()[1].populations.values()
    assert found["export_spikes"] == pytest.approx(found["chip_spikes"], rel=0.1)
    assert found["chip_spikes"] > 40


def test_without_self_inhibition_a_feed_forward_network_stays_so(tmp_path):
    given = {"to": "nir", "out": tmp_path, "input": {"u": POISSON}, **SHORT}
    for inhibits in (True, False):
        result = somchip.export(network(DRIVE), self_inhibition=inhibits, **given)
        assert ("v_to_v" in nir.read(result.files[0]).nodes) == inhibits
        assert ("inhibits itself" in str(result.not_carried)) == inhibits
        found = result.agreement.populations["v"]
        assert found["export_spikes"] == pytest.approx(found["chip_spikes"], rel=0.15)
    with pytest.raises(SomchipError, match="goes to NIR or Lava"):
        somchip.export(network(DRIVE), self_inhibition=False, **given | {"to": "pyncs"})


def test_an_outcome_is_exported_with_the_calibration_that_it_ran_with(tmp_path):
    outcome = somchip.run(network(DRIVE, size=8, inputs=8), duration="1 ms")
    given = {"to": "lava", "out": tmp_path, "input": {"u": POISSON}, **SHORT}
    told = somchip.export(outcome.deployment, profile=outcome.profile, **given)
    assert somchip.export(somchip.run(outcome, duration="1 ms"), **given) == told
    assert somchip.export(outcome.deployment, **given) != told


def test_the_command_takes_a_file_and_its_input(tmp_path):
    (tmp_path / "net.yaml").write_text((ROOT / "examples" / "network.yaml").read_text())
    options = "--input", ROOT / "examples" / "events.csv"
    done = command("export", "net.yaml", "--to", "lava", *options, cwd=tmp_path)
    assert "1 run cut from the input" in done.stdout
    assert "which it was also fitted to" in " ".join(done.stdout.split())
    assert (tmp_path / "net_lava.py").is_file()


def test_pyncs_carries_adaptation_and_depression_and_the_others_refuse_them(tmp_path):
    tiring = network(DRIVE | {"depression": 0.1, "weight": 90}, adaptation=0.25)
    somchip.export(tiring, to="pyncs", out=tmp_path / "lab", input={"u": POISSON}, **SHORT)
    biases = (tmp_path / "lab" / "biases.yaml").read_text()
    assert "adaptation: 0.25" in biases
    assert "depression: [0.1, 0.0]" in biases
    record = json.loads((tmp_path / "lab" / "pyncs.json").read_text())
    times = np.loadtxt(tmp_path / "lab" / "stimulus.txt")[:, 1]
    assert set(times // 30_000 * 30_000) <= set(record["onsets_us"])
    assert np.sum(record["counts"]["v"]) > 0
    for wanted, name in (
        (tiring, "'u' have 'depression'"),
        (network(adaptation=1), "'v' has 'adap"),
    ):
        for to in ("nir", "lava"):
            with pytest.raises(SomchipError, match=name):
                somchip.export(wanted, to=to, out=tmp_path)


def test_refusals_leave_nothing_behind(tmp_path):
    wanted, stored = network(DRIVE), ROOT / "tests" / "fixtures" / "format-1"
    large = somchip.compile(network(DRIVE, inputs=2000, size=2000), board="rack")
    for given, options, message in (
        (wanted, {"out": None}, "no folder"),
        (network(DRIVE | {"weight": 0.001}), {"duration": "1 ms"}, "no neuron fires"),
        (wanted, {"duration": "6 s"}, "the limit for this network is 5000 ms"),
        (large, {}, "8,000,000 weights"),
        (deploy(DRIVE), {"board": "quad"}, "--board is for a network, and this is a deployment"),
        (stored / "run", SHORT, "--duration is for a network, and this is a trained map"),
        (stored / "run" / "spec.yaml", {}, "the spec of a map"),
        ([wanted], {}, "cannot export a list"),
    ):
        with pytest.raises(SomchipError, match=message):
            somchip.export(given, to="lava", **{"out": tmp_path, **options})
    assert not list(tmp_path.iterdir())
