import pytest
from hypothesis import given
from hypothesis import strategies as st

from somchip import Rate, SomchipError, Time


@pytest.mark.parametrize(
    "text", ["2.4 ms", "2.4ms", "0.0024 s", "2400 us", "2400 µs", " 24e-1 ms "]
)
def test_spellings_of_one_time(text):
    assert (Time(text).ms, Time(text).ticks) == (2.4, 24)


def test_rates():
    assert Rate("50 Hz") == Rate("50/s") == Rate("0.05 kHz")
    assert Rate("66 MHz").hz == 66e6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (2.4, "Write '2.4 ms'"),
        ("3 mss", "Did you mean 'ms'"),
        ("3 Hz", "'Hz' is not a unit of time"),
        ("2,4 ms", "decimals with a point"),
        ("-1 ms", "not negative"),
        ("1e999 ms", "finite"),
        ("nan ms", "is not a time"),
    ],
)
def test_bad_times(text, message):
    with pytest.raises(SomchipError, match=message):
        Time(text)


@given(st.floats(0, 1e300))
def test_a_time_survives_being_written(ms):
    assert Time(str(Time(f"{ms!r} ms"))).ms == ms
