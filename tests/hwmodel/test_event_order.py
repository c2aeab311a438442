"""Events stay in order however they are made, and addresses are looked up correctly."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from somchip.hwmodel.events import Events, positions


@given(st.sets(st.integers(0, 40)), st.lists(st.integers(-5, 50), max_size=80))
def test_positions_are_those_of_a_binary_search(known, addresses):
    known, addresses = np.array(sorted(known), np.int64), np.array(addresses * 3, np.int64)
    assert positions(known, addresses).tolist() == np.searchsorted(known, addresses).tolist()


@given(st.lists(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([-1, 0, 3, 2**31, 2**40])))))
def test_joined_events_are_sorted_by_tick_and_address(pieces):
    joined = Events.join(Events(*zip(*piece, strict=True)) for piece in pieces)
    found = zip(joined.ticks.tolist(), joined.addresses.tolist(), strict=True)
    assert list(found) == sorted(event for piece in pieces for event in piece)
