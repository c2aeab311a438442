"""The addresses of an export, for pyNCS's documented set-up and for a lab's own."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from commands import command

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.hwmodel.errors import collecting_warnings

HOST = 8 << 13


def setuptype(bits="[16, 17, 18]", slots=4):
    channels = 'in="[{}]" out="[{}]"'.format
    return (
        '<?xml version="1.0" ?><setuptype version="0.1">'
        + "".join(
            f'<channelAddressing bits="{bits}" type="{t}"/>' for t in ("monitor", "sequencer")
        )
        + "".join(
            f'<slot id="{n}"><aerMon {channels(n + 4, n)}/><aerSeq {channels(n + 4, n)}/></slot>'
            for n in range(slots)
        )
        + "</setuptype>"
    )


def setup(chips, *virtual):
    return (
        "<setup>"
        + "".join(f'<chip chipfile="files/{name}.csv" slot="{n}"/>' for n, name in chips.items())
        + "".join(f'<virtualchip chipfile="linear.csv" slot="{n}"/>' for n in virtual)
        + "</setup>"
    )


@pytest.fixture(scope="module")
def ring():
    with collecting_warnings():
        return somchip.train("ring", steps=1, calibrate=False, board="quad")


def on_chips(run, chips):
    """The same map, with more chips in use."""
    old = run.deployment
    states = np.tile(old.states, (chips, 1))
    return replace(run, deployment=replace(old, biases=old.biases * chips, states=states))


def export(run, folder, *texts):
    paths = [folder / f"{n}.xml" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    somchip.export(run, to="pyncs", out=folder / "out", setup=paths)
    return folder / "out"


def assert_addresses(run, folder, shift, sends, listens, host):
    table, local = run.deployment.mapper, (1 << 13) - 1
    source, target, _ = np.loadtxt(folder / "mapping.txt", np.int64).T
    expected = np.where(table.source >= HOST, host, sends) << shift | table.source & local
    assert source.tolist() == expected.tolist()
    assert target.tolist() == (listens << shift | table.target & local).tolist()
    lines = [host << shift | line for line in range(10)]
    assert np.unique(np.loadtxt(folder / "stimulus.txt")[:, 0]).tolist() == lines
    assert set(np.loadtxt(folder / "states.txt")[:, 0]) <= set(target)
    names = list(csv.DictReader((folder / "names.csv").read_text().splitlines()))
    assert [int(row["address"]) for row in names if row["kind"] == "input"] == lines
    assert {int(row["address"]) >> shift for row in names if row["name"] == "v"} == {sends}
    record = json.loads((folder / "pyncs.json").read_text())
    assert (record["shift"], record["setup"]["host"][0]["sends"]) == (shift, host)


@pytest.mark.parametrize(
    ("chips", "texts", "expected"),
    [
        (1, [], (13, 0, 4, 1)),
        (3, [], (13, 0, 4, 3)),
        (1, [setuptype()], (15, 0, 4, 1)),
        (1, [setup({2: "mine"}, 3)], (13, 2, 6, 3)),
        (1, [setup({1: "retina", 2: "ifslwta"}, 1, 0), setuptype()], (15, 2, 6, 0)),
    ],
)
def test_the_hosts_lines_take_a_channel_that_no_chip_has(ring, tmp_path, chips, texts, expected):
    assert_addresses(ring, export(on_chips(ring, chips), tmp_path, *texts), *expected)


def test_the_command_takes_both_files(ring, tmp_path):
    ring.save(tmp_path / "run", {})
    (tmp_path / "type.xml").write_text(setuptype(), encoding="utf-16")
    (tmp_path / "lab.xml").write_text(setup({0: "retina", 1: "ifslwta"}))
    options = "--to pyncs --setup type.xml --setup lab.xml"
    done = command("export", "run", *options.split(), cwd=tmp_path)
    assert "Add a <virtualchip> with linear.csv in slot 2" in done.stderr
    assert_addresses(ring, tmp_path / "run" / "pyncs", 15, 1, 5, 2)


def test_with_no_free_channel_the_way_out_is_given(ring, tmp_path):
    with pytest.raises(SomchipError, match="need 1 channel that no chip uses.* Add a <slot>"):
        export(on_chips(ring, 4), tmp_path, setuptype())
    assert not (tmp_path / "out").exists()
    with pytest.warns(SomchipWarning, match=r"bits \[14, 15, 16, 17\].* on channel 8"):
        assert_addresses(ring, export(on_chips(ring, 4), tmp_path), 13, 0, 4, 8)


def test_lines_past_one_virtual_chip_go_on_to_the_next_free_channel(ring, tmp_path):
    old = ring.deployment
    many = replace(
        ring, deployment=replace(old, inputs={**old.inputs, "w": np.array([HOST + 4097])})
    )
    assert f"input,w,0,{2 << 13 | 1}\n" in (export(many, tmp_path) / "names.csv").read_text()


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["<setup>"], "is not the XML of a pyNCS set-up"),
        (["<chip/>"], "holds a <chip>"),
        ([setuptype(), setuptype()], "both hold a <setuptype>"),
        ([setuptype("range(14, 17)")], "Write out whole numbers"),
        ([setuptype("[12, 13, 14]")], "takes 12 bits, and .* has 11"),
        ([setuptype("[14, 15]")], "channel 4, but 2 bits give channels 0 to 3"),
        ([setuptype().replace("[16,", "[19,", 1)], "same bits for the monitor and the sequencer"),
        ([setuptype().replace('in="[4]"', 'in="[0]"')], "are not all different"),
        ([setuptype(slots=0)], "takes 1 chip, and .* has only 0"),
        ([setup({9: "ifslwta"})], "slot 9, which pyNCS's documented set-up lacks"),
        ([setup({0: "this", 1: "that"})], "no chipfile's name says which"),
        ([setup({0: "ifslwta", 1: "a", 2: "b", 3: "c"}, 1)], "1 channel that no chip uses"),
    ],
)
def test_a_set_up_that_does_not_serve_is_explained(ring, tmp_path, texts, message):
    with pytest.raises(SomchipError, match=message):
        export(ring, tmp_path, *texts)


def test_other_exports_take_no_set_up(ring, tmp_path):
    with pytest.raises(SomchipError, match="--setup is for --to pyncs"):
        somchip.export(ring, to="nir", out=tmp_path, setup="lab.xml")
