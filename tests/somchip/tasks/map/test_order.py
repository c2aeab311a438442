"""The measures of order, against those of scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.manifold import trustworthiness
from sklearn.preprocessing import minmax_scale

from somchip.tasks.map.scores import SILENT, Distances

GRID = np.indices((6, 8)).reshape(2, -1).T


@pytest.mark.parametrize("seed", range(3))
def test_both_agree_with_the_libraries_when_ties_are_broken_at_random(seed):
    rng = np.random.default_rng(seed)
    winners = rng.integers(0, 48, 120)
    places = GRID[winners]
    rows = np.column_stack([places + rng.normal(0, 1 + seed, places.shape), rng.random(120) * 99])
    found, scaled = Distances(rows).order((6, 8), False, winners), minmax_scale(rows)
    shaken = [places + rng.normal(0, 1e-4, places.shape) for _ in range(10)]
    expected = np.mean([trustworthiness(scaled, each, n_neighbors=10) for each in shaken])
    assert found.trustworthiness == pytest.approx(expected, abs=0.003)
    assert found.rank_correlation == pytest.approx(spearmanr(pdist(scaled), pdist(places))[0])


@pytest.mark.parametrize("winner", [7, SILENT])
def test_a_collapsed_map_gains_nothing_from_a_sorted_file(winner):
    found = Distances(np.arange(200.0)[:, None] ** 2).order((6, 8), False, np.full(200, winner))
    assert found == pytest.approx((0.5, 0), abs=0.02)


def test_a_map_that_wraps_is_measured_the_short_way_round():
    turns = np.arange(40) * 2 * np.pi / 40
    circle = Distances(np.column_stack([np.cos(turns), np.sin(turns)]))
    assert circle.order((40,), True, np.arange(40)) == pytest.approx((1, 1))
    assert circle.order((40,), False, np.arange(40)).rank_correlation < 0.8


@pytest.mark.parametrize("values", [[[1]], [[1], [1]], [[-1.7e308], [0], [1.7e308]]])
def test_tiny_and_extreme_tables_have_finite_measures(values):
    found = Distances(np.array(values, float)).order((6, 8), False, np.arange(len(values)))
    assert np.isfinite(found).all()
