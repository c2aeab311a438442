"""What users have stored opens, whole. tests/fixtures holds a copy of each format version."""

import json
import shutil
from dataclasses import asdict, replace

import nir
import numpy as np
import pytest
import yaml
from builders import ROOT
from hypothesis import given
from hypothesis import strategies as st
from random_deployments import random_deployment, random_events

import somchip
from somchip import SomchipError
from somchip.exporters.nir_graph import imported_winners
from somchip.exporters.probes import MapProbes
from somchip.io.documents import to_yaml

FIRST = ROOT / "tests" / "fixtures" / "format-1"
STUDY = {"chips": 2, "sweep": {"mismatch.scale": [1, 2]}, "jobs": 1}


def holds(new, old, but=""):
    """Whether all that was stored is there. A later release may add keys."""
    if not isinstance(old, dict):
        return new == old
    return all(holds(new[key], value) for key, value in old.items() if key not in but.split())


def assert_same_deployment(one, other):
    np.testing.assert_equal(asdict(one), asdict(other))


def test_a_run_of_format_1_opens_and_repeats_to_the_same_bits():
    stored = somchip.load_run(FIRST / "run")
    record = json.loads((FIRST / "run" / "run.json").read_text())
    assert holds(stored.summary(), record, but="kind format command curve quantisation_curve")
    assert (stored.bus.events, stored.bus.overloaded) == (None, False)
    profile = FIRST / "run" / "profile.npz"
    again = somchip.train(FIRST / "run" / "spec.yaml", chip=7, seed=8, profile=profile)
    assert (again.digest, again.curve, again.scores) == (
        stored.digest,
        stored.curve,
        replace(stored.scores, topographic_error=0.05),  # it was stored with a tie left out
    )
    assert np.array_equal(again.weights, stored.weights)
    assert np.array_equal(again.initial_weights, stored.initial_weights)
    assert np.array_equal(again.response, stored.response)
    assert again.profile.summary() == stored.profile.summary()


def test_a_study_of_format_1_opens_and_resumes(tmp_path):
    stored = somchip.load_study(FIRST / "study")
    shutil.copytree(FIRST / "study", tmp_path / "study")
    resumed = somchip.study(FIRST / "run" / "spec.yaml", **STUDY, out=tmp_path / "study")
    assert len(stored.trials) == 4
    assert resumed.summary() == stored.summary()
    assert (tmp_path / "study/journal.jsonl").read_text() == (
        FIRST / "study/journal.jsonl"
    ).read_text()


@pytest.mark.parametrize("folder", ["run", "table-run", "classification"])
def test_a_spec_and_a_board_of_format_1_keep_every_key(folder):
    for kind in ("spec", "board"):
        path = FIRST / folder / f"{kind}.yaml"
        loaded = yaml.safe_load(to_yaml(getattr(somchip, f"load_{kind}")(path)))
        assert holds(loaded, yaml.safe_load(path.read_text()), but="board")


@pytest.mark.parametrize("folder", [FIRST / "run", FIRST.with_name("format-2")])
def test_a_profile_of_each_format_gives_the_summary_that_it_was_stored_with(folder):
    with np.load(folder / "profile.npz") as arrays:
        stored = json.loads(arrays["header"].tobytes())["summary"]
    assert holds(somchip.load_profile(folder).summary(), stored)


def test_a_hierarchy_of_format_1_repeats():
    folder = FIRST / "hierarchy"
    record = json.loads((folder / "hierarchy.json").read_text())
    again = somchip.train(
        folder / "spec.yaml", data=folder / "context.cxt", chip=7, seed=8, calibrate=False
    )
    assert holds(json.loads(json.dumps(again.summary())), record, but="kind format command run_s")
    assert_same_deployment(somchip.load_deployment(folder), again.deployment)


def test_a_cross_validation_of_format_1_repeats():
    folder = FIRST / "classification"
    record = json.loads((folder / "classification.json").read_text())
    again = somchip.classify(
        folder / "table.npz", spec=folder / "spec.yaml", folds=2, chip=7, seed=8, calibrate=False
    )
    assert holds(again.summary(), record, but="kind format command")
    rows = (folder / "predictions.csv").read_text().split()[1:]
    assert [row.split(",")[-1] for row in rows] == list(again.predictions)


def test_a_network_of_format_1_gives_its_stored_deployment_and_spikes(tmp_path):
    folder = FIRST / "network"
    stored = somchip.load_deployment(folder / "deployment.npz")
    assert_same_deployment(stored, somchip.compile(folder / "network.yaml").deployment)
    options = {"input": folder / "input.csv", "duration": "20 ms", "in_memory": True}
    outcome = somchip.run(stored, **options, out=tmp_path / "spikes.csv")
    assert min(outcome.spikes.values()) > 0
    assert somchip.load_aedat(folder / "spikes.aedat") == outcome.recording.spikes
    assert (tmp_path / "spikes.csv").read_text() == (folder / "spikes.csv").read_text()


@pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")
def test_an_exported_graph_of_format_1_has_the_winners_of_its_run():
    run, graph = somchip.load_run(FIRST / "run"), nir.read(FIRST / "map.nir")
    assert graph.metadata["digest"] == run.digest
    inputs = MapProbes(graph.metadata["test_latencies"], graph.metadata["test_winners"], 100)
    assert tuple(imported_winners(graph, run.spec.map, inputs)) == run.winners


def spoil(path, key, change):
    """Change a key of a JSON file, or an array or a header's key of an archive."""
    if path.suffix == ".json":
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {key: change(record[key])}))
        return
    with np.load(path) as stored:
        arrays, header = dict(stored), json.loads(stored["header"].tobytes())
    place = arrays if key in arrays else header
    place[key] = change(place[key])
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")})


@pytest.mark.parametrize(
    ("file", "key", "change", "message"),
    [
        ("run/run.json", "e_mds", lambda _: np.nan, "NaN where a finite number is due"),
        ("run/run.json", "chip", lambda _: -1, "chip: .* greater than or equal to 0"),
        ("run/run.json", "backend", lambda _: None, "backend: .* string"),
        ("run/run.json", "format", lambda _: 2, "format 2.* upgrade"),
        ("run/run.json", "winners", lambda old: [10, *old[1:]], "not those of its map"),
        ("run/run.json", "winners_initial", lambda old: old[1:], "not those of its map"),
        ("run/training.npz", "response", lambda old: old + 10, "not those of its map"),
        ("run/training.npz", "input_spikes", lambda old: old * np.nan, "damaged"),
        ("run/training.npz", "initial_states", lambda old: old[1:], "states must be .* shape"),
        ("run/profile.npz", "chip_time_s", lambda _: np.inf, "Infinity"),
        ("run/profile.npz", "gain", lambda old: old + 1j, "damaged"),
        ("run/profile.npz", "volleys", lambda old: -old, "wrong shape or value"),
        ("run/deployment.npz", "calibrated_for", lambda _: "x", "calibrated_for"),
        ("run/deployment.npz", "inputs", lambda _: ["x"], "do not belong together"),
        ("network/deployment.npz", "populations", lambda _: ["v", "v"], "given twice"),
        ("table-run/training.npz", "verdicts", lambda old: old + 9, "not those of its map"),
        ("table-run/training.npz", "neuron_labels", lambda old: old * np.nan, "not those of"),
        ("study/study.json", "trials", lambda _: [], "trials: .* at least 1"),
        ("study/study.json", "swept", lambda _: ["x"], "damaged"),
        ("study/study.json", "threshold", lambda _: "x", "threshold"),
    ],
)
def test_a_wrong_value_is_refused_on_opening(tmp_path, file, key, change, message):
    name = file.split("/")[0]
    shutil.copytree(FIRST / name, tmp_path / name)
    spoil(tmp_path / file, key, change)
    load = {"study": somchip.load_study, "network": somchip.load_deployment}
    with pytest.raises(SomchipError, match=message):
        load.get(name, somchip.load_run)(tmp_path / name)


def test_a_key_that_is_given_twice_is_refused(tmp_path):
    path = shutil.copytree(FIRST / "run", tmp_path / "run") / "run.json"
    path.write_text(path.read_text().replace("{", '{"chip": 1,', 1))
    with pytest.raises(SomchipError, match="key 'chip' is given twice"):
        somchip.load_run(path.parent)


@pytest.mark.parametrize(
    ("command", "link"),
    [
        ("study", "study/journal.jsonl"),
        ("study", "study/trials.csv"),
        ("export", "run/lava_map.py"),
        ("compile", "run/again.npz.png"),
        ("calibrate", "run/again.npz.png"),
        ("run", "run/again.voltage.csv"),
    ],
)
def test_a_link_in_a_stored_folder_leads_no_write_outside(tmp_path, command, link):
    name = link.split("/")[0]
    folder = shutil.copytree(FIRST / name, tmp_path / name)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / link).unlink(missing_ok=True)
    (tmp_path / link).symlink_to(tmp_path / "notes.txt")
    write = {
        "export": lambda: somchip.export(folder, to="lava"),
        "compile": lambda: somchip.compile("ring", out=folder / "again.npz"),
        "calibrate": lambda: somchip.calibrate(out=folder / "again.npz"),
        "run": lambda: somchip.run(
            folder, duration="1 ms", record=["voltage"], out=folder / "again.csv"
        ),
        "study": lambda: somchip.study(FIRST / "run" / "spec.yaml", **STUDY, out=folder),
    }
    with pytest.raises(SomchipError, match="is a link"):
        write[command]()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("seed", range(4))
def test_a_deployment_runs_the_same_after_a_round_trip(tmp_path, seed):
    deployment = random_deployment(seed)
    somchip.save_deployment(deployment, tmp_path / "any.name")
    options = {"input": random_events(deployment, seed, 300), "duration": "30 ms"}
    before, after = (somchip.run(each, **options) for each in (deployment, tmp_path / "any.name"))
    assert sum(before.spikes.values()) > 0
    assert after.summary() == before.summary()


@given(st.sampled_from(["deployment", "profile"]), st.floats(0, 0.999))
def test_a_cut_off_file_gets_a_message(tmp_path_factory, kind, share):
    whole, path = (FIRST / "run" / f"{kind}.npz").read_bytes(), tmp_path_factory.mktemp("cut") / "f"
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(SomchipError, match="cut off|not a somchip"):
        getattr(somchip, f"load_{kind}")(path)


def test_other_kinds_newer_versions_and_pickles_are_refused(tmp_path):
    with pytest.raises(SomchipError, match="it is a profile file"):
        somchip.load_deployment(FIRST / "run" / "profile.npz")
    np.savez(tmp_path / "new.npz", header=np.frombuffer(b'{"kind": "profile", "format": 9}', "u1"))
    with pytest.raises(SomchipError, match="format 9.* upgrade"):
        somchip.load_profile(tmp_path / "new.npz")
    np.savez(tmp_path / "pickle.npz", header=np.array([{}]))
    with pytest.raises(SomchipError, match="not one of somchip's"):
        somchip.load_deployment(tmp_path / "pickle.npz")


def test_a_run_replaces_a_run_but_never_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    somchip.train(steps=1, out=tmp_path)
    somchip.train(steps=2, calibrate=False, out=tmp_path)
    assert somchip.load_run(tmp_path).summary()["steps"] == 2
    assert not (tmp_path / "profile.npz").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "run.json").write_text('{"from": "another program"}')
    with pytest.raises(SomchipError, match="would be overwritten"):
        somchip.train(steps=1, out=tmp_path)
    with pytest.raises(SomchipError, match="is an input of this command"):
        somchip.compile(tmp_path / "spec.yaml", out=tmp_path / "spec.yaml")
