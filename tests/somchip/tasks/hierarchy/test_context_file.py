import numpy as np
import pytest
from builders import public_data
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import somchip
from somchip.tasks.hierarchy.context import Context, read_context, to_cxt

CXT = "B\n\n3\n4\n\ncat\nbat\ngänse\nfur\nwings\npurrs\nswims\nX.X.\nXX..\n.X.X\n"
TABLE = "name,fur,wings,purrs,swims\ncat,1,0,1,0\nbat,1,1,0,0\ngänse,0,1,0,1\n"
INCIDENCE = [[1, 0, 1, 0], [1, 1, 0, 0], [0, 1, 0, 1]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(text, suffix, encoding="utf-8", label=None, ignore=()):
        path = tmp_path_factory.mktemp("contexts") / f"context{suffix}"
        path.write_bytes(text.encode(encoding))
        return read_context(path, label, ignore)

    return read


@pytest.mark.parametrize(
    ("text", "suffix", "encoding"),
    [
        (CXT, ".cxt", "utf-8-sig"),
        (CXT.replace("\n", " \r\n"), ".CXT", "utf-8"),
        (CXT.replace("B\n\n", "B\nAnimals\n").replace("X", "x").strip(), ".cxt", "utf-16"),
        (CXT.replace("B\n\n", "B\n2024\n"), ".cxt", "utf-8"),
        (CXT.replace("\n\n", "\n"), ".cxt", "utf-8"),
        (TABLE, ".csv", "utf-8"),
        (TABLE.replace("0", "0.0").replace("1", "1.000e+00"), ".csv", "utf-8"),
        (TABLE.replace("name", "").replace("1", "X").replace("0", ""), ".csv", "utf-8"),
        (TABLE.replace(",", ";").replace("1", "TRUE").replace("0", "FALSE"), ".csv", "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("1", "yes").replace("0", "no"), ".txt", "utf-16"),
    ],
)
def test_a_context_reads_the_same_however_it_is_saved(read, text, suffix, encoding):
    context = read(text, suffix, encoding)
    assert context.objects == ("cat", "bat", "gänse")
    assert context.features == ("fur", "wings", "purrs", "swims")
    assert context.incidence.tolist() == INCIDENCE


@pytest.mark.parametrize(
    "text", ["1,0,1,0\n1,1,0,0\n0,1,0,1\n", "object,1,2,3,4\n1,1,0,1,0\n2,1,1,0,0\n3,0,1,0,1\n"]
)
def test_a_table_may_have_numerals_for_names_or_none(read, text):
    context = read(text, ".csv")
    assert (context.objects, context.incidence.tolist()) == (("1", "2", "3"), INCIDENCE)


@given(arrays(bool, st.tuples(st.integers(2, 6), st.integers(1, 6))), st.integers(0, 9))
def test_what_is_written_reads_back_though_its_names_are_numerals(read, incidence, first):
    assume(len(np.unique(incidence, axis=0)) > 1)
    objects, features = (tuple(map(str, range(first, first + n))) for n in incidence.shape)
    context = read(to_cxt(Context(objects, features, incidence)), ".cxt")
    assert (context.objects, context.features) == (objects, features)
    assert np.array_equal(context.incidence, incidence)


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        ("", ".cxt", "it is empty"),
        (TABLE, ".cxt", "starts with a line that reads B"),
        (CXT[:-5], ".cxt", "take 10 lines of names and rows, but there are 9"),
        (CXT[:-2], ".cxt", "line 15 has 3 marks"),
        (CXT.replace("XX..", "X?.."), ".cxt", r"line 14 has '\?'"),
        (CXT.replace("3\n4", "three\nfour"), ".cxt", "the number of objects"),
        (CXT.replace("3\n4", "999999999\n4"), ".cxt", "the limit is 2,000"),
        ("B\n\n0\n0\n", ".cxt", "0 objects"),
        (CXT, ".txt", "ends in .cxt"),
        (TABLE.replace("cat,1,0,1", "cat,1,2,nan"), ".csv", "line 2.*--ignore 3 --ignore 4"),
        (TABLE.replace("bat,1,1", "bat,1,"), ".csv", "line 3: column 'wings' has ''"),
    ],
)
def test_a_fault_is_named(read, text, suffix, message):
    with pytest.raises(somchip.SomchipError, match=message):
        read(text, suffix)


def test_a_second_column_of_text_is_reported(read):
    text = "name,kind,fur,wings\ncat,mammal,1,0\nbat,mammal,1,1\nduck,bird,0,1\n"
    with pytest.warns(somchip.SomchipWarning, match="left out 'kind'"):
        assert read(text, ".csv").objects == ("cat", "bat", "duck")
    assert read(text, ".csv", label="kind", ignore=["1"]).objects == ("mammal", "mammal", "bird")


def test_a_guessed_code_page_is_reported(read):
    with pytest.warns(somchip.SomchipWarning, match="read as Windows-1252"):
        assert read(CXT, ".cxt", "cp1252").objects[2] == "gänse"


def test_a_row_of_dashes_is_no_object(read):
    with pytest.warns(somchip.SomchipWarning, match="left out line 2"):
        assert read(TABLE.replace("cat", ",-,-,-,-\ncat"), ".csv").incidence.tolist() == INCIDENCE


def test_contexts_in_the_layouts_of_the_public_ones(tmp_path):
    (tmp_path / "a.cxt").write_text("B\n\n3\n2\n\n0\n1\n2\na\nb\nX.\n.X\nXX\n")
    numerals = read_context(tmp_path / "a.cxt", None, ())
    assert (numerals.objects, numerals.incidence[2].all()) == (tuple("012"), True)
    (tmp_path / "a.data").write_text("ant,1,0,6,1\nbee,1,1,6,0\ncow,0,0,4,1\ndog,0,1,4,0\n")
    animals = read_context(tmp_path / "a.data", None, ("4",))
    assert (animals.incidence.shape, animals.objects[0]) == ((4, 3), "ant")


def test_public_contexts():
    digits = read_context(public_data("contexts/digits.cxt"), None, ())
    assert (digits.objects, digits.incidence[8].all()) == (tuple("0123456789"), True)
    zoo = read_context(public_data("tables/zoo.data"), None, ("14", "18"))
    assert (zoo.incidence.shape, zoo.objects[0]) == ((101, 15), "aardvark")
