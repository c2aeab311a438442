import numpy as np
import pytest
from builders import deploy, pulses

import somchip
from somchip import SomchipError, SomchipWarning

WEAK = {"kind": "excitatory", "weight": 0.001}


def test_limits_are_refused_before_anything_runs(tmp_path):
    deployment = deploy(WEAK, size=100)
    for name in ("huge.csv", "huge.aedat"):
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(2**32 + 1)
    (tmp_path / "epoch.csv").write_text("time_ms,population,index\n1700000000000,u,0\n")
    for options, message in (
        ({"duration": "1441 min"}, "1441 min is outside 0.1 ms to 24 hours"),
        ({"input": pulses(deployment, [10**9])}, "tick 1,000,000,000; the longest run, 24 hours"),
        ({"input": tmp_path / "epoch.csv"}, "line 2: .* Count from the start of the run"),
        ({"input": tmp_path / "huge.csv"}, "4,294,967,297 bytes; the limit"),
        ({"input": tmp_path / "huge.aedat"}, "4,294,967,297 bytes; the limit"),
        ({"duration": "60 min", "record": ["voltage"]}, "3,600,000,000 values; the limit"),
        ({"duration": "5 ms", "record": "voltage", "every": "1 s"}, "before its first sample"),
    ):
        with pytest.raises(SomchipError, match=message):
            somchip.run(deployment, **options)


def test_a_trace_never_replaces_the_input(tmp_path):
    (given := tmp_path / "a.voltage.csv").write_text("time_ms,population,index\n1,u,0\n")
    with pytest.raises(SomchipError, match="is an input of this command"):
        somchip.run(deploy(WEAK), input=given, out=tmp_path / "a.csv", record=["voltage"])


def test_the_peak_event_rate_is_that_of_the_busiest_tick_in_any_piece():
    deployment = deploy(WEAK, size=100)
    ticks = [0, 5, 5, *[50_000] * 3, 90_000]
    summary = somchip.run(deployment, input=pulses(deployment, ticks)).summary()
    assert summary["peak_event_rate_hz"] == 3 * 100 * 10_000
    assert summary["event_rate_limit_hz"] == 66e6


def test_an_overloaded_mapper_is_reported():
    deployment = deploy(WEAK, size=100)
    with pytest.warns(SomchipWarning, match="reached 67 MHz in one tick; the mapper .* 66 MHz"):
        somchip.run(deployment, input=pulses(deployment, np.zeros(67, int)))
