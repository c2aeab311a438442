"""Tables that could be misread give the right values, or ask for the option that settles them."""

import numpy as np
import pandas as pd
import pytest

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.io.tables.loading import rows_for
from somchip.io.tables.sheet import Dialect

quietly = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


@pytest.fixture
def file(tmp_path):
    def file(text):
        """Here `` / `` divides lines."""
        (tmp_path / "t").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "t"

    return file


def contents(table):
    labels = [] if table.labels is None else table.labels
    names = " ".join(table.reading.features).replace("column ", "#")
    return names, table.values.tolist(), [table.reading.classes[label] for label in labels]


XY, AB = [[1.5, 2], [3.5, 7]], ["a", "b"]
ARFF = "@relation r / @attribute x real / @attribute y real / @attribute k {a,b} / @data / "
READ = [
    ("age,score / 34,71 / 51, / 28,90", None, ("age score", [[34, 71], [28, 90]], [])),
    ("mass / 34,71 / 28,9", None, ("mass", [[34.71], [28.9]], [])),
    ("34,71 / 28,9 / 3,50", None, ("#1 #2", [[34, 71], [28, 9], [3, 50]], [])),
    ("x y k / 1.5 2 a /  4 a / 3.5 7 b", "k", ("x y", XY, AB)),
    ("400,500,kind / 1.5,2,a / 3.5,7,b", "kind", ("400 500", XY, AB)),
    ("400,500 / 1.5,2 / 3.5,7", None, ("400 500", XY, [])),
    ("405.5,532.5,kind / 1.5,2,a / 3.5,7,b", "kind", ("405.5 532.5", XY, AB)),
    ("Spectra,, / kind,532,405 / a,1.5,2 / b,3.5,7", "kind", ("532 405", XY, AB)),
    ("2019,2020 / 1500,2300 / 2500,9", None, ("2019 2020", [[1500, 2300], [2500, 9]], [])),
    ("1990;1995 / 1985;1991", None, ("#1 #2", [[1990, 1995], [1985, 1991]], [])),
    ("1,2 / 1.5,2.5", None, ("#1 #2", [[1, 2], [1.5, 2.5]], [])),
    ("length,mass,kind / mm,g, / 1.5,2,a / 3.5,7,b", "kind", ("length mass", XY, AB)),
    ("length,mass,kind / ,stone,- / 1.5,2,a / 3.5,7,b", "kind", ("length mass", XY, AB)),
    ("kind,length,mass / ,ell,stone / a,1.5,2 / b,3.5,7", "kind", ("length mass", XY, AB)),
    ("length,mass / mm,g / 1.5,2 / 3.5,7", None, ("length mass", XY, [])),
    ("length mass kind / mm g / 1.5 2 a / 3.5 7 b", "kind", ("length mass", XY, AB)),
    ("size,size,class / m,s,kind / 1.5,2,a / 3.5,7,b", "kind", ("m s", XY, AB)),
    ("kind,x / A,1 / B,2", "kind", ("x", [[1], [2]], ["A", "B"])),
    ("len wid / 1.5 2 a / 3.5 7 b", 3, ("len wid", XY, AB)),
    ("batch,x,y / #1,1.5,2 / # a note / A,3.5,7", "batch", ("x y", XY, ["#1", "A"])),
    ("# us, 2024 / a,1.5 / b,3.5", 1, ("#2", [[1.5], [3.5]], AB)),
    ("# note / " * 1000 + "x,y / 1.5,2 / 3.5,7", None, ("x y", XY, [])),
    ("x;y / 1.200;2 / 980;7", None, ("x y", [[1200, 2], [980, 7]], [])),
    ("2 / #n len wid / 1.5 2 a / x 3 a / 3.5 7 b", None, ("len wid", XY, AB)),
    ("# SOM_PAK / 2 / 1.5 2 / 1 x / 3.5 7 b weight=2", None, ("#1 #2", XY, [])),
    ("2 hexa 2 1 bubble / 1.5 2 1 / 3.5 7 2", None, ("#1 #2", XY, ["1", "2"])),
    ("#n len wid / #l kind / 1.5 2 a / 3.5 7 b", "kind", ("len wid", XY, AB)),
    (
        "% 2 / % 4 / % 9\t1\t0\t1 / % K\tx 1\tz\ty / 7\t1.5\t1\t2 / 3\t3.5\t2\t7",
        None,
        ("x 1 y", XY, []),
    ),
    ("# ESOM / %2 / %3 / %9 1 1 / %K x y / 1 1.5 2 / 2 3.5 7", None, ("x y", XY, [])),
    ("0 1:1.5 2:2 / 1 1:3.5 2:7", None, ("feature 1 feature 2", XY, ["0", "1"])),
    (
        "# SVMlight / +1 qid:3 1:2 # one / -1 qid:3 3:4 / 1",
        None,
        ("feature 1 feature 3", [[2, 0], [0, 4], [0, 0]], ["1", "-1", "1"]),
    ),
    ("1.5 10:30 / 3.5 10:45", None, ("#1", [[1.5], [3.5]], [])),
    ("% note / " * 1000 + ARFF + "1.5 2\ta % checked / 3.5,7,b,{2}", "k", ("x y", XY, AB)),
    (ARFF + r"""1.5,2,'it\'s' / 3.5,7,"5% \"a,b\"" """, "k", ("x y", XY, ["it's", '5% "a,b"'])),
    (ARFF + "{0 1.5} / {0 ?} / {1 7, 2 b}", "k", ("x y", [[1.5, 0], [0, 7]], AB)),
]


@quietly
@pytest.mark.parametrize(("text", "label", "expected"), READ, ids=[c[0][-40:] for c in READ])
def test_it_reads_with_no_option(file, text, label, expected):
    assert contents(somchip.load_table(file(text), label=label)) == expected


@pytest.mark.parametrize("labels", [["3.1", "3.10"], ["01", "1"], ["1e3", "1000"], ["1.5", "+1.5"]])
@pytest.mark.parametrize("label", ["k", "K", 2])
def test_a_label_is_its_spelling(file, labels, label):
    table = somchip.load_table(file("x,k / 1.5,{} / 3.5,{}".format(*labels)), label=label)
    assert contents(table)[2] == labels


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("1,5 / 2,7", "delimiter", {",": [[1, 5], [2, 7]], "none": [[1.5], [2.7]]}),
        ("1 200,5 / 3 400,7", "delimiter", {"space": [[1, 200.5], [3, 400.7]]}),
        ("a;b;1,5 / a;c;2,7", "delimiter", {"semicolon": [[1.5], [2.7]]}),
        ("x;y / 5.125;2 / 6.125;3", "decimal", {".": [[5.125, 2], [6.125, 3]]}),
        ("x\ty / 5,125\t2 / 6,125\t3", "decimal", {"point": [[5125, 2], [6125, 3]]}),
        ("0;1 / 5;3 / 2;8", "header", {"yes": [[5, 3], [2, 8]], False: [[0, 1], [5, 3], [2, 8]]}),
    ],
)
def test_two_readings_are_refused_and_the_option_chooses(file, text, option, readings):
    with pytest.raises(SomchipError, match=f"--{option} .* or --{option} "):
        somchip.load_table(file(text))
    for given, values in readings.items():
        assert somchip.load_table(file(text), **{option: given}).values.tolist() == values


@pytest.mark.parametrize("slip", ["about 3", "inf"])
def test_a_slip_in_the_first_rows_only_number_does_not_make_it_the_header(file, slip):
    rows = " / ".join(f"{size}.5,{'ab'[size % 2]}" for size in (4, 1, 7, 2, 9, 3))
    with pytest.raises(SomchipError, match=f"line 2: column 'size' has '{slip}'"):
        somchip.load_table(file(f"size,kind / {slip},a / {rows}"), label="kind")


def test_a_header_may_be_named_by_its_line(file):
    path = file("7$9 / Run$by /  / 3$4 / 1.5$2 / 3.5$7")
    for line in (4, "4"):
        assert contents(somchip.load_table(path, delimiter="$", header=line)) == ("3 4", XY, [])
    for options, message in [
        ({"header": 0}, "counted from 1"),
        ({"header": 3}, "line 3: --header names it, but it is empty"),
        ({"header": 99}, "empty from line 99"),
        ({"delimiter": "ab"}, "one character"),
        ({"decimal": ";"}, "point or comma"),
    ]:
        with pytest.raises(SomchipError, match=message):
            somchip.load_table(path, **options)
    with pytest.raises(SomchipError, match="no text file. Leave out --header"):
        somchip.load_table(XY, header=True)


@pytest.mark.parametrize("odd", ["", ",", "# 9,9", "x,y", "A note", "?,3", "1,2,3", "oops,3", "4"])
@pytest.mark.parametrize("place", [3, 450])
def test_a_line_means_the_same_wherever_it_stands(file, odd, place):
    lines = ["x,y", *(f"{n % 7}.5,{n % 5}" for n in range(500))]
    lines.insert(place, odd)
    if odd in ("1,2,3", "oops,3"):
        with pytest.raises(SomchipError, match=f"line {place + 1}: "):
            somchip.load_table(file("\n".join(lines)))
        return
    table = somchip.load_table(file("\n".join(lines)))
    assert table.lines.tolist() == [n for n in range(2, 503) if n != place + 1]
    assert bool(table.reading.dropped) == (odd in ("?,3", "4")) != bool(table.reading.notes)


GAP = [np.nan, np.nan]


@quietly
@pytest.mark.parametrize(
    ("names", "text", "rows"),
    [
        ("xy", "x,y / , / 5.5,5.5 / ,", [GAP, [5.5, 5.5], GAP]),
        ("xy", "y,x / 1,2 / , /  / 3,4", [[2, 1], GAP, [4, 3]]),
        ("xy", "k,x,y / m,, / s,1,2", [GAP, [1, 2]]),
        ("xy", ", / 1,2", [GAP, [1, 2]]),
        ("xy", "x\ty / \t / 1\t2", [GAP, [1, 2]]),
        ("xy", "400,500 / 1.5,2 / 3.5,7", [[400, 500], *XY]),
        ("x", 'x /  / 1.5 / "" / 2.5 / ', [[np.nan], [1.5], [np.nan], [2.5]]),
        ((3, 4), "4,3 / 2,1.5 / 7,3.5", XY),
        (("feature 1", "feature 2"), "0 1:1.5 / 1 1:3.5", [[1.5, 0], [3.5, 0]]),
    ],
)
def test_every_row_to_predict_keeps_its_place(file, names, text, rows):
    trained = somchip.load_table(pd.DataFrame(np.array(XY)[:, : len(names)], columns=list(names)))
    np.testing.assert_equal(rows_for(trained.reading, file(text), Dialect()), rows)


@pytest.mark.parametrize("names", [[400, 500], [0, 1], [1, 0], ["x", 2], [0.5, 1.5]])
def test_a_frame_is_matched_by_its_names_whatever_their_type(names):
    frame = pd.DataFrame(XY, columns=names)
    trained = somchip.load_table(frame).reading
    for data in (frame, frame[names[::-1]], frame.to_numpy()):
        assert rows_for(trained, data, Dialect()).tolist() == XY


def test_a_number_still_counts_the_columns_of_a_frame_that_has_numbers_for_names():
    frame = pd.DataFrame(XY, columns=[2, 400])
    assert [somchip.load_table(frame, label=n).reading.label for n in (2, 400)] == ["400", "400"]


def test_masked_and_nullable_cells_are_missing():
    masked = np.ma.masked_equal([*XY, [-1, 3]], -1)
    nullable = pd.DataFrame([*XY, [None, 3]]).convert_dtypes()
    records = np.ma.array(masked.data.view("f8,f8")[:, 0], mask=[(0, 0), (0, 0), (1, 0)])
    for data in (masked, list(masked), masked.astype(object), records, nullable, nullable.values):
        with pytest.warns(SomchipWarning, match="only 2 of 3 rows are whole"):
            assert somchip.load_table(data).values.tolist() == XY


def test_the_commands_take_the_options(file, tmp_path):
    path = file("0;1 / 5.125;3 / 2.125;8 / 7.125;4")
    options = {"delimiter": ";", "decimal": ".", "header": "yes"}
    run = somchip.train("table", data=path, shape="3x3", steps=0, calibrate=False, **options)
    assert contents(run.table) == ("0 1", [[5.125, 3], [2.125, 8], [7.125, 4]], [])
    assert somchip.predict(run, path, **options).winners == run.winners
    with pytest.raises(SomchipError, match="describe --data"):
        somchip.train("ring", header="no")
