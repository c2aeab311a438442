"""Input events as numpy, jAER and the N-MNIST data set save them."""

import numpy as np
import pytest
import tonic

import somchip
from somchip import SomchipError, SomchipWarning

TIMES_MS, LINES = np.array([2.6, 6.3, 11.4, 35.8, 43.2, 88.0]), np.array([2, 3, 7, 0, 1, 4])
#: Pixels (x, y, polarity) as shares of a sensor's size, which `BINS` pools onto those lines.
X, Y, ON = LINES // 4 * 0.5 + 0.2, LINES // 2 % 2 * 0.5 + 0.2, LINES % 2
BINS = {"bins": {"x": 2, "y": 2, "polarity": 2}}


@pytest.fixture(scope="module")
def deployment():
    relay = {"from": "u", "to": "v", "kind": "excitatory", "connect": "one-to-one", "weight": 50}
    network = somchip.Network(inputs={"u": 8}, populations={"v": {"size": 8}}, projections=[relay])
    return somchip.compile(network, board="ideal").deployment


def assert_arrives(deployment, path, **options):
    events = deployment.events("u", np.rint(10 * TIMES_MS).astype(int), LINES)
    expected = somchip.run(deployment, input=events)
    assert expected.spikes["v"] >= len(LINES)
    assert somchip.run(deployment, input=path, **options).digest == expected.digest


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize(
    ("header", "per_ms"),
    [
        ("time_ms,neuron", 1),
        ("time_ms index", 1),
        ("Made by a script\nTime (s), Channel", 1e-3),
        ("t_us\tunit", 1e3),
    ],
)
def test_savetxt_of_times_and_indices(deployment, tmp_path, delimiter, header, per_ms):
    rows = np.column_stack([TIMES_MS * per_ms, LINES])
    np.savetxt(tmp_path / "e.csv", rows, delimiter=delimiter, header=header)
    assert_arrives(deployment, tmp_path / "e.csv")


@pytest.mark.parametrize("delimiter", [",", " "])
def test_savetxt_of_the_documented_columns(deployment, tmp_path, delimiter):
    rows = np.column_stack([TIMES_MS, ["u"] * len(LINES), LINES])
    np.savetxt(tmp_path / "e.csv", rows, "%s", delimiter, header="time_ms,population,index")
    assert_arrives(deployment, tmp_path / "e.csv")


def test_with_two_inputs_a_file_must_say_which(tmp_path):
    network = somchip.Network(inputs={"a": 2, "b": 2}, populations={"v": {"size": 1}})
    (tmp_path / "e.csv").write_text("time_ms,index\n1,0\n")
    with pytest.raises(SomchipError, match="no header with the columns time_ms,population,index"):
        somchip.run(network, input=tmp_path / "e.csv", board="ideal")


def test_the_camera_that_a_header_names_is_used_and_a_contradiction_is_told(deployment, tmp_path):
    addresses = (Y * 180).astype(int) << 22 | 239 - (X * 240).astype(int) << 12 | ON << 11
    records = np.column_stack([addresses, np.rint(TIMES_MS * 1000)]).astype(">u4")
    header = b"#!AER-DAT2.0\r\n# AEChip: eu.seebetter.ini.chips.davis.DAVIS240C\r\n"
    (path := tmp_path / "e.aedat").write_bytes(header + records.tobytes())
    assert_arrives(deployment, path, sensor=BINS)
    with pytest.warns(SomchipWarning, match="says 'davis346', but .* names a DAVIS240C"):
        somchip.run(deployment, input=path, sensor=BINS | {"address": "davis346"})
    with pytest.warns(SomchipWarning, match="DAVIS240C"), pytest.raises(SomchipError):
        somchip.run(deployment, input=path, sensor=BINS | {"address": "dvs128"})


def test_nmnist_records_with_an_overflow_are_read_as_tonic_reads_them(deployment, tmp_path):
    time = np.rint(TIMES_MS * 1000).astype(int) - 8192 * (np.arange(6) >= 3)
    columns = X * 34, Y * 34, ON << 7 | time >> 16, time >> 8 & 255, time & 255
    records = np.insert(np.column_stack(columns).astype(np.uint8), 3, [0, 240, 0, 0, 0], axis=0)
    (path := tmp_path / "e.bin").write_bytes(records.tobytes())
    theirs = tonic.io.read_mnist_file(path, tonic.datasets.NMNIST.dtype)
    assert theirs["t"].tolist() == np.rint(TIMES_MS * 1000).tolist()
    assert_arrives(deployment, path, sensor=BINS)
    path.write_bytes(records.tobytes()[:-2])
    with pytest.raises(SomchipError, match="cut off: 6 whole events of N-MNIST's 5 bytes"):
        somchip.run(deployment, input=path, sensor=BINS)
