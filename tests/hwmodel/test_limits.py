"""A deployment that the board could not be sent cannot be made."""

from dataclasses import replace

import numpy as np
import pytest
from builders import deploy, rebiased

from somchip import SomchipError, load_board
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import MapperTable

BOARD = load_board("bistable")
HOST = int(addresses.host_address(BOARD, 0))


@pytest.fixture(scope="module")
def good():
    return deploy(board=BOARD, inputs=2, size=2)


def synapse(row, slot):
    return int(addresses.synapse_address(BOARD, row, slot))


def with_rows(deployment, *rows):
    source, target, code = np.array(rows).T
    return replace(deployment, mapper=MapperTable(source, target, code.astype(np.uint8)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"neuron": {"tau_m": "2 s"}}, "neuron.tau_m: 2000 ms is out of range.* 0.1 ms to 1000 ms"),
        ({"excitatory": {"weights": (1, 1001)}}, "excitatory.weights.1: 1001.0 is out of range"),
        ({"excitatory": {"weights": (1, 1, 1)}}, "3 excitatory weights.* takes 2"),
        ({"learning": {"up": (1, 5), "down": (2, 5)}}, "one lower calcium threshold"),
        ({"multiplexer": 6}, "setting 6.* allows 0 to 5"),
        ({"multiplexer": 1}, "switched off the neuron at address 1"),
        ({"wiring": {"to_pool": 1}}, "its neuron 2 takes part, but the deployment does not name"),
    ],
)
def test_biases(good, changes, message):
    with pytest.raises(SomchipError, match=message):
        rebiased(good, **changes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(HOST, synapse(0, 2), 128)], "probability 128 is outside 0 to 127"),
        ([(HOST + 2, synapse(0, 2), 127)], "source .* is not a named neuron or input"),
        ([(HOST, 0, 127)], "target 0 is not a synapse"),
        ([(HOST, synapse(128, 2), 127)], "is not a synapse of a chip in use"),
        ([(HOST, synapse(2, 2), 127)], "neuron that is not named"),
        ([(HOST, synapse(0, 4), 127), (HOST + 1, synapse(0, 4), 127)], "has several sources"),
        ([(HOST, synapse(0, 2), 127)] * 6601, "6,601 events.* passes 6,600 in a tick"),
    ],
)
def test_mapper_rows(good, rows, message):
    with pytest.raises(SomchipError, match=message):
        with_rows(good, *rows)


def test_exactly_full_is_allowed_and_one_more_is_not(good):
    assert len(with_rows(good, *[(HOST, synapse(0, 2), 127)] * 6600).mapper) == 6600
    for key, limit, message in [
        ("mapper.rows", 3, "4 mapper rows; board 'bistable' has 3"),
        ("mapper.chip_event_rate", "30 kHz", "4 events; one chip .* passes 3"),
    ]:
        small = replace(good, board=load_board(BOARD, {key: limit}))
        assert len(with_rows(small, *[(HOST, synapse(0, 2), 127)] * 3).mapper) == 3
        with pytest.raises(SomchipError, match=message):
            with_rows(small, *[(HOST, synapse(0, 2), 127)] * 4)


def test_chips_states_and_names(good):
    for changes, message in [
        ({"biases": good.biases * 2}, "uses 2 chips; board 'bistable' has 1"),
        ({"states": good.states + 2**30 + 1}, "outside 0 to 2"),
        ({"populations": {"v": np.array([0, 0])}}, "named twice"),
        ({"populations": {"v": np.array([128])}}, "address 128 is not a neuron"),
        ({"inputs": {"u": np.array([0])}}, "not a host input line"),
    ]:
        with pytest.raises(SomchipError, match=message):
            replace(good, **changes)
