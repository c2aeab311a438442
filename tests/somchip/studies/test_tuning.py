import pytest

import somchip

pytestmark = pytest.mark.filterwarnings("ignore::somchip.SomchipWarning")
QUICK = {"population": 6, "chips": 2, "test_chips": 4, "steps": 100, "calibrate": False, "jobs": 1}


def test_tuning_rescues_a_poor_spec_and_reports_on_unseen_chips(tmp_path):
    slow = {"learning.a": 0.0006, "learning.b": 0.0018}
    out = tmp_path / "tuned.yaml"
    tuning = somchip.tune(vary=list(slow), settings=slow, generations=8, out=out, **QUICK)
    assert not set(tuning.tuning_chips) & set(tuning.test_chips)
    assert tuning.after["e_mds_mean"] < tuning.before["e_mds_mean"] / 2

    check = somchip.study(out, chip=tuning.test_chips[0], chips=4, calibrate=False, jobs=1)
    assert check.summary()["e_mds_mean"] == tuning.after["e_mds_mean"]
    assert [path.name for path in tmp_path.iterdir()] == ["tuned.yaml"]


def test_an_interrupted_search_resumes_to_the_same_result(tmp_path):
    def interrupt(task, done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    options = {
        "generations": 2,
        "out": tmp_path / "tuned.yaml",
        **QUICK,
        "population": 4,
        "chips": 1,
    }
    with pytest.raises(KeyboardInterrupt):
        somchip.tune("ring-bistable", progress=interrupt, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["tuned.yaml.journal.jsonl"]
    resumed, fresh = (somchip.tune("ring-bistable", **options) for _ in range(2))
    assert resumed.summary() == fresh.summary()
    rule = resumed.spec.learning
    assert rule.up[0] == rule.down[0] != somchip.load_spec("ring-bistable").learning.up[0]


def test_a_small_spread_keeps_the_search_near_the_spec():
    start, options = somchip.load_spec("ring").plastic.weight, {"generations": 1, **QUICK}
    near, far = (
        somchip.tune(vary="plastic.weight", spread=spread, **options).spec.plastic.weight
        for spread in (0.01, 0.5)
    )
    assert abs(near / start - 1) < 0.03 < abs(far / start - 1)
    with pytest.raises(somchip.SomchipError, match="--spread must be above 0"):
        somchip.tune(spread=0)
