import csv

import numpy as np
import pytest
from builders import deploy
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.hwmodel.errors import collecting_warnings
from somchip.io.events.csv_files import read_events

CLEAN = "time_ms,population,index\n0.5,u,0\n10,u,2\n20.1,u,1\n"
EXPECTED = [["0.5", "v", "0"], ["10.0", "v", "2"], ["20.1", "v", "1"]]


@pytest.fixture
def echo(tmp_path):
    """Runs a file through neurons that repeat their inputs in the same tick."""
    instant = {"kind": "excitatory", "weight": 900, "tau": "0.1 ms", "connect": "one-to-one"}
    deployment = deploy(instant, inputs=3, size=3, tau_m="0.1 ms", refractory="0.9 ms")

    def echo(content, **options):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        somchip.run(deployment, input=tmp_path / "in.csv", out=tmp_path / "out.csv", **options)
        header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
        assert header == ["time_ms", "population", "index"]
        return rows

    return echo


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", "\r"),
        "Stimulus; first try\n\n" + CLEAN.replace("\n", ",,\n,,,,\n"),
        'Index, Time_ms, Population, note\n1.0, 20.1, "u", x\n2, 1e1, u,\n0, .5, u, "a,b"',
    ],
)
def test_files_as_people_save_them(echo, saved):
    assert echo(saved) == EXPECTED


def test_a_long_unsorted_file(echo):
    order = np.random.default_rng(0).permutation(70_000)
    rows = echo("time_ms,population,index\n" + "".join(f"{t},u,{t % 3}\n" for t in order))
    assert rows == [[f"{t}.0", "v", str(t % 3)] for t in range(70_000)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,uu,0", "no input 'uu'. Did you mean 'u'"),
        ("1,u,3", "no index 3; they run from 0 to 2"),
        ("1,u,0.5", "no index 0.5"),
        ("-1,u,0", "time -1 ms is outside"),
        ("nan,u,0", "found 'nan'"),
        ('"1,234",u,0', "decimal comma or a thousands separator"),
        ("1,5,u,0", "4 cells"),
        ("1,u", "2 cells"),
    ],
)
def test_a_bad_row_is_named_and_the_old_output_survives(echo, tmp_path, row, message):
    echo(CLEAN)
    before = (tmp_path / "out.csv").read_bytes()
    with pytest.raises(SomchipError, match=f"in.csv, line 5: .*{message}"):
        echo(CLEAN + row)
    assert (tmp_path / "out.csv").read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


def test_a_file_without_the_header(echo):
    with pytest.raises(SomchipError, match="no header with the columns time_ms,population,index"):
        echo("0.5,u,0\n")


def test_nothing_is_moved_or_dropped_in_silence(echo):
    with pytest.warns(SomchipWarning, match="moved 1 event to the nearest 0.1 ms"):
        assert echo(CLEAN.replace("0.5", "0.46")) == EXPECTED
    with pytest.warns(SomchipWarning, match="left out 2 input events"):
        assert echo(CLEAN, duration="10 ms") == EXPECTED[:1]


def test_an_interrupted_run_leaves_the_old_output(echo, tmp_path):
    def interrupt(task, *_):
        if task == "Running":
            raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        echo(CLEAN, progress=interrupt, record=["voltage"])
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


def test_traces_go_beside_the_spikes(echo, tmp_path):
    echo(CLEAN, duration="30 ms", record=["calcium"], every="10 ms")
    header, *rows = csv.reader((tmp_path / "out.calcium.csv").read_text().splitlines())
    assert header == ["time_ms", "v[0]", "v[1]", "v[2]"]
    assert [row[0] for row in rows] == ["9.9", "19.9", "29.9"]
    assert float(rows[0][1]) == pytest.approx(np.exp(-9.4 / 60), abs=0.001)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("events") / "in.csv", deploy(inputs=3)


@given(
    st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 2))),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_rows_in_any_order_come_back_sorted(scratch, rows, delimiter, encoding):
    path, deployment = scratch
    text = "time_ms,population,index\n" + "".join(f"{t / 10},u,{index}\n" for t, index in rows)
    path.write_text(text.replace(",", delimiter), encoding=encoding)
    with read_events(path, deployment) as spool:
        wanted = deployment.events("u", *np.array(rows, int).reshape(-1, 2).T)
        assert somchip.Events.join(spool) == wanted


@given(st.integers(0, len(CLEAN)), st.binary(max_size=3), st.integers(0, 2 * len(CLEAN)))
def test_a_damaged_file_is_read_or_refused(scratch, place, junk, length):
    path, deployment = scratch
    path.write_bytes((CLEAN[:place].encode() + junk + CLEAN[place + 1 :].encode())[:length])
    try:
        with collecting_warnings(), read_events(path, deployment) as spool:
            assert len(somchip.Events.join(spool)) <= 3
    except SomchipError as error:
        assert "in.csv" in str(error)  # noqa: PT017 - either outcome is right


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#NAME?"])
def test_a_failed_formula_is_an_error_and_no_comment(tmp_path, cell):
    (tmp_path / "in.csv").write_text(f"time_ms,population,index\n# note\n1,u,0\n{cell},u,0\n")
    with pytest.raises(SomchipError, match="line 4"):
        somchip.run(somchip.compile("ring").deployment, input=tmp_path / "in.csv")
