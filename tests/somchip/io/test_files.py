"""What every reader and every output folder must stand: odd names, large files, interruption."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import somchip
from somchip import SomchipError
from somchip.io.catalog import read_matrix
from somchip.io.folders import writing_folder

KINDS = ("table", "spec", "board", "network", "run", "study", "deployment", "profile", "aedat")
READERS = [getattr(somchip, f"load_{kind}") for kind in KINDS]
NAMES = ("first.txt", "second.txt", "mark.json")
MARK = '{"kind": "mark", "format": 1}'


@pytest.mark.parametrize("name", ["~$book.xlsx", "x" * 300, "data\0.csv", "pipe.npy"], ids=ascii)
def test_a_name_that_is_no_file_gets_a_message(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe.npy")
    for read in (*READERS, lambda name: read_matrix(Path(name))):
        with pytest.raises(SomchipError):
            read(name)


@pytest.mark.parametrize(("old", "new"), [(b"}", b" "), (b"(2, 2)", b"(9, 9)"), (b"<f8", b"|O ")])
def test_a_damaged_array_gets_a_message(tmp_path, old, new):
    np.save(path := tmp_path / "array.npy", np.eye(2))
    path.write_bytes(path.read_bytes().replace(old, new))
    for read in (somchip.load_table, read_matrix):
        with pytest.raises(SomchipError, match="array.npy' is cut off, is no .npy file, or holds"):
            read(path)


def test_a_matrix_past_the_limit_is_refused_unread(tmp_path):
    np.lib.format.open_memmap(tmp_path / "w.npy", "w+", "u1", (9000, 9000))
    with pytest.raises(SomchipError, match="81,000,000 entries; the limit is 67,108,864"):
        read_matrix(tmp_path / "w.npy")


@pytest.mark.parametrize(
    ("read", "limit", "head"),
    [
        (read_matrix, "somchip.io.catalog.MAX_PAIRS", ""),
        (somchip.load_table, "somchip.io.tables.text.MAX_CELLS", ""),
        (
            somchip.load_table,
            "somchip.io.tables.text.MAX_CELLS",
            "@relation r\n" + "@attribute a real\n" * 10 + "@data\n",
        ),
    ],
    ids=["matrix", "table", "arff"],
)
def test_text_past_the_limit_is_counted_and_not_read(tmp_path, monkeypatch, read, limit, head):
    for name in (limit, "somchip.io.tables.sheet.MAX_CELLS"):
        monkeypatch.setattr(name, 20_000)
    pair, blank = "1.5," * 9 + "2\n" + "2.5," * 9 + "3\n", "," * 9 + "\n"
    (path := tmp_path / "rows.csv").write_text(head + pair * 500 + blank * 3000)
    assert len(read(path)) == 1000
    path.write_text(head + pair * 2500)
    with pytest.raises(SomchipError, match="50,000 entries|at least 4,600 rows"):
        read(path)


def test_a_line_without_end_is_refused_in_little_memory(tmp_path):
    (path := tmp_path / "line.csv").write_text("1.5," * 6_000_000)
    tracemalloc.start()
    try:
        for read in (somchip.load_table, read_matrix):
            with pytest.raises(SomchipError, match="line 1: it has over 4,194,304 characters"):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size
    finally:
        tracemalloc.stop()


def fill(folder, text):
    with writing_folder(folder, NAMES) as scratch:
        for name, content in zip(NAMES, (text, text, MARK), strict=True):
            (scratch / name).write_text(content)


@pytest.mark.parametrize("interrupted", NAMES)
def test_ctrl_c_between_the_last_renames_leaves_a_whole_folder(tmp_path, monkeypatch, interrupted):
    fill(tmp_path, "old")

    def replace(source, target):
        os.replace(source, target)  # noqa: PTH105 - Path.replace is this function
        if target.name == interrupted:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        fill(tmp_path, "new")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == dict(zip(NAMES, ("new", "new", MARK), strict=True))


def test_a_folder_in_a_files_place_is_found_before_anything_is_replaced(tmp_path):
    fill(tmp_path, "old")
    (tmp_path / "second.txt").unlink()
    (tmp_path / "second.txt").mkdir()
    with pytest.raises(SomchipError, match="second.txt' is a folder"):
        fill(tmp_path, "new")
    assert (tmp_path / "first.txt").read_text() == "old"
