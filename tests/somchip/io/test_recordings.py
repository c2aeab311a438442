"""Sensors' recordings: every version of AEDAT, and the map from their addresses to an input."""

import json
import sys
import tracemalloc
from collections import Counter

import pytest
from builders import deploy
from commands import command
from hypothesis import given
from hypothesis import strategies as st
from recordings import V3_HEADER, aedat4, packet3, packet4, pairs, pixel

import somchip
from somchip import Events, SomchipError, SomchipWarning
from somchip.hwmodel.errors import collecting_warnings

V1, V2 = b"#!AER-DAT1.0\r\n", b"#!AER-DAT2.0\r\n"
INSTANT = {"kind": "excitatory", "weight": 900, "tau": "0.1 ms", "connect": "one-to-one"}
#: Microseconds, x, y and polarity. Pooled two by two, they fall in the cells 0, 1, 2, 3 and 3.
SEEN = [(1000, 0, 0, 1), (3000, 64, 63, 0), (5000, 63, 64, 1), (7000, 127, 127, 0)]
SEEN += [(9000, 64, 64, 1)]
QUARTERS = {"bins": {"y": 2, "x": 2}}
V3 = V3_HEADER + packet3([(pixel(*place), time) for time, *place in SEEN])
V4 = aedat4([packet4(SEEN[:2]), packet4(SEEN[2:])], size=(128, 128))
DVS128 = [(y << 8 | (127 - x) << 1 | 1 - on, time) for time, x, y, on in SEEN]
DAVIS = [(y << 22 | (239 - x) << 12 | on << 11, time) for time, x, y, on in SEEN]
TONE = [(n % 128, 500 * n) for n in range(24)]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")

    def save(content, name="in.aedat"):
        (folder / name).write_bytes(content)
        return folder / name

    return save


@pytest.fixture(scope="module")
def echo():
    """Four neurons that repeat their inputs in the same tick."""
    return deploy(INSTANT, inputs=4, size=4, tau_m="0.1 ms", refractory="0.9 ms")


def heard(echo, source, **options):
    """The tick and the index of each input event, and the warnings."""
    with collecting_warnings() as said:
        spikes = somchip.run(echo, input=source, **options).recording.spikes
    return list(zip(*(each.tolist() for each in echo.spikes("v", spikes)), strict=True)), said


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (V1 + pairs(DVS128, 16), {"address": "dvs128"}),
        (V2 + pairs(DVS128, 32), {"address": "DVS128"}),
        (V2 + pairs(DAVIS, 32), {"address": "davis240", "crop": {"x": [0, 127], "y": [0, 127]}}),
        (V3, {}),
        (V4, {}),
        (aedat4([packet4(SEEN)], size=(128, 128), index=b"not a packet"), {}),
    ],
    ids=["1.0", "2.0", "davis", "3.1", "4.0", "4.0 closed"],
)
def test_one_scene_is_heard_alike_in_every_version(echo, save, content, keys):
    expected = [(10, 0), (30, 1), (50, 2), (70, 3), (90, 3)]
    assert heard(echo, save(content), sensor=QUARTERS | keys) == (expected, [])
    crop = {"crop": keys.get("crop", {}) | {"polarity": 1}}
    found, (said,) = heard(echo, save(content), sensor=QUARTERS | keys | crop)
    assert found == expected[::2]
    assert "left out 2 of 5 events" in said
    assert said.endswith(": 2 with polarity outside 1 to 1.")


@pytest.mark.parametrize("header", [b"", b"# no version\r\n", V2 + b"#End Of ASCII Header\r\n"])
@pytest.mark.parametrize(
    ("layout", "bits", "ticks"),
    [
        ("16bit,0.2us", 16, 1),
        ("32bit,1us", 32, 5),
        ("16-bit, 200 ns", 16, 1),
        ("32bit 1ms", 32, 5000),
    ],
)
def test_a_named_layout_gives_the_width_and_the_unit(save, header, layout, bits, ticks):
    events = somchip.load_aedat(save(header + pairs(TONE, bits)), layout=layout)
    assert events == Events([ticks * n for n in range(24)], range(24))


@pytest.mark.parametrize(("bits", "other"), [(16, 32), (32, 16)])
def test_a_width_is_never_guessed_nor_taken_against_the_evidence(echo, save, bits, other):
    for name in ("in.aedat", "old.dat"):
        path = save(pairs(TONE, bits), name)
        assert path.stat().st_size % 6 == path.stat().st_size % 8 == 0
        with pytest.raises(SomchipError, match=f"seem to have {bits} bits.*--layout {bits}bit"):
            somchip.run(echo, input=path)
        with pytest.raises(SomchipError, match=f"Put {bits}bit in --layout"):
            somchip.run(echo, input=path, layout=f"{other}bit,1us")


def test_a_headerless_file_may_start_with_a_hash_and_wrap(save):
    content = pairs([(0x2301, 2**32 - 796), (0x230A, 204)], 16)
    events = somchip.load_aedat(save(content), layout="16bit,0.2us")
    assert events == Events([8_589_933, 8_589_935], [0x2301, 0x230A])


def test_a_cochlea_drives_a_network_from_the_command_line(echo, save):
    # Channels 0, 16, 47 and 63 of the first ear, one of the second, and an address past both.
    addresses = [0, 33, 95, 126, 128 + 6, 256]
    path = save(pairs([(a, 10_000 * n) for n, a in enumerate(addresses)], 16), "tone.bin")
    save(b"input: u\naddress: nas64\ncrop: {ear: 0}\nbins: {channel: 4}\n", "ear.yaml")
    somchip.save_deployment(echo, path.with_name("echo.npz"))
    options = "--input tone.bin --layout 16bit,0.2us --sensor ear.yaml --out v.csv --json"
    done = command("run", "echo.npz", *options.split(), cwd=path.parent)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["spikes"] == 4
    rows = path.with_name("v.csv").read_text().split()[1:]
    assert rows == ["0.0,v,0", "2.0,v,1", "4.0,v,2", "6.0,v,3"]
    assert "left out 2 of 6 events of 'tone.bin': 1 with addresses that are not" in done.stderr
    assert "1 with ear outside 0 to 0" in done.stderr


def test_what_is_no_event_of_the_sensor_is_counted(echo, save):
    samples = [(1 << 31 | 77, 2000), (1 << 10, 2000), (240 << 12, 2000), (180 << 22, 2000)]
    path = save(V2 + pairs([DAVIS[0], *samples], 32))
    found, (said,) = heard(echo, path, sensor=QUARTERS | {"address": "davis240"})
    assert found == [(10, 0)]
    assert "4 with addresses that are not the sensor's events" in said
    path = save(V2 + pairs([(3 << 8 | 40 << 2 | 2, 100), (0x1000, 200)], 32))
    sensor = {"address": "das1", "crop": {"ear": 1, "neuron": 3}, "bins": {"channel": 4}}
    assert heard(echo, path, sensor=sensor)[0] == [(1, 2)]


@given(st.lists(st.integers(0, 2**12 - 1), max_size=30), st.integers(0, 20), st.integers(21, 31))
def test_every_event_is_sent_to_its_cell_or_counted(echo, addresses, first, last):
    addresses = [*addresses, first << 3]
    sensor = {
        "address": {"side": 0, "place": [3, 7]},
        "crop": {"place": [first, last]},
        "bins": {"side": 2, "place": 2},
    }
    expected = [
        (20 * n, 2 * (address % 2) + (address // 8 % 32 - first >= (last - first + 1) / 2))
        for n, address in enumerate(addresses)
        if first <= address // 8 % 32 <= last
    ]
    found, said = heard(echo, Events(range(0, 20 * len(addresses), 20), addresses), sensor=sensor)
    assert found == expected
    lost = len(addresses) - len(expected)
    assert [f"left out {lost} of" in each for each in said] == [True] * bool(lost)


def test_packets_of_3_1(echo, save):
    content = V3_HEADER + b"".join(
        [
            packet3([(1, 5)], kind=0),
            packet3([(pixel(1, 2, 1), 2**31 - 48), (pixel(9, 9, 0, valid=0), 2**31 - 1)], spare=3),
            packet3([(1, 0), (1, 0)], kind=3),
            packet3([]),
            packet3([(pixel(3, 4, 0), 52)], overflow=1),
        ]
    )
    with pytest.warns(SomchipWarning, match="1 invalidated event, 1 special event, 2 IMU samples"):
        events = somchip.load_aedat(save(content))
    assert events == Events([21_474_836, 21_474_837], [pixel(1, 2, 1), pixel(3, 4, 0)])
    header = V3_HEADER.replace(b"DVS128", b"DAS1")
    ears = save(header + packet3([(40 << 5 | 1 << 1 | 1, 100), (7 << 5 | 1, 2000)], kind=6))
    sensor = {"crop": {"channel": [0, 63], "ear": [0, 1]}, "bins": {"ear": 2, "channel": 2}}
    assert heard(echo, ears, sensor=sensor) == ([(1, 3), (20, 0)], [])
    with pytest.raises(SomchipError, match="does not say how far 'channel' runs"):
        somchip.run(echo, input=ears, sensor={"bins": {"channel": 4}})
    spikes = save(header + packet3([(200 << 12 | 4 << 6 | 2 << 1 | 1, 100)], kind=12))
    sensor = {"crop": {"neuron": 200, "chip": 4, "core": [0, 3]}, "bins": {"core": 4}}
    assert heard(echo, spikes, sensor=sensor) == ([(1, 2)], [])


def test_tonic_reads_3_1_as_we_do(save):
    io = pytest.importorskip("tonic.io")
    theirs = io.get_aer_events_from_file(save(V3), *io.read_aedat_header_from_file(save(V3))[:2])
    assert somchip.load_aedat(save(V3)) == Events(theirs["timeStamp"] // 100, theirs["address"])


def test_two_cameras_are_told_apart(echo, save):
    header = V3_HEADER.replace(b"#!END", b"#Source 5: DVS128\r\n#!END")
    three = header + packet3([(pixel(0, 0, 1), 100)], source=5) + packet3([(pixel(99, 0, 1), 2000)])
    four = aedat4([packet4([(100, 0, 0, 1)], 2), packet4([(2000, 63, 0, 1)])], ("EVTS", "IMUS") * 2)
    for content in (three, four):
        sensor = {"bins": {"source": 2, "x": 2}}
        assert heard(echo, save(content), sensor=sensor) == ([(1, 2), (20, 1)], [])


def test_4_0_counts_from_its_first_event_and_reports_other_streams(echo, save):
    now = 1_700_000_000_000_037
    imu = packet4([], stream=1).replace(b"EVTS", b"IMUS")
    path = save(aedat4([packet4([(now, 0, 0, 1), (now + 2000, 32, 24, 0)]), imu], ("EVTS", "IMUS")))
    found, said = heard(echo, path, sensor=QUARTERS)
    assert found == [(0, 0), (20, 3)]
    assert "left out 1 IMU packet" in said[0]
    assert "starts at 1700000000.000037 s" in said[1]


def test_without_the_library_4_0_says_what_to_install(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "aedat", None)
    with pytest.raises(SomchipError, match='AEDAT 4.0, .* pip install "aedat'):
        somchip.load_aedat(save(V4))
    assert len(somchip.load_aedat(save(V3))) == 5


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (V3[:-1], {}, f"cut off inside a packet.* first {len(V3_HEADER)} bytes"),
        (V4[:-1], {}, f"cut off inside a packet.* first {len(V4) - len(packet4(SEEN[2:]))} bytes"),
        (aedat4([packet4(SEEN)] * 2, index=b"x")[: -1 - len(packet4(SEEN))], {}, "should end at"),
        (V3.replace(b"RAW", b"SerializedTS"), {}, "compressed, as 'SerializedTS'"),
        (V3.replace(b"#!END", b"#"), {}, "no line #!END-HEADER"),
        (V3_HEADER + bytes(28), {}, "no packet header at byte"),
        (V4.replace(b"\r\n", b"\n", 1), {}, "first line has been changed"),
        (V4.replace(b">EVTS<", b">BBOX<"), {}, "cannot be decoded"),
        (aedat4([packet4(SEEN, stream=7)]), {}, "does not name stream 7"),
        (aedat4([packet4([(5, -1, 0, 1)])]), {"sensor": QUARTERS}, "negative time or place"),
        (V1 + pairs(DVS128, 16)[:-1], {}, "4 whole events of 6 bytes, and then 5 bytes"),
        (V3, {}, "fields x, y, polarity, source. Map them to an input with --sensor"),
        (V1 + pairs(TONE, 16), {}, "map its addresses to an input with --sensor"),
        (V4, {"layout": "16bit,1us"}, "Drop --layout"),
        (V1, {"layout": "16bit"}, "'16bit' is no layout"),
        (V1, {"layout": "16bit,0us"}, "from 1ns to 1ms"),
        (V1, {"sensor": QUARTERS}, "key 'address': .* Name one of nas32"),
        (V1, {"sensor": QUARTERS | {"address": "dvs182"}}, "Did you mean 'dvs128'"),
        (V1, {"sensor": QUARTERS | {"address": {"x": [0, 3], "y": [3, 4]}}}, "bit 3 is in another"),
        (V1, {"sensor": QUARTERS | {"address": {"x": 32}}}, "no bit 32"),
        (V3, {"sensor": QUARTERS | {"address": "dvs128"}}, "has its own fields"),
        (V3, {"sensor": QUARTERS | {"input": "w"}}, "no input 'w'"),
        (V3, {"sensor": {"bins": {"x": 3}}}, "3 cells, and input 'u' has 4"),
        (V3, {"sensor": {"bins": {"polarity": 4}}}, "4 bins are more than its 2 values"),
        (V3, {"sensor": {"bins": {"polarty": 4}}}, "Did you mean 'polarity'"),
        (V3, {"sensor": QUARTERS | {"crop": {"x": [0, 128]}}}, "no 128; it runs from 0 to 127"),
        (V3, {"sensor": QUARTERS | {"crop": {"x": [9, 4]}}}, "key 'crop.x': expected"),
        (V3, {"sensor": QUARTERS | {"crop": {"x": [1, 9]}}}, "leaves out all 5 events"),
        (b"time_ms,population,index\n", {"sensor": QUARTERS}, "read as CSV.* Drop --sensor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_or_mapped_is_explained(echo, save, content, options, message):
    with pytest.raises(SomchipError, match=message):
        somchip.run(echo, input=save(content, "in.events"), **options)


def test_limits_that_a_files_size_does_not_show(save, monkeypatch):
    monkeypatch.setattr("somchip.io.events.aedat.MAX_EVENTS", 4)
    with pytest.raises(SomchipError, match="over 4 events, the limit"):
        somchip.load_aedat(save(V4))
    monkeypatch.setattr("somchip.io.events.aedat_packets.MAX_PACKET_BYTES", 70)
    with pytest.raises(SomchipError, match="packet of 80 bytes; the limit is 70"):
        somchip.load_aedat(save(V4))


@given(st.sampled_from([V3, V4]), st.integers(0, 999), st.binary(max_size=2), st.integers(0, 40))
def test_a_damaged_recording_is_read_or_refused(save, whole, place, junk, cut):
    place %= len(whole)
    path = save((whole[:place] + junk + whole[place + 1 :])[: len(whole) - cut])
    try:
        with collecting_warnings():
            events = somchip.load_aedat(path)
    except SomchipError as error:
        assert "in.aedat" in str(error)  # noqa: PT017 - either outcome is right
    else:
        assert len(events) <= len(SEEN)


@pytest.mark.parametrize("version", [3, 4])
def test_a_long_recording_is_mapped_in_bounded_memory(echo, save, version):
    burst = [(0, 0, 0, 1)] + [(0, 100, 0, 1)] * 9999
    packet = packet4(burst) if version == 4 else packet3([(pixel(*e[1:]), 0) for e in burst])
    sensor, peaks = QUARTERS | {"crop": {"x": [0, 63]}}, Counter()
    for count in (1, 30, 90):
        many = [packet] * count
        path = save(aedat4(many, size=(128, 128)) if version == 4 else V3_HEADER + b"".join(many))
        tracemalloc.start()
        _, (said, *_) = heard(echo, path, sensor=sensor)
        peaks[count] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert f"left out {9999 * count:,} of" in said
    assert peaks[90] < 1.2 * peaks[30]
