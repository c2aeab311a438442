import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from builders import deploy
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import Events, SomchipError, SomchipWarning
from somchip.hwmodel.errors import collecting_warnings

FIRST, END = b"#!AER-DAT2.0\r\n", b"#End Of ASCII Header\r\n"
# The host's first line, and chip 0's first synapse. Neuron 1 is 64 with its bits reversed.
LINE, SYNAPSE, NEURON_1 = 65536, 4 << 13, 64 << 5
PAIRS = [(LINE, 500), (LINE + 2, 10_000), (LINE + 1, 20_100)]
ECHO = Events([5, 100, 201], [0, 2, 1])
INSTANT = {"kind": "excitatory", "weight": 900, "tau": "0.1 ms", "connect": "one-to-one"}
QUICK = {"inputs": 3, "size": 3, "tau_m": "0.1 ms", "refractory": "0.9 ms"}


def records(pairs, shift=0, wrap=2**32):
    return b"".join(struct.pack(">II", address, (time + shift) % wrap) for address, time in pairs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("aedat")


@pytest.fixture(scope="module")
def echo(folder):
    """Runs a file through neurons that repeat their inputs in the same tick."""
    usual = deploy(INSTANT, **QUICK)

    def echo(content, deployment=usual, name="in.aedat", **options):
        (folder / name).write_bytes(content)
        somchip.run(deployment, input=folder / name, out=folder / "out.aedat", **options)
        return somchip.load_aedat(folder / "out.aedat")

    return echo


@pytest.mark.parametrize(
    "header",
    [
        FIRST,
        FIRST + END,
        FIRST + "# Zürich, 1 µs\r\n".encode("latin-1") + "# 東京\r\n".encode(),
        (FIRST + b"# saved by a script\r\n" + END).replace(b"\r", b""),
        b"\xef\xbb\xbf" + FIRST + b"#\r\n#<entry key='a'\tvalue='1'/>\n",
    ],
)
def test_headers(echo, header):
    assert echo(header + records(PAIRS)) == ECHO
    assert echo(header + records(PAIRS), name="in.dat") == ECHO


@pytest.mark.parametrize("header", [FIRST, FIRST + END])
def test_a_first_data_byte_that_is_a_hash(echo, folder, header):
    wide = deploy(INSTANT, settings={"mapper.channels": 280, "mapper.shift": 20}, **QUICK)
    pairs = [(address - LINE + 0x23000000, time) for address, time in PAIRS]
    assert echo(header + records(pairs), wide) == ECHO
    assert somchip.load_aedat(folder / "in.aedat").addresses[0] == 0x23000000


@pytest.mark.parametrize("end", [END, b"# End of ASCII Header\r\n"])
def test_what_follows_the_end_of_the_header_is_never_a_comment(folder, end):
    (folder / "text.aedat").write_bytes(FIRST + end + b"#abc1 \r\n")
    with pytest.warns(SomchipWarning, match="moved 1 event"):
        assert somchip.load_aedat(folder / "text.aedat").addresses.tolist() == [0x23616263]


def test_a_first_record_that_reads_as_a_whole_comment(echo):
    wide = deploy(INSTANT, settings={"mapper.channels": 281, "mapper.shift": 20}, **QUICK)
    lines = wide.inputs["u"] + 0x0D0A
    mapper = replace(wide.mapper, source=wide.mapper.source + 0x0D0A)
    content = records((lines[address - LINE], time) for address, time in PAIRS)
    assert content.startswith(b"# \r\n")
    assert echo(FIRST + content, replace(wide, mapper=mapper, inputs={"u": lines})) == ECHO


@pytest.mark.parametrize(
    ("shift", "wrap"), [(10**9 + 37, 2**32), (-5000, 2**32), (2**31 - 5000, 2**32), (-5000, 2**31)]
)
def test_clocks_that_start_late_or_wrap(echo, shift, wrap):
    with pytest.warns(SomchipWarning, match="count from there"):
        assert echo(FIRST + records(PAIRS, shift, wrap)) == Events(ECHO.ticks - 5, ECHO.addresses)


def test_a_late_start_inside_the_run_is_kept(echo):
    late = Events(ECHO.ticks + 120_000, ECHO.addresses)
    assert echo(FIRST + records(PAIRS, 12_000_000), duration="13 s") == late


def test_nothing_is_moved_or_sorted_in_silence(echo):
    with pytest.warns(SomchipWarning, match="moved 3 events to the nearest 0.1 ms"):
        assert echo(FIRST + records(PAIRS, -49)) == ECHO
    with pytest.warns(SomchipWarning, match="time goes back 2 times, by up to 10.1 ms"):
        assert echo(FIRST + records(PAIRS[::-1])) == ECHO


def test_synapses_can_be_addressed_directly(echo):
    pairs = [(SYNAPSE + NEURON_1 + 2, 500), (LINE, 3000), (SYNAPSE + 3, 6000)]
    assert echo(FIRST + records(pairs)) == Events([5, 30, 60], [1, 0, 0])
    with pytest.warns(SomchipWarning, match="2 synapses of neurons that the deployment does not"):
        assert echo(FIRST + records([(SYNAPSE + 34, 0), (5 << 13, 0), *PAIRS])) == ECHO


def test_a_plastic_synapse_takes_direct_events_in_place_of_its_line(echo):
    plastic = deploy(INSTANT | {"kind": "plastic"}, **QUICK)
    direct = [(SYNAPSE + 4, 500), *PAIRS[1:]]
    assert echo(FIRST + records(direct), plastic) == ECHO
    with pytest.raises(SomchipError, match="plastic synapse 32772, which also hears address 65536"):
        echo(FIRST + records([*direct, (LINE, 30_000)]), plastic)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (records(PAIRS), "AEDAT 1.0 or none"),
        (b"#!AER-DAT3.0\r\n#Format: RAW\r\n", "AEDAT '3.0'.* 1.0, 2.0, 3.1 and 4.0"),
        (b"#!AER-DAT4.0\r\n\x10\0\0\0", "its header cannot be read"),
        (FIRST + b"# no line end", "cut off inside its header"),
        (FIRST + records(PAIRS)[:-3], "2 whole events of 8 bytes, and then 5 bytes"),
        (FIRST + records([(196608, 0)]), "196608, which board 'ideal' does not have.*65536 to"),
        (FIRST + records([(LINE + 3, 0)]), "address 65539"),
        (FIRST + records([(0x230A0000, 0)]), "address 587857920"),
        (FIRST + records([(2, 0), (3, 0)]), "address 2, which a neuron sends.* 1 more"),
        (FIRST + records((LINE, step * 10**9) for step in range(99)), "27.2 hours; the limit is"),
    ],
)
def test_a_bad_file_is_explained_and_the_old_output_survives(echo, folder, content, message):
    echo(FIRST + records(PAIRS))
    with pytest.raises(SomchipError, match=f"in.aedat' .*{message}"):
        echo(content)
    assert somchip.load_aedat(folder / "out.aedat") == ECHO


@pytest.mark.parametrize("per_tick", [1, 50])
def test_a_large_file_streams(echo, folder, per_tick):
    echo(FIRST + records(PAIRS))
    deployment, peaks = deploy(INSTANT | {"weight": 0.001}, **QUICK), []
    for count in (800_000, 2_400_000):
        events = Events(np.arange(count) // per_tick, np.full(count, LINE))
        somchip.save_aedat(events, folder / "large.aedat")
        tracemalloc.start()
        outcome = somchip.run(deployment, input=folder / "large.aedat", in_memory=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert outcome.simulated_s == pytest.approx(count / per_tick / 10_000 + 0.1, abs=0.001)
    assert peaks[1] < 1.3 * peaks[0]


EVENTS = st.lists(
    st.tuples(st.integers(0, 20_000_000), st.integers(0, 2**32 - 1)), max_size=20
).map(
    lambda steps: Events(
        np.cumsum([gap for gap, _ in steps], dtype=int), np.array([a for _, a in steps], int)
    )
)


@given(EVENTS)
def test_round_trip(folder, events):
    somchip.save_aedat(events, folder / "trip.aedat")
    assert somchip.load_aedat(folder / "trip.aedat") == events


@given(st.integers(0, 200), st.binary(max_size=4), st.integers(0, 200))
def test_a_damaged_file_runs_or_is_refused(echo, place, junk, length):
    whole = FIRST + b"# a comment\r\n" + END + records(PAIRS * 4)
    place %= len(whole)
    try:
        with collecting_warnings():
            spikes = echo((whole[:place] + junk + whole[place + 1 :])[:length], duration="30 ms")
    except SomchipError as error:
        assert "in.aedat" in str(error)  # noqa: PT017 - either outcome is right
    else:
        assert len(spikes) <= 13


def test_tonic_reads_what_we_write(echo, folder):
    io = pytest.importorskip("tonic.io")
    echo(FIRST + records(PAIRS))
    version, start, _ = io.read_aedat_header_from_file(folder / "out.aedat")
    events = io.get_aer_events_from_file(folder / "out.aedat", version, start)
    assert version == 2
    assert events.tolist() == [(0, 500), (2, 10_000), (1, 20_100)]


def test_what_aedat_cannot_hold(folder):
    with pytest.raises(SomchipError, match="address 4294967296 is outside"):
        somchip.save_aedat(Events([0], [2**32]), folder / "x.aedat")
    with pytest.warns(SomchipWarning, match="silence of over 35 minutes"):
        somchip.save_aedat(Events([0, 50_000_000], [0, 0]), folder / "x.aedat")
    with pytest.raises(SomchipError, match="writes AEDAT 2.0 only"):
        somchip.run(deploy(), duration="1 ms", out=folder / "x.aedat4")
