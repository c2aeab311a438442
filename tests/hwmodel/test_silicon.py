"""The board that has only what the chip has."""

from dataclasses import replace

import numpy as np
import pytest
from builders import deploy, network, rebiased

import somchip
from somchip import SomchipError, load_board
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases, Neuron
from somchip.hwmodel.deployment import MapperTable
from somchip.io.catalog import bundled, smallest_board
from somchip.tasks.request import Request

SILICON = load_board("silicon")


@pytest.fixture(scope="module")
def full():
    return deploy(board=SILICON, size=128, floor=0)


def with_rows(deployment, neuron, slot, copies=1):
    target = addresses.synapse_address(deployment.board, [neuron] * copies, slot)
    code = np.full(copies, 127, np.uint8)
    return replace(deployment, mapper=MapperTable(deployment.lines.repeat(copies), target, code))


def test_its_figures():
    mapper = SILICON.mapper
    assert (SILICON.chips, SILICON.mismatch.scale, SILICON.plasticity.binary) == (4, 1, True)
    assert (mapper.queue, mapper.look_ups_per_tick) == (4096, 125)
    assert (mapper.events_per_tick, mapper.chip_events_per_tick) == (6600, 500)
    assert load_board("rack").mapper.look_ups_per_tick == 16 * 125
    assert load_board("quad", {"mapper.event_rate": "1 MHz"}).mapper.look_ups_per_tick == 125


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"neuron": {}}, "neuron.floor: the floor is -2.*'silicon' has no bias.*Leave the floor"),
        ({"neuron": {"reset": 0.5, "floor": 0}}, "neuron.reset: the reset is 0.5.*at most 0"),
        ({"neuron": {"floor": 0, "noise": 0.1}}, "neuron.noise: .*no bias for noise"),
        ({"plastic": {"tau": "5 ms", "rise": "2 ms"}}, "plastic.rise: .*a fifth of tau, here 1 ms"),
        ({"wiring": {"neighbours": (0, 1, 1, 1)}}, "wiring.neighbours: .*half of it, 0.5"),
        ({"learning": {"drift": "0.09 /s"}}, "learning.drift: .*allows 0.1 /s to"),
        ({"learning": {"up": (1, 5), "down": (2, 5)}}, "one lower calcium threshold"),
    ],
)
def test_a_bias_that_the_chip_lacks_is_refused_by_name_and_only_there(full, changes, message):
    with pytest.raises(SomchipError, match=message):
        rebiased(full, **changes)
    assert rebiased(replace(full, board=load_board("quad")), **changes).chips == 1


@pytest.mark.parametrize(
    ("wiring", "neuron", "slot", "other"),
    [
        ({"neighbours": (0, 2, 1, 0.5)}, 7, 2, 0),
        ({"from_pool": 1}, 7, 1, 3),
        ({"to_pool": 1}, 125, 3, 4),
    ],
)
def test_wires_and_slots_share_no_filter(full, wiring, neuron, slot, other):
    wired = rebiased(full, wiring=wiring)
    assert len(with_rows(wired, neuron, other).mapper) == 1
    with pytest.raises(SomchipError, match=f"neuron {neuron} of chip 0 has both.*wired: false"):
        with_rows(wired, neuron, slot)


def test_a_floor_that_was_left_alone_goes_to_the_reset_and_another_is_refused():
    for neuron in ({}, {"reset": -1}, {"threshold": 3}, {"threshold": 20}, {"reset": -5}):
        loaded = Request(network(**neuron), SILICON).describe()[0].network()
        population = loaded.populations["v"]
        assert population.on(SILICON).floor == population.reset
        assert population.on(load_board("quad")) == population
    assert Biases(neuron=Neuron(reset=-1)).on(SILICON).neuron.floor == -1
    with pytest.raises(SomchipError, match="key 'populations.v.floor': the floor is -1.5"):
        somchip.compile(network(floor=-1.5), board=SILICON)


def test_one_spike_may_take_longer_than_a_tick(full):
    assert len(with_rows(full, 0, 2, copies=7000).mapper) == 7000


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mapper.queue", 0, "greater than or equal to 1"),
        ("mapper.queue", 2**20 + 1, "less than or equal to 1048576"),
        ("mapper.look_up", "101 us", "takes 0.101 ms; the limit is one tick"),
        ("mapper.chip_event_rate", "9 kHz", "would never move. Use 10 kHz or more"),
        ("mapper.event_rate", "0 Hz", "would never move"),
    ],
)
def test_a_bus_that_could_not_work_is_refused(key, value, message):
    with pytest.raises(SomchipError, match=f"key '{key}'.*{message}"):
        load_board("silicon", {key: value})


def test_other_boards_store_none_of_its_keys_and_are_offered_in_its_place():
    for name in set(bundled("board")) - {"silicon", "lab"}:
        stored = load_board(name).model_dump_json()
        assert not any(key in stored for key in ("queue", "look_up", "extras"))
    assert "silicon" not in {smallest_board(chips) for chips in (1, 2, 4, 5)}
    assert load_board(SILICON) == SILICON
