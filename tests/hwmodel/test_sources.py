"""Poisson, regular and burst sources."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import Events
from somchip.hwmodel import draws
from somchip.hwmodel.sources import Source


def events(source, stop, lines=2, start=0, seed=0):
    return source.events(np.arange(lines), draws.key(seed), start, stop)


def test_a_regular_train_keeps_its_rate_between_start_and_stop():
    source = Source(kind="regular", rate=["300 Hz", "0 Hz"], start="1 ms", stop="12 ms")
    assert events(source, 1000) == Events([10, 43, 77, 110], [0] * 4)


def test_a_burst_repeats_each_event():
    source = Source(kind="burst", rate="50 Hz", spikes=2, gap="0.5 ms")
    assert events(source, 300, lines=1).ticks.tolist() == [0, 5, 200, 205]


def test_poisson_trains_have_their_rates_and_exponential_gaps():
    source = Source(kind="poisson", rate="100 Hz", scale=np.array([0.1, 1, 20]))
    made = events(source, 500_000, lines=3)
    expected = np.array([500, 5000, 100_000])
    assert (np.abs(np.bincount(made.addresses) - expected) < 4 * np.sqrt(expected)).all()
    gaps = np.diff(made.ticks[made.addresses == 1])
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.05)
    assert events(source, 5000, lines=3) != events(source, 5000, lines=3, seed=1)


@given(st.sampled_from(["poisson", "regular", "burst"]), st.floats(1, 450), st.integers(0, 3000))
def test_cutting_a_train_changes_no_event(kind, rate, cut):
    source = Source(kind=kind, rate=f"{rate} Hz", scale=[1, 0.37], start="0.3 ms")
    parts = events(source, cut), events(source, 3000, start=cut)
    assert Events.join(parts) == events(source, 3000)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"kind": "poisson", "rate": 50}, "has no unit"),
        ({"kind": "poisson", "rate": "20 kHz"}, "the limit is 10,000 Hz"),
        ({"kind": "poisson", "rate": ["1 Hz"] * 3}, "3 values for 2 lines"),
        ({"kind": "regular", "rate": "5 Hz", "spikes": 2}, "only a burst"),
        ({"kind": "burst", "rate": "600 Hz"}, "a burst lasts 2 ms"),
        ({"kind": "regular", "rate": "5 Hz", "scale": -1}, "negative"),
        ({"kind": "regular", "rate": "5 Hz", "start": "2 s", "stop": "1 s"}, "stops at"),
    ],
)
def test_a_bad_source_is_refused(source, message):
    with pytest.raises(somchip.SomchipError, match=message):
        somchip.Network(inputs={"u": 2}, populations={"v": {"size": 1}}, sources={"u": source})
