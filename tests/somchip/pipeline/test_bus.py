"""Whatever runs a network says whether it overloaded the bus."""

import json

import pytest
from commands import command

import somchip
from somchip import SomchipWarning

#: Just fast enough for any one spike, so that a volley is too much.
SLOW, SLOWER = ({"mapper.chip_event_rate": rate} for rate in ("1.5 MHz", "0.3 MHz"))
TABLE = {"shape": "4x4", "steps": 20, "calibrate": False, "settings": SLOWER}
RING = {"steps": 100, "calibrate": False, "settings": SLOW}
HIERARCHY = {"mapper.chip_event_rate": "10 MHz", "testing.trials": 1}
SEARCH = {"generations": 1, "population": 4, "chips": 1, "test_chips": 1, "jobs": 1}
IRIS = somchip.load_table("iris")


@pytest.mark.parametrize(
    "call",
    [
        lambda: somchip.train(**RING),
        lambda: somchip.train("hierarchy", steps=20, calibrate=False, settings=HIERARCHY),
        lambda: somchip.classify(IRIS, folds=2, **TABLE),
        lambda: somchip.SpikingSOM(**TABLE).fit(IRIS.values).run_,
        lambda: somchip.predict(somchip.train("table", data=IRIS, **TABLE | {"steps": 0}), IRIS),
        lambda: somchip.study(chips=2, jobs=1, **RING),
        lambda: somchip.tune(vary="learning.a", **SEARCH, **RING),
        lambda: somchip.reproduce("ring", chips=1, **RING | {"settings": SLOW | {"spec": "ring"}}),
    ],
)
def test_an_overload_is_a_warning_and_a_key(call):
    with pytest.warns(SomchipWarning) as caught:
        bus = call().summary()["bus"]
    assert sum("overloaded" in str(warning.message) for warning in caught) == 1
    assert bus.keys() == {"events", "dropped", "longest_wait_ms", "overloaded"}
    assert bus["overloaded"]
    assert bus["events"] > 1000


def test_events_are_counted_exactly_where_every_row_is_certain():
    settings = {"lateral.excitation.weight": 0, "lateral.inhibition.weight": 0}
    run = somchip.train(steps=7, calibrate=False, settings=settings)
    assert run.summary()["bus"] == {
        "events": 7 * 5 * 10 * 20,  # steps, cycles, inputs, and the synapses that each reaches
        "dropped": 0,
        "longest_wait_ms": 0,
        "overloaded": False,
    }


@pytest.mark.parametrize(
    "line", ["classify iris --folds 2 --shape 4x4", "study ring --chips 1 --jobs 1", "train ring"]
)
def test_it_is_printed_reported_and_stored(tmp_path, line):
    ((key, rate),) = (SLOWER if "iris" in line else SLOW).items()
    slow = ("--steps", 100, "--no-calibrate", "--set", f"{key}={rate}")
    done = command(*line.split(), *slow, "--out", "out", cwd=tmp_path)
    (record,) = (path for path in tmp_path.glob("out/*.json") if path.stem != "plan")
    assert json.loads(record.read_text())["bus"]["overloaded"]
    for text in (done.stdout, done.stderr, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "overloaded" in text
    if line == "train ring":
        assert (
            somchip.load_run(record.parent).summary()["bus"]
            == json.loads(record.read_text())["bus"]
        )
