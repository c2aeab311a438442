import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import somchip
from somchip.tasks.hierarchy.context import Context, binary_tree
from somchip.tasks.hierarchy.scores import HierarchyResponses, recall, score_responses
from somchip.tasks.map.spec import Grid


def numbers(rows):
    return [list(np.flatnonzero(row) + 1) for row in rows]


def test_the_tree_and_its_supersets_are_the_thesis_tables():
    tree = binary_tree()
    assert numbers(tree.incidence[[0, 3, 7]]) == [[1, 2, 4, 8], [1, 2, 5, 11], [1, 3, 7, 15]]
    expected = [[1], [1, 2], [1, 3], [1, 2, 4], [1, 2, 5], [1, 3, 6], [1, 3, 7]]
    assert numbers(tree.supersets) == expected
    assert numbers(tree.members[tree.lowest]) == [[1, 2], [3, 4], [5, 6], [7, 8]]
    kin = {name: numbers(pairs)[0] for name, pairs in tree.kinship.items()}
    assert kin == {"siblings": [2], "cousins": [3, 4], "far": [5, 6, 7, 8]}


@given(arrays(bool, st.tuples(st.integers(2, 8), st.integers(1, 6))))
def test_supersets_are_what_pairs_share_and_each_other_object_is_of_one_kind_of_kin(incidence):
    assume(len(np.unique(incidence, axis=0)) > 1)
    context = Context(("o",) * len(incidence), ("f",) * incidence.shape[1], incidence)
    objects = {frozenset(row) for row in numbers(incidence)}
    shared = {one & other for one in objects for other in objects} - objects - {frozenset()}
    assert {frozenset(row) for row in numbers(context.supersets)} == shared
    assert np.array_equal(sum(context.kinship.values()), context.differences > 0)


def test_objects_that_are_all_alike_are_refused():
    with pytest.raises(somchip.SomchipError, match="no two differ"):
        Context(("a", "b"), ("f",), np.ones((2, 1), bool))


def test_scores_of_responses_that_are_known():
    tree = binary_tree()
    own = np.eye(8).repeat(2, axis=1)  # two neurons each, so r is -1/7 between any two objects
    apart = HierarchyResponses(np.concatenate([tree.members @ own, own]), np.arange(15))
    scores = score_responses(Grid(shape="4x4"), tree, apart)
    assert (scores.superset, scores.distinct) == (1, 8)
    assert scores.other_supersets == pytest.approx(-1 / 3, abs=1e-5)
    assert scores.siblings == scores.far == pytest.approx(-1 / 7, abs=1e-5)

    pairs = (tree.members[tree.lowest] @ own).repeat(2, axis=0)
    merged = HierarchyResponses(np.concatenate([tree.members @ own, pairs]), np.arange(15))
    assert score_responses(Grid(shape="4x4"), tree, merged).distinct == 4
    assert recall(tree, apart, apart) < recall(tree, apart, merged) == 1
