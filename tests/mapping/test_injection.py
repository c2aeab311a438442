"""An injection for each neuron."""

from dataclasses import replace

import numpy as np
import pytest

import somchip
from somchip.mapping.audit import AuditError, audit

WANTED = np.linspace(-0.3, 0.7, 6)


def network(injection=WANTED, **more):
    return somchip.Network(populations={"v": {"size": 6, "injection": injection}, **more})


def resting(deployment, name="v", **options):
    with somchip.open_backend(deployment, **options) as device:
        voltage = device.run(somchip.Events(), 6000, record=["voltage"], every=37).traces["voltage"]
    members = np.searchsorted(deployment.neurons, deployment.populations[name])
    return voltage[40:].mean(axis=0)[members]


@pytest.mark.parametrize(("board", "lowest"), [("ideal", -0.3), ("silicon", 0)])
def test_each_neuron_rests_at_its_own_injection(board, lowest):
    compiled = somchip.compile(network(), board=board, settings={"mismatch.scale": 0})
    assert resting(compiled.deployment) == pytest.approx(np.maximum(WANTED, lowest), abs=0.005)


def test_a_profile_evens_out_the_rates_of_driven_neurons():
    driven, errors = network(np.linspace(1.2, 3, 6)), []
    ideal = somchip.compile(driven, board="ideal").deployment

    def counts(deployment, chip):
        spikes = somchip.run(deployment, duration="1 s", chip=chip).recording.spikes
        return np.bincount(deployment.spikes("v", spikes)[1], minlength=6)

    for profile in (None, somchip.calibrate(chip=0)):
        found = counts(somchip.compile(driven, profile=profile).deployment, 0)
        errors.append(np.abs(found / counts(ideal, 0) - 1).mean())
    assert errors[1] < errors[0] / 2


def test_populations_that_differ_only_in_such_lists_share_a_chip():
    deployment = somchip.compile(
        network(w={"size": 2, "injection": [0.2, 0.4]}), settings={"mismatch.scale": 0}
    ).deployment
    assert deployment.chips == 1
    assert resting(deployment, "w") == pytest.approx([0.2, 0.4], abs=0.005)


def test_the_audit_notices_other_trim():
    deployment = somchip.compile(network(WANTED[::-1])).deployment
    with pytest.raises(AuditError, match="another injection"):
        audit(network(), deployment)
    with pytest.raises(AuditError, match="another injection"):
        audit(network(WANTED[::-1]), replace(deployment, mapper=deployment.mapper.select([])))


def test_a_list_of_another_length_or_out_of_range_is_refused():
    with pytest.raises(somchip.SomchipError, match="2 values for 6 neurons"):
        network([1, 2])
    with pytest.raises(somchip.SomchipError, match=r"v.injection\[5\].*out of range"):
        somchip.compile(network([0, 0, 0, 0, 0, 1e6]))
