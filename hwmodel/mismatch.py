"""Fabrication: the frozen mismatch and the dead circuits of one chip.

This is the truth that only a simulating backend may see.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from somchip.hwmodel import draws, portable
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board, Source
from somchip.hwmodel.records import Bools, Floats


@dataclass(frozen=True, eq=False)
class Die:
    """One fabricated chip: log-normal factors of mean 1, with the neuron as the first axis.

    The second axis is the slot for `weight` and `dead_synapses`, the plastic slot for `a` and
    `b`, the synapse class for `tau_synapse`, and the entry of `Wiring.weights` for `wired`.
    """

    tau_m: Floats
    threshold: Floats
    refractory: Floats
    tau_calcium: Floats
    calcium_jump: Floats
    tau_synapse: Floats
    weight: Floats
    a: Floats
    b: Floats
    wired: Floats
    dead_neurons: Bools
    dead_synapses: Bools


@lru_cache(maxsize=128)
def fabricate(board: Board, instance: int, chip: int) -> Die:
    """The chip in one slot of one instance of a board."""
    layout, spreads = board.layout, board.mismatch

    def keys(parameter: int, *columns: int) -> draws.Keys:
        shape = (layout.neurons, *columns)
        circuits = np.arange(math.prod(shape)).reshape(shape)
        return draws.key(draws.Stream.MISMATCH, spreads.lot, instance, chip, parameter, circuits)

    def factors(parameter: int, source: Source, *columns: int) -> Floats:
        cv = spreads.spread(source)
        variance = portable.log(1 + cv * cv)
        deviates = draws.normal(keys(parameter, *columns))
        values = portable.exp(np.sqrt(variance) * deviates - variance / 2)
        values.setflags(write=False)
        return values

    def dead(parameter: int, listed: tuple[tuple[int, ...], ...], *columns: int) -> Bools:
        mask = draws.uniform(keys(parameter, *columns)) < board.dead.share
        for circuit in listed:
            mask[circuit[1:]] |= circuit[0] == chip
        mask.setflags(write=False)
        return mask

    nominal = Biases()
    return Die(
        tau_m=factors(0, "tau_m"),
        threshold=factors(1, "threshold"),
        refractory=factors(2, "refractory"),
        tau_calcium=factors(3, "tau_calcium"),
        calcium_jump=factors(4, "calcium_jump"),
        tau_synapse=factors(5, "tau_synapse", len(nominal.filters)),
        weight=factors(6, "weight", layout.slots),
        a=factors(7, "jump", layout.plastic),
        b=factors(8, "jump", layout.plastic),
        wired=factors(9, "weight", len(nominal.wiring.weights)),
        dead_neurons=dead(10, board.dead.neurons),
        dead_synapses=dead(11, board.dead.synapses, layout.slots),
    )
