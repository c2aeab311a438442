"""Networks with adaptation and depression: what they compile to, and what is refused."""

import json
from dataclasses import replace

import numpy as np
import pytest
from builders import ROOT, deploy, network, rebiased
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import somchip
from somchip import Events, SomchipError, open_backend
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import MapperTable, depression_depth_at
from somchip.hwmodel.mismatch import fabricate
from somchip.mapping.audit import AuditError, audit

LINEAR = {"kind": "excitatory", "weight": 1, "tau": "1 ms"}
TIRING = LINEAR | {"depression": 0.5}


@pytest.mark.parametrize(("shared", "left"), [(False, 1), (True, 1 - 0.5 * np.exp(-0.1))])
def test_inputs_depress_one_another_only_if_they_are_shared(shared, left):
    deployment = deploy(TIRING | {"shared": shared}, inputs=5, tau_m="1 ms")
    for other, expected in ((0, 1 - 0.5 * np.exp(-0.1)), (1, left), (4, left)):
        events = deployment.events("u", [0, 200], [0, other])
        voltage = open_backend(deployment).run(events, 400, record=["voltage"]).traces["voltage"]
        assert voltage[200:].max() / voltage[:200].max() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("inputs", "others", "multiplexer"),
    [(2, [], 0), (3, [], 1), (64, [], 5), (1, [LINEAR], 0), (2, [LINEAR], 1), (4, [TIRING], 2)],
)
def test_rows_are_merged_no_further_than_the_synapses_need(inputs, others, multiplexer):
    deployment = deploy(TIRING, *others, inputs=inputs, size=2)
    targets = deployment.mapper.target[
        depression_depth_at(deployment, deployment.mapper.target) > 0
    ]
    assert deployment.biases[0].multiplexer == multiplexer
    assert np.unique(targets).size == targets.size == 2 * inputs * (1 + others.count(TIRING))


@pytest.mark.parametrize(
    ("projections", "shape", "message"),
    [
        ([TIRING], {"inputs": 65}, "32 rows merged, 3 excitatory slots .* 'shared: true'"),
        ([TIRING], {"inputs": 3, "size": 65}, "65 neurons need 2 chips.* 'shared: true'"),
        ([TIRING | {"connect": [[1, 0.5]]}], {"size": 2}, "2 different weights"),
        ([TIRING, TIRING | {"weight": 2}, LINEAR], {}, "1 for connections that do not depress"),
        ([TIRING, LINEAR], {"size": 2, "injection": [0, 0.1]}, "an injection for each neuron"),
        ([TIRING | {"kind": "inhibitory"}], {}, "only excitatory projections have this"),
        ([TIRING | {"depression": 1.5}], {}, "depression"),
    ],
)
def test_what_would_change_the_depression_is_refused(projections, shape, message):
    with pytest.raises(SomchipError, match=message):
        deploy(*projections, board="chip128", **shape)


def test_populations_share_a_chip_while_its_slots_last():
    def chips(*weights, board="ideal"):
        projections = [TIRING | {"from": "u", "to": f"p{w}", "weight": w} for w in weights]
        populations = {f"p{w}": {"size": 3} for w in weights}
        wanted = somchip.Network(inputs={"u": 1}, populations=populations, projections=projections)
        return somchip.compile(wanted, board=board).deployment.chips

    assert (chips(1, 2), chips(1, 2, 3)) == (1, 2)
    with pytest.raises(SomchipError, match=r"on one chip 3 excitatory slots .* needs 2 chips"):
        chips(1, 2, 3, board="chip128")


def test_a_depressing_projection_stays_off_the_wires():
    itself = {"from": "v", "connect": "one-to-one"}
    assert somchip.compile(network(LINEAR | itself, size=124)).wired
    assert not somchip.compile(network(TIRING | itself, size=124)).wired


def test_a_profile_picks_live_synapses_and_adds_no_row():
    dead = {"dead.synapses": [[0, 1, 2], [0, 3, 3]]}
    profile = somchip.calibrate(board="chip128", chip=3, settings=dead)
    wanted = network(TIRING, inputs=3, size=20)
    compiled = somchip.compile(wanted, settings=dead, profile=profile)
    table, board = compiled.deployment.mapper, compiled.deployment.board
    at, die = addresses.synapse_position(board, table.target), fabricate(board, 3, 0)
    assert table.target.size == 60
    assert not die.dead_synapses[at].any()
    assert compiled.max_weight_error > 0.1  # which rows would have evened out


def test_adaptation_is_rescaled_with_the_threshold():
    def neuron(scale):
        return {"size": 1, "threshold": scale, "injection": 2 * scale, "adaptation": 0.3 * scale}

    wanted = somchip.Network(populations={"v": neuron(1), "w": neuron(2)})
    deployment = somchip.compile(wanted, board="ideal").deployment
    ticks, _ = deployment.spikes("w", open_backend(deployment).run(Events(), 2000).spikes)
    assert deployment.chips == 1
    assert np.diff(ticks)[-1] > 2 * np.diff(ticks)[0]


def test_the_audit_sees_sharing_repeats_and_lost_depression():
    wanted, own = network(TIRING, inputs=2), deploy(TIRING, inputs=2)
    table, slots = own.mapper, own.biases[0].excitatory
    doubled = MapperTable(
        *(np.repeat(c, 2) for c in (table.source, table.target, table.probability))
    )
    halved = rebiased(own, excitatory=slots.replace(weights=(0.5, 0.5)))
    for wrong, message in (
        (deploy(TIRING | {"shared": True}, inputs=2), "share a depressing synapse"),
        (replace(halved, mapper=doubled), "not one certain row"),
        (rebiased(own, excitatory=slots.replace(depression=())), "should not exist"),
        (rebiased(own, neuron=own.biases[0].neuron.replace(adaptation=1)), "adaptation"),
    ):
        with pytest.raises(AuditError, match=message):
            audit(wanted, wrong)


@settings(max_examples=25)
@given(st.data())
def test_any_depressing_network_that_fits_passes_the_audit(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    populations = {n: {"size": pick(1, 5, 40), "threshold": pick(1, 0.3)} for n in "vw"}
    projections = [
        {"from": pick("u", "v"), "to": pick("v", "w"), "connect": pick("all", 0.2)}
        | pick(LINEAR, TIRING, TIRING | {"weight": 3}, TIRING | {"shared": True})
        for _ in range(pick(1, 2, 4))
    ]
    wanted = somchip.Network(inputs={"u": 3}, populations=populations, projections=projections)
    try:
        deployment = somchip.compile(wanted, board="rack").deployment
    except SomchipError as error:
        assume("synapse of its own" not in str(error))
        raise
    audit(wanted, deployment)


def test_a_stored_deployment_keeps_both(tmp_path):
    stored = ROOT / "tests" / "fixtures" / "format-2-tiring"
    record = json.loads((stored / "outcome.json").read_text())
    somchip.compile(stored / "network.yaml", board="chip128", out=tmp_path / "again.npz")
    assert json.loads(np.load(tmp_path / "again.npz")["header"].tobytes())["format"] == 2
    for path in (stored / "deployment.npz", tmp_path / "again.npz"):
        outcome = somchip.run(path, input=stored / "input.csv", duration="60 ms", chip=7)
        assert {key: outcome.summary()[key] for key in record} == record
