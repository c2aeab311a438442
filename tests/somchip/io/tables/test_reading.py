"""However a table was saved, it reads the same, or the message says why not."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from builders import public_data
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.io.tables.loading import read_table

HEADER = ["petal width", "größe", "kind"]
ROWS = [[1.5, 1200, "é"], [-2.25, 30, "b"], [3, 4, "é"], [0.125, 5.5, "b"]]
CLEAN = "petal width,größe,kind\n1.5,1200,é\n-2.25,30,b\n3,4,é\n0.125,5.5,b\n"
SPACED = CLEAN.replace(",", "   ")


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return somchip.load_table(tmp_path / "t.csv", **options)

    return load


def check(table, features=("petal width", "größe")):
    assert table.reading.features == features
    assert table.values.tolist() == [row[:2] for row in ROWS]
    assert [table.reading.classes[label] for label in table.labels] == [row[2] for row in ROWS]
    assert not table.reading.dropped


FORMS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "runs of spaces": SPACED,
    "single spaces": CLEAN.replace(",", " ").replace("petal width", '"petal width"'),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "german thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "english thousands": CLEAN.replace("1200", '"1,200"'),
    "currency and a true minus": CLEAN.replace("1200", "$1 200").replace("-", "\N{MINUS SIGN}"),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("-2.25", '"-2,25"'),
    "a unit in every cell": re.sub(r"(\d),(\D)", r"\1 mm,\2", CLEAN),
    "accents stored apart": CLEAN.replace("é", "e\u0301", 1),
    "a title": "Flowers of 2024\n\n" + CLEAN,
    "a padded title with a number": "Survey,,\n2024,,\n,,\n" + CLEAN,
    "a title above spaces": "Flowers that we found in May\n" + SPACED,
    "a sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units": CLEAN.replace("kind\n", "kind\n(cm),(g),\n"),
    "blank rows": CLEAN.replace("b\n", "b\n\n,,\n"),
    "a margin and trailing commas": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "comments": "# made by hand\n# " + CLEAN.replace("3,4", "# 9,9,z\n3,4"),
    "a total and a footer": CLEAN + "Total,1239.5,\nSource: our garden,,\n",
    "two files joined": CLEAN.replace("3,4", "petal width,größe,kind\n3,4"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_table(load, form):
    check(load(FORMS[form], label="kind"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(load, encoding):
    check(load(CLEAN, encoding, label=3))


@pytest.mark.parametrize("above", ["", "Flowers\n", "Flowers,,\n"])
def test_a_table_without_a_header_keeps_its_first_row(load, above):
    check(load(above + CLEAN.partition("\n")[2], label=3), ("column 1", "column 2"))


def test_numbers_may_be_names_but_a_first_row_of_0_and_1_is_not(load):
    assert load("400,410,kind\n0.5,1,2\n0.7,2,3\n0.1,4,2\n").reading.features[0] == "400"
    assert len(load("0,1,a\n0.5,1,b\n0.7,2,a\n")) == 3


def test_row_names_from_pandas_and_r_are_no_features(load):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    check(load(frame.to_csv(), label="kind"))
    check(load(frame.to_csv(index_label=False), label="kind"))
    check(load(pd.DataFrame(ROWS).to_csv(index=False), label=3), ("0", "1"))


def test_workbooks_arff_arrays_and_frames(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("data")
    for row in (["Flowers"], [], HEADER, *ROWS):
        page.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    check(table := somchip.load_table(tmp_path / "t.xlsx", label="kind"))
    assert "worksheet 'data'" in table.reading.notes[0]

    declared = "@attribute 'petal width' real\n@ATTRIBUTE größe numeric\n@attribute kind {é,b}\n"
    rows = CLEAN.partition("\n")[2].replace(",b", ", 'b'\n% a remark, or two")
    check(load(f"% credit\n@relation r\n{declared}\n@data\n{rows}", label="kind"))

    check(somchip.load_table(pd.DataFrame(ROWS, columns=HEADER), label="kind"))
    np.save(tmp_path / "t.npy", np.array([[0.5, 2], [1.5, 3], [np.nan, 2]]))
    with pytest.warns(SomchipWarning, match="only 2 of 3 rows are whole.* --ignore 1"):
        table = somchip.load_table(tmp_path / "t.npy", label=2)
    assert (table.values.tolist(), table.reading.classes) == ([[0.5], [1.5]], ("2", "3"))


def test_it_says_what_it_left_out_and_why(load):
    rows = [f"{n},n{n},7,{n * n % 11},{'yes' if n % 3 else 'no'},,{n % 2}" for n in range(1, 31)]
    rows[2], rows[4], rows[6] = "3,n3,7,?,no,1,1", "5,n5,7,NA,yes,,1", "7,n7,7,5,yes,,"
    text = "\n".join(["k,name,lab,x,wet,rare,class", *rows])
    table = load(text, label="CLASS")
    assert (len(table), table.reading.features) == (27, ("x", "wet"))
    assert table.reading.dropped == {"no value for 'x' (lines 4, 6)": 2, "no label (line 8)": 1}
    reasons = {"k": "row number", "name": "text", "lab": "the same", "rare": "29 of its 30"}
    assert list(table.reading.skipped) == list(reasons)
    assert all(words in table.reading.skipped[name] for name, words in reasons.items())
    assert load(text, label=7, keep="k", ignore=["wet"]).reading.features == ("k", "x")


def test_labels_keep_their_spelling_unless_they_are_one_number(load):
    assert load("1,2\n2,2.0\n4,10\n3,-1\n", label=2).reading.classes == ("-1", "2", "10")
    assert load("1,None\n2,Na\n4,-\n3,007\n", label=2).reading.classes == ("-", "007", "Na", "None")
    assert load("1,A+\n2,A-\n", label=2).reading.classes == ("A+", "A-")
    for twin in ("Cat", "cat.", "c at", "\N{FULLWIDTH LATIN SMALL LETTER C}at"):
        with pytest.warns(SomchipWarning, match="differ only in case"):
            assert len(load(f"1,{twin}\n2,cat\n", label=2).reading.classes) == 2


MANY = "a,b,c\n" + "".join(f"{n * 7 % 10}.5,{n % 4},{'xy'[n % 2]}\n" for n in range(20))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b,c\n", {}, "no rows of data"),
        (MANY + "4..5,1,x\n", {}, "line 22: column 'a' has '4..5' .* --ignore 1"),
        (MANY.replace("0.5", "oops", 1), {}, "line 2: column 'a' has 'oops'"),
        (
            MANY.replace("a,b,c", "inf,1,x").replace(",x", ",1,x").replace(",y", ",2,y"),
            {},
            "line 1: ",
        ),
        (MANY + "4.5,1", {}, "line 22: the last row has 2 of 3 cells.* cut off"),
        (MANY + "4.5;1;x\n1,1,x\n", {}, "line 22: column 'a' has '4.5;1;x'"),
        (MANY.replace(",", ";", 14), {}, "6 lines of numbers, from line 2"),
        ('[{"a":1,"b":2},{"a":3,"b":4}]', {}, "JSON"),
        (MANY + "inf,1,x\n", {}, "line 22: .*'inf' where a finite number"),
        (MANY + "1e999,1,x\n", {}, "line 22: .* finite number"),
        (MANY + "4,5,1,x\n", {}, "line 22: this row has 4 cells"),
        (MANY.replace(",y", ',"y', 1), {}, "line 3: a quote opens here"),
        (MANY.replace(",", " ") + "4.5 1\n", {}, "line 22: this row has 2 cells"),
        ('a,b\n"1,234",1\n5,2\n', {}, "decimal comma or a thousands separator"),
        ("a,b\nred,big\nblue,small\nred,small\n", {}, "no column of numbers"),
        (MANY, {"label": "cc"}, "Did you mean 'c'"),
        (MANY, {"ignore": [4]}, "from 1 to 3"),
        (MANY, {"label": 1, "ignore": "a"}, "more than one of"),
        (b"PK\x03\x04 and then nothing", {}, "damaged, cut off"),
        (b"\xd0\xcf\x11\xe0....", {}, "old or password-protected"),
        (b"\x93NUMPY\x01\x00v\x00{'descr'", {}, "cut off"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        ("<html>\n<body>1</body>", {}, "looks like HTML"),
        ("@relation r\n@attribute a real\n@data\n{1 1}\n", {}, "line 4: .* index from 0 to 0"),
        ("1," * 20_000, {}, "10,000 columns"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_what_cannot_be_read_gets_a_message(load, content, options, message):
    with pytest.raises(SomchipError, match=message):
        load(content, **options)


def test_a_last_column_that_is_no_label_is_noticed():
    frame = pd.DataFrame({"kind": ["a", "b"] * 10, "x": np.arange(20) / 7, "year": [1, 2] * 10})
    with pytest.raises(SomchipError, match="'x', has 20 different .* --label 1.*'kind'"):
        read_table(frame, None, "year", (), labelled=True)
    with pytest.warns(SomchipWarning, match="'year', as the label.*'kind'.*--label 1"):
        assert read_table(frame, None, (), (), labelled=True).reading.label == "year"


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), (" ", ",")]),
    st.booleans(),
)
def test_numbers_survive_any_dialect(tmp_path_factory, rows, dialect, header):
    frame = pd.DataFrame([*rows, (0.5, 0.25), (1.5, 2.5)], columns=["a", "b"])
    path = tmp_path_factory.mktemp("dialect") / "t"
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], header=header, index=False)
    assert somchip.load_table(path).values.tolist() == frame.to_numpy().tolist()


@pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
@given(
    st.lists(st.sampled_from([*',;\t \n\n"#?a', "1", "2.5", "1,234", "-", "1\n2\n"]), max_size=40)
)
def test_no_text_gives_a_traceback(tmp_path_factory, pieces):
    path = tmp_path_factory.mktemp("any") / "t"
    path.write_text("".join(pieces))
    try:
        table = read_table(path, None, (), (), labelled=len(pieces) % 2 == 1)
    except SomchipError:
        return
    assert np.isfinite(table.values).all()


@pytest.mark.parametrize(
    ("name", "label", "expected"),
    [
        ("iris.data", None, (150, 4, 3)),
        ("breast-cancer-wisconsin.data", None, (683, 9, 2)),
        ("penguins.csv", "species", (342, 5, 3)),
        ("winequality-red.csv", None, (1599, 11, 6)),
        ("zoo.data", None, (101, 16, 7)),
    ],
)
def test_public_tables(name, label, expected):
    table = read_table(public_data(f"tables/{name}"), label, (), (), labelled=True)
    assert (*table.values.shape, len(table.reading.classes)) == expected


@pytest.mark.parametrize(
    ("header", "row", "label", "expected"),
    [
        ("", "{x},{y},{y},{x},kind-{k}", None, (40, 4, 2)),
        ("", "{id},{n},{gap},{n},{even}", None, (36, 3, 2)),
        ("kind,place,length,mass,sex", "k{k},p{n},{x},{na},male", "kind", (36, 2, 2)),
        ('"a b";"c d";"quality"', "{x};{y};{n}", None, (40, 2, 7)),
        ("", "animal{id},{k},{n},{even}", None, (40, 2, 2)),
    ],
    ids=["iris", "wisconsin", "penguins", "wine quality", "zoo"],
)
def test_tables_in_the_layouts_of_the_public_ones(tmp_path, header, row, label, expected):
    def line(i):
        numbers = {"x": i * 7 % 13 / 10, "y": i * 5 % 11 / 10, "n": i * 3 % 7, "k": i % 2}
        gaps = {"gap": i % 5 if i % 10 != 9 else "?", "na": i % 6 * 250 if i % 10 != 9 else "NA"}
        return row.format(id=1_000_025 + 2917 * i, even=2 + i % 2 * 2, **numbers, **gaps)

    (path := tmp_path / "t.data").write_text("\n".join([header, *map(line, range(40))]).strip())
    table = read_table(path, label, (), (), labelled=True)
    assert (*table.values.shape, len(table.reading.classes)) == expected
