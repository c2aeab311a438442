"""Text columns that --keep takes as features."""

import numpy as np
import pandas as pd
import pytest

import somchip
from somchip import SomchipError, SomchipWarning

BIRDS = pd.DataFrame(
    {
        "island": ["Dream", "Biscoe", "dream ", "Torgersen", "Dream", "Biscoe", "Lost", "?"],
        "mass": [3.5, 4.5, 3.25, 3.75, 3, 5, None, 4],
        "sex": ["male", "female", "female", "male", "male", "male", "male", "male"],
        "kind": list("abaaabab"),
    }
).iloc[[*range(8), 0, 1, 2]]
CHOICE = {"label": "kind", "keep": ["island", "sex"]}


def test_each_category_of_the_rows_that_are_used_is_a_feature():
    table = somchip.load_table(BIRDS, **CHOICE)
    names = "island=Biscoe", "island=Dream", "island=Torgersen", "mass", "sex=male"
    assert table.reading.features == names
    assert table.values[:3].tolist() == [[0, 1, 0, 3.5, 1], [1, 0, 0, 4.5, 0], [0, 1, 0, 3.25, 0]]
    assert table.reading.dropped == {"no value for 'island', 'mass' (rows 7, 8)": 2}


def test_a_column_that_is_left_out_says_how_to_use_it_if_it_can_be():
    skipped = somchip.load_table(
        BIRDS.assign(name=list("pqrstuvwxyz")), label="kind"
    ).reading.skipped
    assert "--keep 3 uses its categories" in skipped["sex"]
    assert "--keep" not in skipped["name"]


def test_a_rare_third_word_beside_yes_and_no_is_a_category_but_a_slip_among_numbers_is_not():
    frame = pd.DataFrame({"a": ["yes", "no"] * 5 + ["maybe"], "b": ["1", "2"] * 5 + ["l"]})
    table = somchip.load_table(frame, keep="a", ignore="b")
    assert table.reading.features == ("a=maybe", "a=no", "a=yes")
    with pytest.raises(SomchipError, match="row 11: column 'b' has 'l'"):
        somchip.load_table(frame, keep="b", ignore="a")


def test_too_many_categories_are_refused():
    frame = pd.DataFrame({"name": [f"n{row}" for row in range(21)]})
    with pytest.raises(SomchipError, match="21 different texts.* at most 20"):
        somchip.load_table(frame, keep="name")


def test_a_stored_run_finds_its_categories_in_new_rows(tmp_path):
    options = {"shape": "3x3", "steps": 50, "calibrate": False, "out": tmp_path / "run"}
    winners = somchip.train("table", data=BIRDS, **CHOICE, **options).winners[:6]
    run, rows = somchip.load_run(tmp_path / "run"), BIRDS[:6]
    assert len(set(winners)) > 2
    rows[["island", "mass", "sex"]].to_csv(tmp_path / "bare.csv", header=False, index=False)
    shouted = rows.assign(sex=rows.sex.str.upper()).iloc[:, ::-1]
    for data in (shouted, tmp_path / "bare.csv", tmp_path / "run" / "table.npz"):
        assert somchip.predict(run, data).winners[:6] == winners
    few = somchip.load_table(rows[:3], **CHOICE)  # it lacks a category, so has other features
    assert somchip.predict(run, few).winners == winners[:3]
    with pytest.warns(SomchipWarning) as caught:
        answers = somchip.predict(run, rows.assign(island=np.r_[["Lost"], rows.island[1:]]))
    assert "did not see in 1 row (row 1), such as 'Lost'" in str(caught[0].message)
    assert answers.winners == (None, *winners[1:])
