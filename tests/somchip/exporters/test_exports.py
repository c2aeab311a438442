import csv
import json
import runpy
import subprocess
import sys
from dataclasses import replace

import nir
import numpy as np
import pytest
import yaml
from builders import cli
from nir_reference import on_chip, simulate

import somchip
from somchip import SomchipError
from somchip.exporters.agreement import compare
from somchip.exporters.lava import fixed_point
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.deployment import MapperTable
from somchip.tasks.map.scores import find_winners

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    run = somchip.train("ring", chip=3, out=tmp_path_factory.mktemp("run") / "ring")
    assert run.scores.distinct_winners >= 8
    return run


def stimulus(graph, gap):
    """The graph's test patterns, one every `gap` ticks."""
    latencies = graph.metadata["test_latencies"]
    trains = np.zeros((len(latencies), gap, latencies.shape[1]), bool)
    np.put_along_axis(trains, latencies[:, None], True, axis=1)
    return {"u": trains.reshape(-1, latencies.shape[1])}


def winners(run, spikes):
    cycles = spikes.reshape(len(run.winners), -1, run.spec.map.size)
    firsts = np.where(cycles.any(axis=1), cycles.argmax(axis=1), -1)
    return tuple(find_winners(run.spec.map, firsts))


def test_the_graph_is_valid_and_keeps_the_winners_here_and_elsewhere(ring):
    (path,) = somchip.export(ring.folder, to="nir").files
    graph = nir.read(path, type_check=True)
    assert graph.check_types()
    assert "Learning" in graph.metadata["not_carried"]
    inputs = stimulus(graph, round(graph.metadata["settling_time"] * 10_000))
    chip = on_chip(somchip.compile(path, board="ideal").deployment, inputs)["v"]
    assert winners(ring, chip) == ring.winners
    elsewhere = simulate(graph, inputs, "euler")["v"]
    assert winners(ring, elsewhere) == ring.winners
    counts = elsewhere.reshape(10, -1, 10).sum(axis=1)
    assert counts.max() == 1
    assert 3 <= counts.sum(axis=1).min() <= counts.sum(axis=1).max() <= 7


@pytest.mark.parametrize(
    "options",
    [
        {"spec": "ring-bistable"},
        {"spec": "ring", "settings": {"plastic.synapses": 4, "plastic.weight": 4}},
        {"spec": "torus", "board": "ideal", "shape": "6x6", "steps": 2000, "calibrate": False},
    ],
    ids=["binary", "merged rows", "torus"],
)
def test_other_maps(options, tmp_path):
    run = somchip.train(**options)
    for to in ("nir", "lava"):
        agreement = somchip.export(run, to=to, out=tmp_path).agreement
        assert agreement.near >= 0.95
        assert agreement.same >= 0.85


def test_agreement_is_measured(ring, tmp_path):
    def agreement(steps):
        moved = tuple((winner + steps) % 10 for winner in ring.winners)
        run = replace(ring, scores=replace(ring.scores, winners=moved))
        return somchip.export(run, to="lava", out=tmp_path).agreement

    assert [(a.same, a.near) for a in map(agreement, range(3))] == [(1, 1), (0, 1), (0, 0)]
    assert compare(ring.spec.map, np.array([-1, -1, 0]), np.array([-1, 9, -1])).near == 1 / 3


def test_an_export_knows_nothing_of_the_true_mismatch(ring):
    assert fixed_point.map_numbers(replace(ring, chip=77)) == fixed_point.map_numbers(ring)
    blind = fixed_point.map_numbers(replace(ring, profile=None))
    assert blind["dense"] != fixed_point.map_numbers(ring)["dense"]
    assert "no profile" in " ".join(blind["not_carried"])


def test_the_script_runs_in_lava_without_somchip(ring, tmp_path):
    pytest.importorskip("lava")
    named = replace(ring, spec=ring.spec.replace(name='"""\n\'; raise SystemExit(3) #'))
    (path,) = somchip.export(named, to="lava", out=tmp_path).files
    alone = "import multiprocessing, runpy, sys; sys.modules['somchip'] = None; "
    alone += "multiprocessing.get_start_method(); "  # after which Lava cannot set it
    alone += "runpy.run_path(sys.argv[1], run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", alone, path], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split("\n")[0].split()[1:] == list(map(str, ring.winners))
    assert "100.0% have the chip's winner" in done.stdout
    assert runpy.run_path(str(path))["MAP"]["name"] == named.spec.name


def test_the_processes_are_stock_and_do_what_the_printed_agreement_assumes(ring):
    pytest.importorskip("lava")
    feedforward, neurons, lateral = somchip.to_lava(ring)
    from lava.proc.dense.process import Dense
    from lava.proc.io import sink, source
    from lava.proc.lif.process import LIF

    from somchip.backends.lava import Session

    assert [type(each) for each in (neurons, feedforward, *lateral)] == [LIF, *[Dense] * 3]
    numbers = fixed_point.map_numbers(ring)
    latencies = np.array(numbers["test_latencies"][:1])
    sender = source.RingBuffer(data=(np.arange(100) == latencies.T).astype(int))
    receiver = sink.RingBuffer(shape=(10,), buffer=100)
    sender.s_out.connect(feedforward.s_in)
    neurons.s_out.connect(receiver.a_in)
    with Session(neurons) as session:
        session.run(100)
        spikes = receiver.data.get()
        assert np.array_equal(feedforward.weights.get(), numbers["dense"]["feedforward"]["weights"])
    assert 3 <= spikes.sum() <= 7
    firsts = np.where(spikes.any(axis=1), spikes.argmax(axis=1), -1)
    assert np.array_equal(firsts, fixed_point.simulate(numbers, latencies, 100)[0])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"neuron.tau_m": "0.1 ms", "plastic.tau": "0.2 ms"},
        {"neuron.tau_m": "500 ms", "plastic.weight": 900},
        {"lateral.inhibition.weight": 1000},
        {"lateral.inhibition.weight": 0, "lateral.excitation.weight": 0},
    ],
)
def test_every_number_is_in_the_range_of_its_lava_variable(settings):
    run = somchip.train(steps=0, board="ideal", calibrate=False, settings=settings)
    numbers = fixed_point.map_numbers(run)
    assert all(0 <= numbers["lif"][key] <= 4095 for key in ("du", "dv"))
    assert 0 < numbers["lif"]["vth"] <= 131_071
    totals = np.zeros((2, 10))
    for dense in numbers["dense"].values():
        weights = np.array(dense["weights"])
        assert weights.min() >= 0 or weights.max() <= 0
        assert np.abs(weights).max() <= 255
        assert 0 <= dense["weight_exp"] <= 7
        totals[int(weights.min() < 0)] += np.abs(weights).sum(axis=1) << dense["weight_exp"]
    assert totals.max() < 2**15


def test_a_current_that_would_wrap_is_refused(ring):
    numbers = fixed_point.map_numbers(ring)
    numbers["dense"]["excitation"] = {"weights": np.full((10, 10), 255), "weight_exp": 3}
    del numbers["dense"]["inhibition"]
    with pytest.raises(SomchipError, match="wraps around at 8,388,607"):
        fixed_point.simulated_winners(numbers, ring.spec.map)


@pytest.mark.parametrize("spec", ["ring", "ring-onchip"])
def test_the_pyncs_files_alone_repeat_the_winners(spec, ring, tmp_path):
    run = ring if spec == "ring" else somchip.train(spec, chip=3, steps=1000)
    assert run.scores.distinct_winners >= 7
    somchip.export(run, to="pyncs", out=tmp_path)
    board, record = run.deployment.board, json.loads((tmp_path / "pyncs.json").read_text())
    source, target, chance = np.loadtxt(tmp_path / "mapping.txt", np.int64).T
    sent, times = np.loadtxt(tmp_path / "stimulus.txt", "uint32", delimiter="\t").T
    # The host's lines are on the set-up's channel 1, and the emulator has them on 8.
    assert set(sent >> 13) == {1}
    source, sent = (np.where(each >> 13 == 1, each + (7 << 13), each) for each in (source, sent))
    synapses, levels = np.loadtxt(tmp_path / "states.txt").T
    states = np.zeros_like(run.deployment.states)
    states.flat[addresses.state_index(board, synapses.astype(int))] = np.rint(levels * 2**30)
    named = {"input": {}, "population": {}}
    for row in csv.DictReader((tmp_path / "names.csv").read_text().splitlines()):
        group = named[row["kind"].replace("trim", "input")]
        address = int(row["address"]) + (0 if row["kind"] == "population" else 7 << 13)
        group[row["name"]] = np.append(group.get(row["name"], []), address).astype(int)
    text = (tmp_path / "biases.yaml").read_text()
    biases = tuple(map(Biases.model_validate, yaml.safe_load(text)["chips"]))
    table = MapperTable(source, target, chance.astype(np.uint8))
    rebuilt = somchip.Deployment(board, biases, table, states, *named.values())

    outcome = somchip.run(rebuilt, input=somchip.Events(times // 100, sent), chip=3)
    ticks, neurons = rebuilt.spikes("v", outcome.recording.spikes)
    found = [neurons[np.searchsorted(ticks, onset // 100)] for onset in record["onsets_us"]]
    assert compare(run.spec.map, np.array(record["winners"]), np.array(found)).near >= 0.9
    assert chance.max() == 127
    assert "yours to set" in text
    assert f"tau_m: {run.spec.neuron.tau_m}" in text


def test_refusals_leave_nothing_behind(ring, tmp_path):
    silent = replace(ring, scores=replace(ring.scores, winners=(None,) * 10))
    leakless = replace(ring, spec=ring.spec.replace(neuron=ring.spec.neuron.replace(ohmic=False)))
    (tmp_path / "mapping.txt").write_text("mine")
    for run, to, out, message in (
        (ring, "nri", tmp_path, "Did you mean 'nir'"),
        (tmp_path, "nir", tmp_path, "not a run folder"),
        (replace(ring, folder=None), "nir", None, "no folder"),
        (ring, "nir", ring.folder / "run.json", "is an input of this command"),
        (ring, "lava", tmp_path / "lava.py", "would hide lava"),
        (ring, "pyncs", tmp_path, "mapping.txt that would be overwritten"),
        (silent, "lava", tmp_path, "no test pattern fires"),
        (leakless, "nir", tmp_path, "neuron.ohmic=true"),
    ):
        with pytest.raises(SomchipError, match=message):
            somchip.export(run, to=to, out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_command_line(ring, tmp_path):
    done = cli("export", ring.folder, "--to", "lava", "--out", "map.py", cwd=tmp_path)
    assert "100.0% have the chip's winner" in done.stdout
    assert (tmp_path / "map.py").is_file()
    done = cli("export", ring.folder, "--to", "pyncs", "--json", cwd=tmp_path)
    assert "Bias voltages: they are yours to set" in json.loads(done.stdout)["not_carried"][0]
