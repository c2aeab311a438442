"""Each experiment's claims hold at a small size, and fail when what they rest on is taken away."""

import io
from collections import Counter

import numpy as np
import pytest
from builders import public_data
from matplotlib.image import imread

import somchip

# The larger maps ask for more look-ups in a tick than the mapper has time for.
pytestmark = pytest.mark.filterwarnings("ignore:some of the trials overloaded the bus")

NO_LEARNING = {"learning.enabled": False}
UNTRAINED = NO_LEARNING | {"steps": 2, "chips": 1}


def verdicts(name, settings=None, **options):
    found = somchip.reproduce(name, quick=True, jobs=1, settings=settings, **options)
    assert imread(io.BytesIO(found.findings.picture)).std() > 0.03
    assert found.summary()["board"] == ("bistable" if name == "stop-learning" else "chip128")
    return {claim.name: claim.holds for claim in found.findings.claims}


def failing(verdicts):
    return {name for name, holds in verdicts.items() if not holds}


def failing_mostly(name, runs):
    """The claims that fail in most of some runs, each with a seed and instances of its own.

    A quick run has so few maps that one which stays twisted sinks a claim, so the typical run is
    what is tested.
    """
    failures = Counter()
    for run in range(runs):
        found = somchip.reproduce(name, quick=True, jobs=1, seed=run, chip=10 * run)
        failures.update(claim.name for claim in found.findings.claims if not claim.holds)
    return {claim for claim, count in failures.items() if count > runs / 2}


@pytest.mark.parametrize(
    ("name", "runs"), [("ring", 3), ("noise", 3), ("learning-ratio", 5), ("remap", 5)]
)
def test_claims_about_maps_rest_on_learning(name, runs):
    # A known failure: the rise at a ratio of 20 is about 0.017, and the claim asks for 0.02.
    assert failing_mostly(name, runs) <= {"rise in E_MDS at 20"}
    assert not any(verdicts(name, UNTRAINED, calibrate=False).values())


def test_a_tie_between_ratios_does_not_go_to_the_thesis_s():
    found = somchip.reproduce(
        "learning-ratio", quick=True, jobs=1, settings=UNTRAINED, calibrate=False
    )
    assert found.findings.claims[1].measured == 0.25


def test_a_best_ratio_with_the_largest_jump_does_not_weaken_the_test_of_faster_learning():
    # Untrained maps tie, so the farthest ratio is the best, and its b is already 1.
    settings = UNTRAINED | {"learning.a": 0.02, "ratios": [50], "steps": 10, "chips": 1}
    found = somchip.reproduce(
        "learning-ratio", quick=True, jobs=1, settings=settings, calibrate=False
    )
    assert found.findings.claims[1].measured == 50
    assert found.findings.claims[-1].name == "E_MDS with jumps 4 times as large"


def test_neurons_follow_the_density_of_inputs_only_by_learning():
    learned = verdicts("density", {"chances": [0]})
    assert not failing(learned)
    assert not any(verdicts("density", UNTRAINED | {"chances": [0]}, calibrate=False).values())


#: The hierarchy's claims that fail at the quick size, always or often, and why.
KNOWN_FAILURES = {
    "a higher superset and the sum of its members, r": "it reaches about 0.55 of the 0.85 asked",
    "cousins at the lowest threshold, rise in r": "their r rises, but stays under 0.8",
    "different responses at the lowest threshold": "often four remain, where the thesis has two",
    "25% dropped: different responses at the lowest threshold": "as with whole objects",
    "25% dropped: a higher superset and the sum of its members, r": "as with whole objects",
    "25% dropped: cousins at the lowest threshold, rise in r": "as with whole objects",
    "25% dropped: siblings, r": "400 steps leave siblings too alike",
    "25% dropped: recall of supersets by weaker inhibition, rise in r": "400 steps are too few",
}


@pytest.fixture(scope="module")
def hierarchy_failures():
    return failing_mostly("hierarchy", 3)


def test_the_hierarchys_other_claims_hold(hierarchy_failures):
    assert hierarchy_failures <= KNOWN_FAILURES.keys()


@pytest.mark.parametrize(
    "claim",
    [
        pytest.param(name, marks=pytest.mark.xfail(reason=why))
        for name, why in KNOWN_FAILURES.items()
    ],
)
def test_the_hierarchys_known_failures(hierarchy_failures, claim):
    assert claim not in hierarchy_failures


def test_the_four_findings_on_the_hierarchy_rest_on_learning():
    claims = somchip.reproduce("hierarchy", quick=True).findings.claims
    assert all(c.measured > 0.5 for c in claims if "cousins at the lowest" in c.name)
    assert [c.published for c in claims[:10]] == [c.published for c in claims[10:]]
    assert not any(verdicts("hierarchy", UNTRAINED | {"trials": 10}, calibrate=False).values())


def test_a_bump_rests_on_recurrence():
    assert not failing(verdicts("bump"))
    assert not any(verdicts("bump", {"neighbours": [1, 1, 1, 1], "chips": 1}).values())


def test_a_bump_that_the_wires_cannot_carry_is_refused():
    with pytest.raises(somchip.SomchipError, match="hard wires"):
        somchip.reproduce("bump", quick=True, settings={"from_pool": 2000})


def test_stop_learning_rests_on_the_rule():
    assert not failing(verdicts("stop-learning"))
    assert not any(verdicts("stop-learning", NO_LEARNING | {"repeats": 1, "rates": 5}).values())
    with pytest.raises(somchip.SomchipError, match="Use --board bistable"):
        somchip.reproduce("stop-learning", board="chip128")


def test_accuracy_on_iris_counts_only_if_the_map_has_learned():
    learned = verdicts("iris", {"shape": "5x5"}, calibrate=False)
    assert learned["accuracy with a fixed radius, mean"]
    assert not any(verdicts("iris", UNTRAINED | {"shape": "4x4"}).values())


def two_clusters():
    """Rows in the Wisconsin table's layout: an id, nine grades and a class. Two have a gap."""
    random = np.random.default_rng(0)
    for row in range(60):
        grades = [*random.integers(1, 6, 9) + 5 * (row % 2)]
        grades[5] = "?" if row in (20, 40) else grades[5]
        yield ",".join(map(str, (1_000_025 + 2917 * row, *grades, 2 + 2 * (row % 2))))


@pytest.mark.parametrize("public", [False, True])
def test_wbcd_says_when_its_table_is_not_the_thesis_s(tmp_path, public):
    lines = list(two_clusters())
    if public:
        lines = public_data("tables/breast-cancer-wisconsin.data").read_text().splitlines()
    (tmp_path / "part.data").write_text("\n".join(lines[:60]))
    with pytest.warns(somchip.SomchipWarning, match="58 whole rows of 9 features"):
        found = somchip.reproduce(
            "wbcd",
            quick=True,
            data=tmp_path / "part.data",
            settings={"shape": "4x4", "steps": 100},
            calibrate=False,
        )
    assert found.findings.claims[0].measured > 0.8
