from importlib import import_module

import pytest
from pydantic import ValidationError

#: Each model, and the change that takes its learning or its recurrence away.
DISABLED = {
    "delay_clusters": {"learning_rate": 0, "seconds": 10},
    "kohonen": {"learning_rate": 0},
    "neural_field": {"recurrence": 0},
    "pointwise": {"learning_rate": 0, "steps": 100},
    "ruf_schmitt": {"learning_rate": 0, "steps": 100},
    "stdp_som": {"a_plus": 0, "a_minus": 0, "steps": 100},
    "two_rings": {"a_plus": 0, "seconds": 20},
    "willshaw": {"learning_rate": 0},
}


def load(name):
    return import_module(f"somchip.experiments.off_chip.{name}")


def run(name, seed=0, progress=lambda *_: None, **changes):
    model = load(name)
    return model.run(model.Parameters(**model.QUICK | changes), seed, progress)


# One test for both, so that the second run finds the first one's program.
@pytest.mark.parametrize("name", DISABLED)
def test_every_claim_holds_and_none_does_without_the_mechanism(name):
    reports = []
    findings = run(name, progress=lambda *report: reports.append(report))
    assert findings.claims
    assert [claim for claim in findings.claims if not claim.holds] == []
    assert findings.picture.startswith(b"\x89PNG")
    assert findings.choices
    assert all(done <= total for _, done, total in reports)
    assert reports[-1][1] == reports[-1][2]

    control = run(name, **DISABLED[name])
    assert len(control.claims) == len(findings.claims)
    assert [claim for claim in control.claims if claim.holds] == []


def test_willshaws_map_needs_its_lateral_connections():
    assert run("willshaw", lateral=0).claims[0].measured < 0.5


@pytest.mark.parametrize("name", ["kohonen", "pointwise", "willshaw"])
def test_the_seed_decides_the_result(name, monkeypatch):
    monkeypatch.setattr(load(name), "_draw", lambda *_: b"")  # it would take most of the time
    first, again, other = (run(name, seed, steps=20).claims for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", DISABLED)
def test_every_parameter_is_bounded(name):
    parameters = load(name).Parameters
    for key, default in parameters():
        for bad in (-1, 10**9, float("nan")):
            with pytest.raises(ValidationError, match=key):
                parameters(**{key: (bad,) if isinstance(default, tuple) else bad})
