import csv

import numpy as np
import pytest
from builders import public_data

from somchip import load_board
from somchip.hwmodel import addresses


@pytest.mark.parametrize("shift", [13, 15])
def test_addresses_match_those_of_pyncs(shift):
    board = load_board("quad", {"mapper.shift": shift})
    with public_data("aer/addresses.csv").open() as stream:
        vectors = list(csv.DictReader(stream))
    assert len(vectors) > 30
    for vector in vectors:
        row = int(vector["channel"]) % 4 * 128 + int(vector["neuron"])
        if vector["direction"] == "in":
            address = addresses.synapse_address(board, row, int(vector["synapse"]))
        else:
            address = addresses.neuron_address(board, row)
        assert address == int(vector[f"address_shift{shift}"])


@pytest.mark.parametrize("shift", [13, 15])
def test_addresses_follow_the_documented_bit_fields(shift):
    board = load_board("quad", {"mapper.shift": shift})
    for slot, neuron, synapse in ((0, 0, 0), (0, 1, 31), (1, 100, 4), (3, 127, 17)):
        row, mirrored = 128 * slot + neuron, int(f"{neuron:07b}"[::-1], 2)
        listens = (slot + 4) << shift | mirrored << 5 | synapse
        assert addresses.synapse_address(board, row, synapse) == listens
        assert addresses.neuron_address(board, row) == slot << shift | neuron


def test_one_address_worked_by_hand():
    # Chip 1 listens on channel 5, and neuron 0000110 reversed is 0110000.
    assert addresses.synapse_address(load_board("quad"), 128 + 6, 9) == 0b101_0_0110000_01001


@pytest.mark.parametrize("name", ["chip128", "quad", "rack"])
def test_every_circuit_has_its_own_address(name):
    board = load_board(name)
    row, slot = np.indices((board.chips * 128, 32)).reshape(2, -1)
    synapses = addresses.synapse_address(board, row, slot)
    neurons = addresses.neuron_address(board, row)
    assert np.array_equal(addresses.synapse_position(board, synapses), (row, slot))
    assert np.array_equal(addresses.neuron_row(board, neurons), row)
    bus = np.arange(addresses.host_address(board, 100))
    assert np.array_equal(bus[addresses.is_synapse(board, bus, board.chips)], np.sort(synapses))
    assert np.array_equal(bus[addresses.is_neuron(board, bus, board.chips)], np.unique(neurons))
