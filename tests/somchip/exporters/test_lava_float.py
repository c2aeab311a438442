"""The floating-point export to Lava, which must follow the chip spike for spike."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from builders import network
from commands import command

import somchip
from somchip import SomchipError
from somchip.exporters.agreement import compare_spikes
from somchip.exporters.exportable import ExportableNetwork
from somchip.exporters.lava import floating_point
from somchip.exporters.lava.script import script_text

DRIVE = {"kind": "excitatory", "weight": 14, "tau": "1 ms", "connect": "one-to-one"}
POISSON = {"u": {"kind": "poisson", "rate": "600 Hz"}}


def recurrent(size=6, **neuron):
    """Three kinds of synapse with three time constants, and a second population."""
    return somchip.Network(
        inputs={"u": size},
        populations={
            "v": {"size": size, "tau_m": "3 ms", **neuron},
            "w": {"size": 2, "tau_m": "2 ms"},
        },
        projections=[
            {"from": "u", "to": "v", **DRIVE},
            {
                "from": "v",
                "to": "w",
                "kind": "plastic",
                "weight": 24 / size,
                "tau": "2 ms",
                "state": 1,
            },
            {"from": "w", "to": "v", "kind": "inhibitory", "weight": 0.5, "tau": "4 ms"},
        ],
        sources=POISSON,
    )


@pytest.mark.parametrize(
    "neuron",
    [
        {},
        {"refractory": "0 ms"},
        {"reset": -1, "threshold": 0.5, "injection": 0.3},
        {"reset": 0.4},
        {"ohmic": False, "leak": "20 /s"},
        {"adaptation": 0.3, "tau_adaptation": "8 ms"},
    ],
)
def test_every_kind_of_neuron_fires_in_the_chips_own_ticks(neuron):
    deployment = somchip.compile(recurrent(**neuron), board="ideal").deployment
    subject = ExportableNetwork(deployment, ticks=400)
    chip = subject.probes.tried
    found = floating_point.simulated_spikes(subject.float_layers()[0], chip.inputs, chip.shape)
    for name, spikes in chip.populations.items():
        assert spikes.sum() > 30
        # The chip rounds, so now and then a spike slips by a tick and moves later ones.
        assert (found[name] & spikes).sum() > 0.95 * max(spikes.sum(), found[name].sum())


@pytest.fixture(scope="module")
def calibrated():
    profile = somchip.calibrate(board="quad", chip=2)
    wanted = recurrent(24, adaptation=0.1, injection=0.3)
    deployment = somchip.compile(wanted, profile=profile).deployment
    return ExportableNetwork(deployment, profile, ticks=300)


def test_a_profile_brings_the_export_nearer_to_the_instance(calibrated):
    measured = calibrated.lava_float()
    blind = replace(calibrated, profile=None).lava_float()
    assert len(measured.content["populations"]["v"]["groups"]) > 1
    assert measured.agreement.near > 0.9 > blind.agreement.near
    assert measured.agreement.timed > blind.agreement.timed + 0.05
    assert measured.agreement.timed > measured.agreement.timed_by_chance + 0.2
    assert "give its --profile" in str(blind.content["not_carried"])


def test_lava_gives_the_spikes_that_the_agreement_rests_on(calibrated, tmp_path):
    pytest.importorskip("lava")
    short = replace(calibrated, ticks=80)
    data, agreement, _ = short.lava_float()
    (tmp_path / "script.py").write_text(text := script_text(data, floating_point=True))
    assert "from somchip" not in text
    run_many = runpy.run_path(str(tmp_path / "script.py"))["run_many"]
    spikes = run_many([test["events"] for test in data["tests"]], 80)
    tried = short.probes.tried
    expected = floating_point.simulated_spikes(data["populations"], tried.inputs, tried.shape)
    assert all(np.array_equal(spikes[name], expected[name]) and spikes[name].any() for name in "vw")
    assert compare_spikes(short.probes, spikes) == agreement


def test_to_lava_gives_stock_processes_that_a_session_runs():
    pytest.importorskip("lava")
    wanted = network(DRIVE, tau_m="3 ms")
    made = somchip.to_lava(wanted, floating_point=True, board="ideal")
    from lava.proc.io import sink, source

    from somchip.backends.lava import Session

    processes = [*made.populations.values(), *made.dense["v"].values()]
    assert all(type(each).__module__.startswith("lava.proc.") for each in processes)
    source.RingBuffer(data=np.eye(1, 3)).s_out.connect(made.inputs["u"])
    log = sink.RingBuffer(shape=(1,), buffer=101)
    made.populations["v"].s_out.connect(log.a_in)
    with Session(log) as session:
        session.run(101)
        steps = np.flatnonzero(log.data.get())
    every_third = {"u": somchip.Events(range(0, 100, 3), [0] * 34)}
    chip = somchip.run(wanted, board="ideal", input=every_third, duration="10 ms").recording.spikes
    assert len(chip) > 1
    assert np.array_equal(steps, chip.ticks + 1)  # a Dense delays the input by a step


def test_a_map_keeps_its_winners_in_lava(tmp_path):
    pytest.importorskip("lava")
    run = somchip.train("ring", chip=3, steps=600)
    result = somchip.export(run, to="lava-float", out=tmp_path)
    script = runpy.run_path(str(result.files[0]))
    winners = script["winners"](script["MAP"]["test_latencies"])
    assert len(set(run.winners)) > 5
    assert np.mean(np.equal(winners, run.winners)) == result.agreement.same >= 0.9


def test_each_form_names_the_other_and_says_what_it_leaves_behind(tmp_path):
    keys = "{populations: {v: {size: 2, injection: 2}}, projections: []}"
    (tmp_path / "net.yaml").write_text(keys)
    for to, other in (("lava", "--to lava-float "), ("lava-float", "--to lava ")):
        said = command("export", "net.yaml", "--to", to, "--duration", "20ms", cwd=tmp_path).stdout
        assert other in said
        assert "The floor" in said
        assert ("also fitted to" in " ".join(said.split())) == (to == "lava")
    assert (tmp_path / "net_lava_float.py").is_file()
    with pytest.raises(SomchipError, match="have 'depression'"):
        somchip.export(network(DRIVE | {"depression": 0.1}), to="lava-float", out=tmp_path)
    with pytest.raises(SomchipError, match="--to lava-float, which carries it"):
        somchip.export(network(DRIVE, adaptation=1), to="lava", out=tmp_path)
