"""What users have stored opens, whole. tests/fixtures holds a copy of each format version."""

import json
import shutil

import numpy as np
import pytest
from builders import ROOT
from hypothesis import given
from hypothesis import strategies as st
from random_deployments import random_deployment, random_events

import somchip
from somchip import SomchipError

FIRST = ROOT / "tests" / "fixtures" / "format-1"


def test_a_run_of_format_1_opens_and_repeats_to_the_same_bits():
    stored = somchip.load_run(FIRST / "run")
    record = json.loads((FIRST / "run" / "run.json").read_text())
    assert stored.summary().items() <= record.items()
    for profile in (FIRST / "run" / "profile.npz", None):
        again = somchip.train(FIRST / "run" / "spec.yaml", chip=7, seed=8, profile=profile)
        assert (again.digest, again.curve, again.scores) == (
            stored.digest,
            stored.curve,
            stored.scores,
        )
        assert np.array_equal(again.weights, stored.weights)
        assert np.array_equal(again.initial_weights, stored.initial_weights)
        assert np.array_equal(again.response, stored.response)
        assert again.profile.summary() == stored.profile.summary()


def test_a_study_of_format_1_opens_and_resumes(tmp_path):
    stored = somchip.load_study(FIRST / "study")
    shutil.copytree(FIRST / "study", tmp_path / "study")
    resumed = somchip.study(
        FIRST / "run" / "spec.yaml",
        chips=2,
        sweep={"mismatch.scale": [1, 2]},
        jobs=1,
        out=tmp_path / "study",
    )
    assert len(stored.trials) == 4
    assert resumed.summary() == stored.summary()
    assert (tmp_path / "study/journal.jsonl").read_text() == (
        FIRST / "study/journal.jsonl"
    ).read_text()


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
