"""Fabrication: draws the frozen mismatch and the dead circuits of one chip.

These are the true values. Only a simulating backend may see them; calibration and the compiler may
not.

An *instance* is one fabricated board, and its number decides all draws. A *slot* is the place of a
synapse on its neuron. `a` and `b` are the learning rule's upward and downward jumps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from somchip.hwmodel import draws, portable
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import OUTLIER_SLOWNESS, Board, Layout, MismatchSource
from somchip.hwmodel.records import Bools, Floats


@dataclass(frozen=True, eq=False)
class Die:
    """One fabricated chip: log-normal factors of mean 1, with the neuron as the first axis.

    The second axis is the slot for `weight` and `dead_synapses`, the plastic slot for `a` and
    `b`, the excitatory slot for `depression` and `tau_recovery`, the synapse class for
    `tau_synapse`, and the entry of `Wiring.weights` for `wired`. The factors include the chip's
    own offsets, the outliers and the board's warming.

    `true_levels` applies the fields from `injection` on. Of those, `theta_v` and `theta_state`
    are offsets of mean 0. `windows` has the low and the high end of the up window, and then of
    the down window. `low` and `theta_state` have a column for each plastic slot.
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
    injection: Floats
    leak: Floats
    windows: Floats
    low: Floats
    theta_v: Floats
    theta_state: Floats


@dataclass(frozen=True, eq=False)
class TrueLevels:
    """The values of one chip's circuits that are not simply a bias times a factor of its `Die`.

    The first axis is the row.

    Attributes:
        injection: The steady current in the neuron's equation, with the pool's own if it has one.
        leak: In Hz.
        noise: The membrane's standard deviation, from the bias and the conditions together.
        up_window: The low and the high calcium threshold, shape (rows, 2), like `down_window`.
        theta_state: Per plastic slot, like `low`, the low efficacy as a share of the high one.
        drift: In Hz. Merged rows drift at the rate of the neuron that they feed.
    """

    injection: Floats
    leak: Floats
    noise: float
    theta_v: Floats
    up_window: Floats
    down_window: Floats
    theta_state: Floats
    low: Floats
    drift: Floats


def true_levels(board: Board, biases: Biases, die: Die) -> TrueLevels:
    """Return the currents, noise and comparator levels that some biases give on one chip."""
    layout, neuron, rule = board.layout, biases.neuron, biases.learning
    injection = biases.injections(layout)
    # On the chip the reset is ground, and it takes a current to hold a membrane above that.
    from_ground = injection - neuron.reset * neuron.ohmic
    ambient = board.conditions.noise * neuron.threshold
    windows = die.windows * [*rule.up, *rule.down]
    if board.plasticity.one_lower_threshold:
        windows[:, 2] = windows[:, 0]
    drift = (rule.drift or board.plasticity.default_drift).hz if board.plasticity.binary else 0
    owner = np.arange(layout.neurons) >> biases.multiplexer << biases.multiplexer
    return TrueLevels(
        injection=injection + from_ground * (die.injection - 1),
        leak=neuron.leak.hz * die.leak,
        noise=math.sqrt(neuron.noise * neuron.noise + ambient * ambient),
        theta_v=rule.theta_v + die.theta_v * (neuron.threshold - neuron.reset),
        up_window=windows[:, :2],
        down_window=windows[:, 2:],
        theta_state=np.clip(rule.theta_state + die.theta_state, 0, 1),
        low=np.minimum(biases.plastic.low * die.low, 1),
        drift=drift * die.drift[owner],
    )


#: The factors that are offsets around 0, and not multiples.
_OFFSETS = ("theta_v", "theta_state")
_TIME_CONSTANTS = ("tau_m", "tau_synapse", "tau_calcium", "tau_adaptation", "tau_recovery")
#: The numbers that key the draws of dead neurons, dead synapses, outliers and the chip's offsets.
_DEAD_NEURONS, _DEAD_SYNAPSES, _OUTLIERS, _CHIP = 10, 11, 23, 24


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
        "adaptation": (12, "adaptation", ()),
        "tau_adaptation": (13, "tau_adaptation", ()),
        "depression": (14, "depression", (layout.excitatory,)),
        "tau_recovery": (15, "tau_recovery", (layout.excitatory,)),
        "drift": (16, "drift", ()),
        "injection": (17, "injection", ()),
        "leak": (18, "injection", ()),
        "windows": (19, "window", (4,)),
        "low": (20, "window", (layout.plastic,)),
        "theta_v": (21, "comparator", ()),
        "theta_state": (22, "comparator", (layout.plastic,)),
    }


@lru_cache(maxsize=128)
def fabricate(board: Board, instance: int, chip: int) -> Die:
    """Return the mismatch of chip number `chip` on one instance of a board.

    Instance 0 of a twin takes its measured factors instead of drawn ones.
    """
    layout, mismatch = board.layout, board.mismatch
    die_key = draws.key(draws.Stream.MISMATCH, mismatch.lot, instance, chip)
    measured = _measured(board, chip) if instance == 0 else {}

    def keys(parameter: int, *columns: int) -> draws.Keys:
        """Return a random key for each circuit of one parameter, shape (neurons, *columns)."""
        shape = (layout.neurons, *columns)
        return draws.fold(die_key, parameter, np.arange(math.prod(shape)).reshape(shape))

    def dead(
        parameter: int, listed: tuple[tuple[int, ...], ...], source: str, *columns: int
    ) -> Bools:
        """Return a mask of the dead circuits: those drawn or measured, and those `listed`."""
        mask = draws.uniform(keys(parameter, *columns)) < board.dead.share
        if measured:
            mask = (measured.get(source, np.ones(mask.shape)) == 0).reshape(mask.shape)
        for circuit in listed:
            mask[circuit[1:]] |= circuit[0] == chip
        mask.setflags(write=False)
        return mask

    if measured:
        found = _twin_factors(board, measured)
    else:
        found = _drawn_factors(board, keys)
        for name, factor in _chip_factors(board, draws.fold(die_key, _CHIP)).items():
            found[name] = found[name] * factor
        slow = draws.uniform(keys(_OUTLIERS)) < mismatch.spread("outliers")
        found["tau_m"] = found["tau_m"] * np.where(slow, OUTLIER_SLOWNESS, 1)
    for name in _TIME_CONSTANTS:
        found[name] = found[name] * (1 - board.conditions.warming)
    for values in found.values():
        values.setflags(write=False)
    return Die(
        **found,
        dead_neurons=dead(_DEAD_NEURONS, board.dead.neurons, "threshold"),
        dead_synapses=dead(_DEAD_SYNAPSES, board.dead.synapses, "weight", layout.slots),
    )


def _log_normal(deviates: Floats, variance: Floats) -> Floats:
    """Return factors of mean 1 from standard normal values, given the variance of their log."""
    return portable.exp(np.sqrt(variance) * deviates - variance / 2)


def _exact_factors(layout: Layout) -> dict[str, Floats]:
    """Return the factors of a chip without mismatch, by their names in `Die`."""
    return {
        name: np.full((layout.neurons, *columns), float(name not in _OFFSETS))
        for name, (_, _, columns) in _varying(layout).items()
    }


def _drawn_factors(board: Board, keys: Callable[..., draws.Keys]) -> dict[str, Floats]:
    """Return each circuit's randomly drawn factor, by its name in `Die`.

    `keys` takes a factor's number and its columns, and returns the random keys.
    """
    found = _exact_factors(board.layout)
    drawn = {
        name: (keys(parameter, *columns), spread)
        for name, (parameter, source, columns) in _varying(board.layout).items()
        if (spread := board.mismatch.spread(source))
    }
    if not drawn:
        return found
    # All factors in one array, since numpy's calls cost more than its arithmetic at this size.
    parts, spreads = zip(*drawn.values(), strict=True)
    sizes, cv = [part.size for part in parts], np.array(spreads)
    deviates = draws.normal(np.concatenate(parts, axis=None))
    factors = _log_normal(deviates, portable.log(1 + cv * cv).repeat(sizes))
    for name, spread, size, end in zip(drawn, spreads, sizes, np.cumsum(sizes), strict=True):
        own = slice(end - size, end)
        values = spread * deviates[own] if name in _OFFSETS else factors[own]
        found[name] = values.reshape(found[name].shape)
    return found


def _chip_factors(board: Board, key: draws.Keys) -> dict[str, Floats]:
    """Return the factors that a whole chip's bias generator is off by, by their names in `Die`.

    Each has a value for each column of that field. The result is empty if chips do not vary.
    """
    layout, spread, varying = board.layout, board.mismatch.spread("chip"), _varying(board.layout)
    if not spread:
        return {}
    # Which bias each column has. The inhibitory slots share a weight, and so do the plastic ones.
    biases = {
        **{name: np.arange(1) for name in ("tau_m", "refractory", "tau_calcium", "tau_adaptation")},
        **{name: np.arange(varying[name][2][0]) for name in ("tau_synapse", "wired")},
        "weight": np.arange(layout.slots).clip(layout.inhibitory - 1, layout.fixed),
    }
    variance = portable.log(1 + spread * spread)
    return {
        name: _log_normal(draws.normal(draws.fold(key, varying[name][0], bias)), variance)
        for name, bias in biases.items()
    }


def _twin_factors(board: Board, measured: dict[str, Floats]) -> dict[str, Floats]:
    """Return measured factors under `scale` and `only`. Those not measured are exact."""
    found = _exact_factors(board.layout)
    for name, (_, source, _) in _varying(board.layout).items():
        if name in measured:
            own = measured[name].reshape(found[name].shape)
            own = np.where(own > 0, own, 1)
            scale = board.mismatch.scale * (board.mismatch.only in (None, source))
            found[name] = (own - 1) * scale if name in _OFFSETS else portable.power(own, scale)
    return found


def _measured(board: Board, chip: int) -> dict[str, Floats]:
    """Return a twin's measured factors for one chip, by their names in `Die`.

    The result is empty for a board that is no twin, and for a chip that was not measured.
    """
    rows = slice(chip * board.layout.neurons, (chip + 1) * board.layout.neurons)
    sources = board.measured.sources if board.measured else {}
    found = {name: each.values[rows] for name, each in sources.items() if each.values[rows].size}
    if "jump" in found:
        found["a"], found["b"] = np.hsplit(found.pop("jump"), 2)
    if "comparator" in found:
        found["theta_v"] = found.pop("comparator")
    return found
