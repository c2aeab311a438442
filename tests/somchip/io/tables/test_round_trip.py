"""What pandas or `csv` writes reads back equal, or is refused with the option that settles it."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

import somchip
from somchip import SomchipError

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")

NUMBERS = [
    lambda rng, n: rng.integers(0, 100, n),
    lambda rng, n: rng.integers(1, 6, n),
    lambda rng, n: rng.integers(-5000, 5000, n),
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.uniform(1, 9, n).round(rng.integers(1, 4)),
    lambda rng, n: rng.lognormal(3, 2, n).round(2),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-20, 20),
]
NAMES = [
    ["age", "score", "height", "width", "depth"],
    ["petal width", "mass, dry", "größe", "a;b", "it's"],
    ["x", "y", "m", "s", "t"],
    [400, 450, 500, 550, 600],
    [2019, 2020, 2021, 2022, 2023],
]
LABELS = [
    ["a", "b", "c"],
    ["red fox", "grey wolf", "owl"],
    ["a,b", "c;d", 'say "hi"', "it's", "e|f"],
    ["3.1", "3.10", "01", "1", "1e3", "1000"],
    ["#1", "#2", "A"],
    ["0", "1"],
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def drawn(rng):
    """A table with gaps, whose first rows leave no doubt that each feature is one."""
    rows, names = pick(rng, [6, 12, 30, 30, 500]), pick(rng, NAMES)
    # One number above one column of numbers like it could as well be the first of them.
    names = names[: rng.integers(1 if isinstance(names[0], str) else 2, 6)]
    while True:
        frame = pd.DataFrame({name: pick(rng, NUMBERS)(rng, rows) for name in names})
        frame = frame.convert_dtypes() if rng.random() < 0.5 else frame
        if rng.random() < 0.6:
            place = pick(rng, [0, len(names)])
            frame.insert(place, "kind", rng.choice(pick(rng, LABELS), rows))
        frame = frame.mask(rng.random(frame.shape) < pick(rng, [0, 0.003, 0.1]))
        if len(frame.dropna()) > rows / 2 and frame.dropna().nunique().min() > 1:
            return frame


def written(rng, frame, path):
    """Write it in some dialect, and give the options that describe that."""
    delimiter, header = pick(rng, ",,,;;\t\t| :"), bool(rng.random() < 0.7)
    style = {"lineterminator": pick(rng, ["\n", "\r\n"]), "quotechar": pick(rng, '"""\'')}
    style["quoting"] = pick(rng, [csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    style |= pick(rng, [{}] * 6 + [{"doublequote": False, "escapechar": "\\"}])
    decimal, gap = pick(rng, "..,"), pick(rng, ["", "", "NA", "?"])
    if decimal == "." and rng.random() < 0.5:
        with path.open("w", newline="", encoding="utf-8") as stream:
            rows = frame.astype(object).where(frame.notna(), gap).to_numpy().tolist()
            csv.writer(stream, delimiter=delimiter, **style).writerows([frame] * header + rows)
    else:
        options = {"sep": delimiter, "decimal": decimal, "na_rep": gap, "header": header}
        frame.to_csv(path, index=False, **options, **style)
    return {"delimiter": delimiter, "decimal": decimal, "header": header}


def round_trip(seed, path):
    """Whether the table was read with no option."""
    rng = np.random.default_rng(seed)
    frame = drawn(rng)
    dialect, names = written(rng, frame, path), list(frame)
    features = [name for name in names if name != "kind"]
    chosen = {"keep": [names.index(name) + 1 for name in features]}
    chosen["label"] = names.index("kind") + 1 if "kind" in names else None
    try:
        table, refusal = somchip.load_table(path, **chosen), ""
    except SomchipError as error:
        table, refusal = somchip.load_table(path, **chosen, **dialect), str(error)
    assert not refusal or re.search("--(delimiter|decimal|header)", refusal)
    whole = frame.dropna()
    assert table.values.tolist() == whole[features].to_numpy(float).tolist()
    assert table.lines.tolist() == list(whole.index + 1 + dialect["header"])
    assert table.reading.headed == dialect["header"]
    if dialect["header"]:
        assert table.reading.columns == tuple(map(str, names))
    if "kind" in names:
        assert [table.reading.classes[label] for label in table.labels] == list(whole["kind"])
    return not refusal


def test_any_written_table_reads_back_equal_and_few_need_an_option(tmp_path):
    assert np.mean([round_trip(seed, tmp_path / f"{seed}.csv") for seed in range(150)]) > 0.9
