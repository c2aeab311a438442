"""A lab's way: write the protocol, play it elsewhere, and fit nothing but the files."""

import json
import shutil

import numpy as np
import pytest
from builders import ROOT
from commands import command
from following import follow
from hypothesis import given, settings
from hypothesis import strategies as st

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.calibration.intervals import Spikes
from somchip.calibration.protocol import protocol
from somchip.calibration.recordings import align
from somchip.hwmodel.mismatch import fabricate
from somchip.io.events.chip_recordings import read_recording

SMALL = {"layout.neurons": 32, "layout.plastic": 4, "layout.max_multiplexer": 0}


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for step in somchip.write_protocol(folder, board="bistable", settings=SMALL):
        files = {"input": folder / f"{step}.stimulus.aedat", "out": folder / f"{step}.aedat"}
        somchip.run(folder / f"{step}.deployment.npz", chip=5, **files)
    return folder


@pytest.fixture
def copy(played, tmp_path):
    """The recordings alone, in a folder beside the protocol's record."""
    (folder := tmp_path / "recordings").mkdir()
    shutil.copy(played / "protocol.json", tmp_path)
    for step in json.loads((played / "protocol.json").read_text())["steps"]:
        shutil.copy(played / f"{step}.aedat", folder)
    return folder


def rewrite(path, change):
    """Save a recording again as AEDAT, with its microseconds and addresses changed."""
    times, addresses = change(*read_recording(path, {}))
    order = np.argsort(times)
    records = np.column_stack([addresses[order], np.rint(times[order]) % 2**32]).astype(">u4")
    path.write_bytes(b"#!AER-DAT2.0\r\n#End Of ASCII Header\r\n" + records.tobytes())


def test_recordings_give_the_estimates_that_a_backend_gives(played):
    live = somchip.calibrate("ring-bistable", chip=5, settings=SMALL)
    recorded = somchip.calibrate(recordings=played, chip=5)
    assert recorded.board == live.board
    assert recorded.estimates.drift is not None
    np.testing.assert_equal(vars(recorded.estimates), vars(live.estimates))


def test_recordings_may_be_as_untidy_as_real_ones(copy):
    rng = np.random.default_rng(0)

    def spoil(times, addresses):
        kept, stray = rng.random(times.size) > 0.01, rng.uniform(-1e6, times.max(), 1500)
        times = np.append(times[kept] + rng.normal(0, 50, kept.sum()), stray)
        addresses = np.append(addresses[kept], rng.choice([7, 40_000], stray.size))
        addresses[-15:] = rng.integers(32, size=15)  # any neuron fires by itself now and then
        return times * 1.0002 + 2**32 - 500_000, addresses  # a fast clock, about to wrap

    for path in copy.iterdir():
        rewrite(path, spoil)
    with pytest.warns(SomchipWarning) as warned:
        profile = somchip.calibrate(recordings=copy)
    foreign, hot = (str(each.message) for each in warned)
    assert "address 40000" in foreign
    assert hot.startswith("1 hot neuron")
    assert profile.summary()["dead_neurons"] == [[0, 7]]
    die, alive = fabricate(profile.board, 5, 0), profile.estimates.alive
    for name in profile.errors:
        error = getattr(profile.estimates, name) / getattr(die, name.replace("gain", "weight")) - 1
        assert np.median(np.abs(error[alive])) < 0.015, name


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time_ms,population,index", lambda us, to: f"{us / 1000},all,{to}"),
        ("Address;Time s", lambda us, to: f"{to};{us / 1e6 + 1.7e9:.6f}".replace(".", ",")),
    ],
)
def test_a_recording_may_be_csv(played, copy, header, row):
    path = copy / "01-period.aedat"
    rows = map(row, *read_recording(path, {}))
    (copy / "01-Period.CSV").write_text("\r\n".join([header, *rows]), encoding="utf-8-sig")
    with pytest.raises(SomchipError, match="are of one step"):
        somchip.calibrate(recordings=copy)
    path.unlink()
    found, expected = (somchip.calibrate(recordings=each).estimates for each in (copy, played))
    assert found.threshold == pytest.approx(expected.threshold, abs=2e-4)


def test_every_file_that_will_not_do_is_named_with_its_fault(copy):
    def keep(name, which):
        rewrite(copy / f"{name}.aedat", lambda us, to: (us[which(us)], to[which(us)]))

    (copy / "01-period.aedat").unlink()
    for old, new in (
        ("02-leaky-low", "x"),
        ("03-leaky-middle", "02-leaky-low"),
        ("x", "03-leaky-middle"),
    ):
        (copy / f"{old}.aedat").rename(copy / f"{new}.aedat")
    keep("07-fixed-gains", lambda us: us < 1e6)
    keep("08-plastic-gains", lambda us: us > 3e5)
    keep("10-excitatory-filters", lambda us: (us < 3e5) | (us > 6e5))
    rewrite(copy / "11-plastic-filters.aedat", lambda us, to: (us * 5, to))
    rewrite(copy / "14-jump-up.aedat", lambda us, to: (us, to + 500))
    (copy / "15-jump-down.aedat").write_bytes((copy / "15-jump-down.aedat").read_bytes()[:-3])
    with pytest.raises(SomchipError, match="cannot use 9 of the 18 recordings") as raised:
        somchip.calibrate(recordings=copy)
    for line, words in zip(
        str(raised.value).splitlines()[1:],
        [
            "'01-period.csv' is missing",
            "'02-leaky-low.aedat' holds step 03-leaky-middle",
            "'03-leaky-middle.aedat' holds step 02-leaky-low",
            "'07-fixed-gains.aedat' is cut short: it ends after 1.00 s",
            "'08-plastic-gains.aedat' is cut short: it lacks the start",
            "'10-excitatory-filters.aedat' has no spike for 0.30 s",
            "'11-plastic-filters.aedat' has no marker",
            "'14-jump-up.aedat' has only addresses such as 5",
            "15-jump-down.aedat' is cut off",
        ],
        strict=True,
    ):
        assert words in line


def test_a_step_played_under_the_last_ones_biases_is_noticed(played, copy):
    stimulus = played / "02-leaky-low.stimulus.aedat"
    somchip.run(
        played / "01-period.deployment.npz", input=stimulus, chip=5, out=copy / "02-leaky-low.aedat"
    )
    with pytest.raises(SomchipError, match="Check that each had its own biases"):
        somchip.calibrate(recordings=copy)


@settings(max_examples=20)
@given(number=st.integers(0, 17), start=st.floats(-1e9, 1e9), skew=st.floats(0.998, 1.002))
def test_a_step_is_found_on_any_clock(played, number, start, skew):
    step = list(protocol(somchip.load_board("bistable", SMALL), 1).values())[number]
    times_us, rows = read_recording(played / f"{step.name}.aedat", {})
    found = align(step, Spikes(times_us / 100 * skew + start, rows), ())
    assert np.abs(found.times - times_us / 100).max() < 1.1


def test_the_commands_write_a_protocol_and_fit_recordings(played, tmp_path):
    def printed(*words):
        return json.loads(command(*words, "--json", cwd=tmp_path).stdout)

    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    steps = printed("calibrate", "--protocol", "lab", *small)["steps"]
    page = (tmp_path / "lab" / "instructions.md").read_text()
    assert len(steps) == 17
    assert all(name in page and (tmp_path / "lab" / f"{name}.table.csv").exists() for name in steps)
    found = printed("calibrate", "--recordings", str(played), "--out", "lab.npz")
    assert (found["board"], found["cv_after"]) == ("bistable", None)
    assert "drift" in printed("twin", "lab.npz", "--out", "mine.yaml")["measured"]
    assert somchip.load_board(tmp_path / "mine.yaml").name == "mine"
    assert command("calibrate", "--protocol=a", "--recordings=b", cwd=tmp_path).returncode == 2


def test_the_tutorial_for_a_lab_shows_what_it_says(tmp_path):
    bench = tmp_path / "bench"
    for step in somchip.write_protocol(bench):  # the page's loop, without a process for each step
        files = {"input": bench / f"{step}.stimulus.aedat", "out": bench / f"{step}.aedat"}
        somchip.run(
            bench / f"{step}.deployment.npz", chip=7, settings={"mismatch.weight": 0.3}, **files
        )
    short = {"train": "--help", "study": "--help"}  # test_twin.py trains on a twin
    follow(ROOT / "docs/tutorials/own-chip.md", tmp_path, short)
