import contextlib
import re

import numpy as np
import pytest
from builders import EXAMPLE_NETWORK
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import SomchipError
from somchip.io.catalog import read_matrix


@pytest.fixture
def write(tmp_path):
    def write(text, name="file.yaml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_m:", "tau_n:", "line 3, key 'populations.v.tau_n': unknown key. Did you mean 'tau_m'?"),
        ("3 ms", "3", "line 3, key 'populations.v.tau_m': 3 has no unit, and a time needs one. Write '3 ms'."),
        ("3 ms", "3 Hz", "line 3, key 'populations.v.tau_m': 'Hz' is not a unit of time."),
        ("3 ms", "5 s", "line 3, key 'populations.v.tau_m': 5000 ms is out of range; board 'chip128' allows 0.1 ms to 1000 ms."),
        ("size: 10", "size: 0", "line 3, key 'populations.v.size': found '0'; it should be greater than 0."),
        ("size: 10", "size: ten", "expected a whole number, but found 'ten'."),
        ("weight: 15", "weight: .nan", "line 6, key 'projections[1].weight': expected a number"),
        ("weight: 15", "weight: inf", "expected a finite number"),
        ("weight: 15", "weight: true", "expected a number, but found 'true'"),
        ("weight: 15, ", "", "line 6, key 'projections[1].weight': this is missing"),
        ("from: v", "from: vv", "line 6, key 'projections[1].from': there is no input or population 'vv'. Did you mean 'v'?"),
        ("inhibitory", "inhibitry", "line 6, key 'projections[1].kind': found 'inhibitry'; it should be 'plastic'"),
        ("all, weight: 15", "al, weight: 15", "Did you mean 'all'?"),
        ("all, weight: 15", "1.5, weight: 15", "a probability must be above 0 and at most 1"),
        ("all, weight: 15", "{radios: 1}, weight: 15", "key 'projections[1].connect.radios': unknown key. Did you mean 'radius'?"),
        ("all, weight: 15", "w.csv, weight: 15", "line 6, key 'projections[1].connect': cannot read"),
        ("all, weight: 14", "{radius: 1}, weight: 14", "their pattern cannot be graded"),
        ("weight: 15", "weight: 15, low: 0.1", "only plastic projections have this"),
        ("size: 10", "size: 10, size: 9", "line 3: key 'size' is given twice"),
        ("{u: 10}", "{=u: 10}", "'=u' cannot be a name"),
        ("  v:", "\tv:", "line 3: not valid YAML"),
        ("inputs", "format: 2\ninputs", "line 1, key 'format': this is format 2"),
    ],
)  # fmt: skip
def test_a_fault_gives_the_file_line_key_and_a_way_out(write, old, new, message):
    path = write(EXAMPLE_NETWORK.replace(old, new))
    with pytest.raises(SomchipError, match=re.escape(message)) as refusal:
        somchip.compile(path)
    assert str(refusal.value).startswith(str(path))


@pytest.mark.parametrize(
    "saved",
    [
        EXAMPLE_NETWORK.encode("utf-8-sig"),
        EXAMPLE_NETWORK.replace("\n", "\r\n").encode("utf-16"),
        EXAMPLE_NETWORK.encode("utf-16-be"),
        ("# Zürich\n" + EXAMPLE_NETWORK.replace("3 ms", "3000 µs")).encode("cp1252"),
        EXAMPLE_NETWORK.replace("\n", " \t\n").replace("3 ms", "3\N{NO-BREAK SPACE}ms"),
        f"---\n{EXAMPLE_NETWORK}---\n",
        EXAMPLE_NETWORK.replace("size: 10", "size: 010").replace("14", "1.4e1"),
        EXAMPLE_NETWORK.replace("- {from: u", "- &a {from: u").replace("v, to: v,", "v, <<: *a,"),
    ],
)
def test_files_as_people_save_them(write, saved):
    assert somchip.load_network(write(saved)) == somchip.load_network(write(EXAMPLE_NETWORK))


def test_names_stay_text(write):
    loaded = somchip.load_network(write("populations: {no: {size: 1}, 010: {size: 1}}"))
    assert list(loaded.populations) == ["no", "010"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("- 1", "does not hold keys"),
        (b"\x89PNG\0\1\2\3" * 9, "not a text file"),
        ("a: &a [*a]", "past the limit"),
        ("a: " + "[" * 5000, "nested"),
        ("a: " + "[" * 40 + "]" * 40, "nested over 32 deep"),
        ("#" * 2**21, "limit for YAML"),
        ("a: [" + "1," * 200_000 + "]", "over 200,000 values"),
        ('name: "\\U99999999"', "not valid YAML"),
        ("extends: ~nobody-has-this-name/a.yaml", "line 1, key 'extends': there is no file"),
        (
            "k0: &k0 [1]\n" + "".join(f"k{n + 1}: &k{n + 1} [*k{n}, *k{n}]\n" for n in range(30)),
            "past",
        ),
        ("extends: file.yaml", "ends up extending itself"),
        ("extends: rnig", "line 1, key 'extends': .* Did you mean 'ring'"),
        ("extends: ring\nboard: quod", "line 2, key 'board': .* Did you mean 'quad'"),
        (EXAMPLE_NETWORK, "is a network, but a spec is needed"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_are_no_spec(write, text, message):
    with pytest.raises(SomchipError, match=message):
        somchip.load_spec(write(text))


@pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")
@given(st.data())
def test_a_damaged_file_works_or_gets_a_message(tmp_path_factory, data):
    text = data.draw(st.sampled_from([EXAMPLE_NETWORK, somchip.show("ring")]))
    spot = data.draw(st.sampled_from(list(re.finditer(r"(?<=: )[^,\n{}\[]+", text))))
    value = data.draw(st.sampled_from(["", "[]", "{}", "-1", "0", "1e400", "[[1]]", "{a: 1}", "é"]))
    path = tmp_path_factory.mktemp("yaml") / "file.yaml"
    path.write_text(text[: spot.start()] + value + text[spot.end() :], encoding="utf-8")
    with contextlib.suppress(SomchipError):
        assert somchip.compile(path).deployment.chips == 1


def test_extending_changes_a_few_keys_and_errors_point_at_the_right_file(write):
    write("extends: quad\nmismatch: {weight: 0.3}", "lab.yaml")
    spec = write("extends: ring\nboard: lab.yaml\nlearning: {a: 0.01}", "mine.yaml")
    ring, mine = somchip.load_spec("ring"), somchip.load_spec(spec)
    assert (mine.name, mine.learning) == ("mine", ring.learning.replace(a=0.01))
    board = somchip.compile(spec).deployment.board
    assert (board.name, board.chips, board.mismatch.weight, board.mismatch.jump) == (
        "lab",
        4,
        0.3,
        0.2,
    )
    write("extends: quad\nmismatch: {weight: -1}", "lab.yaml")
    with pytest.raises(SomchipError, match="lab.yaml, line 2, key 'mismatch.weight'"):
        somchip.compile(spec)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("refractory", "3ms", "Did you mean 'neuron.refractory' or 'mismatch.refractory'"),
        ("mismatch.scal", "2", "--set mismatch.scal=2, key 'mismatch.scal': .* 'scale'"),
        ("neuron.tau_m", "3", "--set neuron.tau_m=3, .* Write '3 ms'"),
        ("learning.up.2", "3", "list of 2"),
        ("chips", "5", "5 chips need 5 channels"),
        ("dead.neurons", "[[0, 128]]", "there is no neuron 128"),
        ("encoder.span", "25ms", "must end inside"),
    ],
)
def test_bad_settings(key, value, message):
    with pytest.raises(SomchipError, match=message):
        somchip.compile("ring", settings={key: value})


@pytest.mark.parametrize("name", ["ideal", "chip128", "bistable", "quad", "rack"])
def test_what_show_prints_can_be_loaded(write, name):
    assert name in somchip.show()
    assert somchip.load_board(write(somchip.show(name))) == somchip.load_board(name)


@pytest.mark.parametrize(
    "matrix",
    [
        "1,0.5\n0,2\n",
        "a;b\r\n1;0,5\r\n\r\n0;2\r\n",
        "# weights\n  1   0.5\n  0   2",
        "# 2 2\n1,0.5\n0,2",
        None,
    ],
)
def test_matrix_files(write, tmp_path, matrix):
    np.save(tmp_path / "w.npy", [[1, 0.5], [0, 2]])
    name = write(matrix, "w.csv").name if matrix else "w.npy"
    loaded = somchip.load_network(
        write(
            "populations: {v: {size: 2}}\n"
            f"projections: [{{from: v, to: v, kind: excitatory, weight: 1, connect: {name}}}]"
        )
    )
    assert loaded.projections[0].connect.tolist() == [[1, 0.5], [0, 2]]


@pytest.mark.parametrize("first", ["nan,nan", "inf,-inf", "#N/A,#N/A"])
def test_a_first_row_that_is_not_finite_is_no_heading(write, first):
    with pytest.raises(SomchipError, match="line 1: expected a number"):
        read_matrix(write(f"{first}\n1,0\n0,1\n", "w.csv"))


def test_a_guessed_code_page_is_reported_where_it_shapes_a_name(write):
    with pytest.warns(somchip.SomchipWarning, match="read as Windows-1252"):
        board = somchip.load_board(write("extends: quad\nname: Zürich".encode("cp1252")))
    assert board.name == "Zürich"
