"""Maps of tables: training, predicting and cross-validating."""

import json
import shutil
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from builders import ROOT
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris, make_blobs

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.tasks.map.prediction import assign_folds, cross_validate
from somchip.tasks.map.readout import held_out_votes, label_neurons, vote

IRIS = load_iris(as_frame=True).frame
FEATURES = list(IRIS.columns[:4])
QUICK = {"shape": "4x4", "steps": 150, "calibrate": False}
STORED = ROOT / "tests" / "fixtures" / "format-1" / "table-run"


@pytest.fixture(scope="module")
def run():
    return somchip.train("table", data=IRIS, label="target", chip=3, seed=1)


def test_the_chips_learn_an_ordered_map_that_tells_the_species_apart(run):
    assert (run.deployment.board.name, run.deployment.chips) == ("quad", 2)
    assert run.scores.quantisation_error < run.initial_scores.quantisation_error / 2
    assert run.scores.topographic_error < 0.7 * run.initial_scores.topographic_error
    assert run.order.trustworthiness > 0.92 > run.initial_order.trustworthiness
    assert run.order.rank_correlation > 0.6 > run.initial_order.rank_correlation
    answers = somchip.predict(run, IRIS)
    assert answers.winners == run.winners
    assert np.mean(np.array(answers.labels, int) == IRIS.target) > 0.93
    nearest = run.prototypes[list(run.winners)]
    assert np.abs(nearest - IRIS[FEATURES]).mean(axis=None) < 0.3  # centimetres


@pytest.mark.parametrize("settings", [None, {"encoder.cycle": "24.7 ms"}])
def test_an_answer_does_not_depend_on_the_rows_before_it(run, settings):
    if settings:
        run = somchip.train("table", data="iris", shape="8x8", steps=0, chip=3, settings=settings)
    assert run.deployment.trim.size
    order = np.random.default_rng(0).permutation(150)
    plain, shuffled = somchip.predict(run, IRIS), somchip.predict(run, IRIS.iloc[order])
    assert np.array_equal(plain.votes[order], shuffled.votes)
    assert [plain.winners[row] for row in order] == list(shuffled.winners)
    assert np.array_equal(somchip.predict(run, IRIS[77:78]).votes[0], plain.votes[77])


def test_labels_do_not_steer_the_map():
    options = {"data": IRIS, **QUICK}
    labelled = somchip.train("table", label="target", **options)
    bare = somchip.train("table", ignore="target", **options)
    assert labelled.digest == bare.digest
    assert (bare.neuron_labels, somchip.predict(bare, IRIS).labels) == (None, None)
    assert set(labelled.neuron_labels) >= {"0", "1", "2"}


def test_columns_are_matched_by_name_or_else_by_position(run):
    rows = IRIS[::10]
    expected = somchip.predict(run, rows).winners
    renamed = rows[FEATURES[::-1]].rename(columns=str.upper).assign(note="x")
    for data in (renamed, rows.to_numpy(), rows[FEATURES].to_numpy()):
        assert somchip.predict(run, data).winners == expected
    with pytest.raises(SomchipError, match=r"lacks 1 column .*'petal width \(cm\)'"):
        somchip.predict(run, rows[FEATURES[:3]])
    with pytest.raises(SomchipError, match="has 3 columns.* 4 features"):
        somchip.predict(run, rows.to_numpy()[:, :3])


def test_every_row_gets_a_line_and_strange_values_are_reported(run, tmp_path):
    (tmp_path / "in.csv").write_text("5,3.4,1.5,0.2\n5,?,1.5,0.2\n\n6.5,3,99,2\n")
    with pytest.warns(SomchipWarning) as caught:
        answers = somchip.predict(run, tmp_path / "in.csv", out=tmp_path / "out.csv")
    said = " ".join(str(warning.message) for warning in caught)
    assert "1 row with a missing value (line 2)" in said
    assert "1 blank line" in said
    assert "1 of 'petal length (cm)' (1 to 6.9)" in said
    first, _, last = answers.winners
    assert (tmp_path / "out.csv").read_text() == f"winner,label\n{first},0\n,\n{last},2\n"
    with pytest.raises(SomchipError, match="is an input"):
        somchip.predict(run, tmp_path / "in.csv", out=tmp_path / "in.csv")


def test_rows_that_fire_nothing_are_shown_again_more_strongly():
    weight = somchip.load_spec("table").plastic.weight / 8
    options = QUICK | {"steps": 0, "settings": {"plastic.weight": weight}}
    weak = somchip.train("table", data="iris", **options)
    assert weak.response.size == 0
    assert None not in somchip.predict(weak, "iris").winners


@pytest.mark.parametrize(("features", "bank", "board"), [(1, 28, "chip128"), (250, 3, "quad")])
def test_the_defaults_hold_from_one_feature_to_250(features, bank, board):
    centres = np.outer([0, 1, 2], np.ones(features))
    values, classes = make_blobs(
        60, centers=centres, cluster_std=0.12 * features**0.4, random_state=0
    )
    data = np.column_stack([values, classes])
    result = somchip.classify(data, folds=2, shape="4x4", steps=300)
    assert result.example.weights.shape == (16, features * bank)
    assert result.example.deployment.board.name == board
    assert result.accuracy > 0.9


def test_a_fold_is_learned_without_its_own_rows():
    table = somchip.load_table("iris")
    folds, seen = assign_folds(table, 3, seed=0), []

    def learn(rows, fold):
        seen.append(set(rows.lines))
        return somchip.train("table", data=rows, **QUICK)

    result = cross_validate(table, folds, learn)
    assert seen == [set(table.lines[folds != fold]) for fold in range(3)]
    assert result.confusion.sum(axis=1).tolist() == [50, 50, 50]
    assert np.array_equal(result.given, somchip.classify("iris", folds=3, **QUICK).given)


@given(st.integers(0, 10**6))
def test_a_held_out_vote_is_that_of_neurons_labelled_without_the_row(seed):
    rng = np.random.default_rng(seed)
    firsts, labels = rng.integers(-1, 3, (6, 5)), rng.integers(0, 3, 6)
    votes = held_out_votes(firsts, labels, 3, (1, 2))
    for row in range(6):
        others = label_neurons(np.delete(firsts, row, 0), np.delete(labels, row), 3, 1)
        shares = votes[row] / (votes[row].sum() or 1)
        assert shares == pytest.approx(vote(firsts[[row]], others, 2)[0], abs=1e-4)


def test_labels_that_follow_only_the_order_of_the_rows_cannot_be_learned():
    noise = np.random.default_rng(0).random((200, 3))
    data = np.column_stack([np.arange(200), noise, np.arange(200) // 100])
    assert somchip.classify(data, folds=2, **QUICK).accuracy < 0.62


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: somchip.train("table"), "--data"),
        (lambda: somchip.study("table"), "--data"),
        (lambda: somchip.train("ring", data="iris"), "takes no data"),
        (lambda: somchip.train("ring", label="x"), "columns of --data"),
        (lambda: somchip.train("table", data="iris", board="chip128"), "--board quad"),
        (lambda: somchip.train("table", data=np.eye(299)), "299 features.* at most 298.*PCA"),
        (lambda: somchip.classify("irsi"), "Did you mean 'iris'"),
        (lambda: somchip.classify("iris", folds=51), "at most the 50 rows"),
        (lambda: somchip.classify(pd.DataFrame({"x": [1, 5, 3], "y": "a"}), label="y"), "needs 2"),
        (lambda: somchip.predict(STORED.with_name("run"), "iris"), "not trained on a table"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(SomchipError, match=message):
        call()


def test_a_stored_run_of_format_1_predicts_and_repeats():
    stored, record = somchip.load_run(STORED), json.loads((STORED / "run.json").read_text())
    added = dict.fromkeys(("bus", *stored.order_summary()), ANY) | {"response_error": None}
    assert stored.summary().items() <= (record | added).items()
    answers = somchip.predict(STORED, STORED / "table.npz")
    assert list(answers.winners) == record["winners"]
    assert list(answers.labels) == [record["classes"][c] for c in stored.labelling.verdicts]
    files = {"data": STORED / "table.npz", "profile": STORED / "profile.npz"}
    again = somchip.train(STORED / "spec.yaml", **files, chip=7, seed=8)
    assert (again.digest, again.neuron_labels) == (stored.digest, stored.neuron_labels)


def test_a_run_whose_parts_were_changed_is_refused(tmp_path):
    spec = shutil.copytree(STORED, tmp_path / "run") / "spec.yaml"
    spec.write_text(spec.read_text().replace("features: 2", "features: 3"))
    with pytest.raises(SomchipError, match="do not belong together"):
        somchip.load_run(tmp_path / "run")
