"""Fabrication: draws the frozen mismatch and the dead circuits of one chip.

These are the true values. Only a simulating backend may see them; calibration and the compiler may
not.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from somchip.hwmodel import draws, portable
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board, Layout, MismatchSource
from somchip.hwmodel.records import Bools, Floats


@dataclass(frozen=True, eq=False)
class Die:
    """One fabricated chip: log-normal factors of mean 1, with the neuron as the first axis.

    The second axis is the slot for `weight` and `dead_synapses`, the plastic slot for `a` and
    `b`, the excitatory slot for `depression` and `tau_recovery`, the synapse class for
    `tau_synapse`, and the entry of `Wiring.weights` for `wired`.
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
    adaptation: Floats
    tau_adaptation: Floats
    depression: Floats
    tau_recovery: Floats
    drift: Floats


def _varying(layout: Layout) -> dict[str, tuple[int, MismatchSource, tuple[int, ...]]]:
    """Return, for each factor of a `Die`, its number, its source of mismatch and its columns.

    The number keys the factor's random draws, so it must never change.
    """
    nominal = Biases()
    return {
        "tau_m": (0, "tau_m", ()),
        "threshold": (1, "threshold", ()),
        "refractory": (2, "refractory", ()),
        "tau_calcium": (3, "tau_calcium", ()),
        "calcium_jump": (4, "calcium_jump", ()),
        "tau_synapse": (5, "tau_synapse", (len(nominal.filters),)),
        "weight": (6, "weight", (layout.slots,)),
        "a": (7, "jump", (layout.plastic,)),
        "b": (8, "jump", (layout.plastic,)),
        "wired": (9, "weight", (len(nominal.wiring.weights),)),
        # 10 and 11 draw the dead circuits.
        "adaptation": (12, "adaptation", ()),
        "tau_adaptation": (13, "tau_adaptation", ()),
        "depression": (14, "depression", (layout.excitatory,)),
        "tau_recovery": (15, "tau_recovery", (layout.excitatory,)),
        "drift": (16, "drift", ()),
    }


@lru_cache(maxsize=128)
def fabricate(board: Board, instance: int, chip: int) -> Die:
    """Return the mismatch of chip number `chip` on one instance of a board.

    Instance 0 of a twin takes its measured factors instead of drawn ones.
    """
    layout, varying = board.layout, _varying(board.layout)
    die_key = draws.key(draws.Stream.MISMATCH, board.mismatch.lot, instance, chip)

    measured = _measured(board, chip) if instance == 0 else {}

    def keys(parameter: int, *columns: int) -> draws.Keys:
        shape = (layout.neurons, *columns)
        return draws.fold(die_key, parameter, np.arange(math.prod(shape)).reshape(shape))

    def dead(
        parameter: int, listed: tuple[tuple[int, ...], ...], source: str, *columns: int
    ) -> Bools:
        mask = draws.uniform(keys(parameter, *columns)) < board.dead.share
        if measured:
            mask = (measured.get(source, np.ones(mask.shape)) == 0).reshape(mask.shape)
        for circuit in listed:
            mask[circuit[1:]] |= circuit[0] == chip
        mask.setflags(write=False)
        return mask

    # All factors in one array, since numpy's calls cost more than its arithmetic at this size.
    parts = [keys(parameter, *columns) for parameter, _, columns in varying.values()]
    sizes = [part.size for part in parts]
    cv = np.array([board.mismatch.spread(source) for _, source, _ in varying.values()])
    variance = portable.log(1 + cv * cv).repeat(sizes)
    deviates = draws.normal(np.concatenate(parts, axis=None))
    values = portable.exp(np.sqrt(variance) * deviates - variance / 2)
    values.setflags(write=False)
    factors = zip(varying, np.split(values, np.cumsum(sizes)[:-1]), parts, strict=True)
    found = {name: flat.reshape(part.shape) for name, flat, part in factors}
    for name, (_, source, _) in varying.items() if measured else ():
        own = measured.get(name, np.ones(found[name].shape)).reshape(found[name].shape)
        scale = board.mismatch.scale * (board.mismatch.only in (None, source))
        found[name] = portable.power(np.where(own > 0, own, 1), scale)
        found[name].setflags(write=False)
    return Die(
        **found,
        dead_neurons=dead(10, board.dead.neurons, "threshold"),
        dead_synapses=dead(11, board.dead.synapses, "weight", layout.slots),
    )


def _measured(board: Board, chip: int) -> dict[str, Floats]:
    """Return a twin's measured factors for one chip, by their names in `Die`, if it has any."""
    rows = slice(chip * board.layout.neurons, (chip + 1) * board.layout.neurons)
    sources = board.measured.sources if board.measured else {}
    found = {name: each.values[rows] for name, each in sources.items() if each.values[rows].size}
    if "jump" in found:
        found["a"], found["b"] = np.hsplit(found.pop("jump"), 2)
    return found
