from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip.tasks.map.scores import (
    SILENT,
    e_mds,
    find_winners,
    score_first_spikes,
    topographic_error,
)
from somchip.tasks.map.spec import Grid

RING, CENTRES = Grid(shape=10), (np.arange(10)[:, None] + 0.5) / 10


@pytest.mark.parametrize(
    ("winners", "expected"),
    [
        (np.zeros(10, int), 0.0944),
        (np.full(10, SILENT), 0.0944),
        (2 * np.arange(10) % 10, (10 * (0.01 + 0.04 + 0.01 + 0.04) + 5 * 0.25) / 45),
        (np.arange(10) // 2 * 2, 0.0056),
    ],
)
def test_known_errors_of_the_ring(winners, expected):
    assert e_mds(RING, CENTRES, winners) == pytest.approx(expected, abs=5e-5)


def test_the_worst_torus():
    patterns = (np.indices((10, 10)).reshape(2, -1).T + 0.5) / 10
    assert e_mds(Grid(shape="10x10"), patterns, np.zeros(100, int)) == pytest.approx(
        1 / 6, abs=0.006
    )
    assert e_mds(Grid(shape="10x10"), patterns, np.arange(100)) == 0


@given(st.integers(0, 9), st.sampled_from([1, -1]))
def test_a_perfect_ring_may_be_turned_and_mirrored(turn, direction):
    assert e_mds(RING, CENTRES, (turn + direction * np.arange(10)) % 10) == 0


@pytest.mark.parametrize(
    ("fired", "winner"),
    [
        ({4: 9, 7: 3}, 7),
        ({9: 5, 0: 5, 1: 5}, 0),
        ({8: 5, 9: 5, 0: 5}, 9),
        ({6: 5, 3: 5}, 3),
        ({}, -1),
    ],
)
def test_the_winner_is_first_then_central_then_lowest(fired, winner):
    ticks = np.array([[fired.get(neuron, SILENT) for neuron in range(10)]])
    assert find_winners(RING, ticks).tolist() == [winner]


def test_topographic_error_counts_torn_and_silent_patterns():
    ticks = np.full((10, 10), SILENT)
    for pattern in range(9):
        ticks[pattern, [pattern, pattern - (4 if pattern in (5, 6) else 1)]] = 10, 12
    scores = score_first_spikes(somchip.load_spec("ring"), CENTRES, CENTRES - 0.1, ticks, ticks)
    assert scores.quantisation_error == pytest.approx((9 * 0.1 + 0.45) / 10)
    assert scores.topographic_error == pytest.approx(0.3)
    assert (scores.winners[-1], scores.silent, scores.distinct_winners) == (None, 1, 9)


@pytest.mark.parametrize(
    ("fired", "expected"),
    [
        ({4: 3, 5: 6, 8: 6}, 1 / 2),
        ({3: 3, 4: 3, 5: 3}, 1 / 3),  # the most central is not put first
        ({4: 3}, 7 / 9),  # all the silent ones tie for second place
        (dict.fromkeys(range(10), 3), 7 / 9),
    ],
)
def test_a_tie_is_not_broken_in_the_maps_favour(fired, expected):
    ticks = np.array([[fired.get(neuron, SILENT) for neuron in range(10)]])
    assert topographic_error(RING, ticks) == pytest.approx(expected)


@given(st.lists(st.integers(0, 2), min_size=6, max_size=6), st.booleans())
def test_topographic_error_is_the_mean_over_every_way_to_break_ties(ticks, wrap):
    firsts = [sorted(order, key=ticks.__getitem__)[:2] for order in permutations(range(6))]
    torn = [abs(one - other) not in ((1, 5) if wrap else (1,)) for one, other in firsts]
    found = topographic_error(Grid(shape=6, wrap=wrap), np.array([ticks]))
    assert found == pytest.approx(np.mean(torn))
