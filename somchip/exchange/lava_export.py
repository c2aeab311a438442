"""A trained map as the integers of Lava's fixed-point LIF and Dense, which check no range."""

import math
from collections.abc import Mapping
from importlib.resources import files
from pprint import pformat
from typing import Any

import numpy as np

from somchip.exchange.cuba_map import cuba_taus_ms, fit_cuba_map, left_behind
from somchip.exchange.estimated_map import estimate_map
from somchip.exchange.probes import map_probes
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.responses import share
from somchip.hwmodel.units import TICK_MS
from somchip.som.run import Run
from somchip.som.scores import SILENT, find_winners
from somchip.som.spec import Grid

FORMAT = 1

_DECAY_BITS, _INPUT_SHIFT = 12, 6
_MOST_WEIGHT, _MOST_EXPONENT = 255, 7
_MOST_INPUT, _MOST_THRESHOLD, _MOST_STATE = 2**15 - 1, 2**17 - 1, 2**23 - 1
#: With fewer steps than this in the strongest input weight, rounding decides the winners.
_FEWEST_STEPS = 16
_PLACEHOLDER = "MAP: dict[str, Any] = {}"


def map_numbers(run: Run) -> dict[str, Any]:
    """All that the script needs, as plain lists and numbers."""
    estimated, (latencies, winners, ticks) = estimate_map(run), map_probes(run)
    whole = 1 << _DECAY_BITS
    decays = np.clip(np.rint(share(cuba_taus_ms(run.spec)) * whole), 1, whole - 1)
    current, voltage = ((1 - decay / whole) ** np.arange(ticks) for decay in decays)
    per_charge = float(np.prod(decays / whole)) / TICK_MS
    cuba = fit_cuba_map(estimated, latencies, per_charge * np.convolve(current, voltage)[:ticks])
    weights = {
        "feedforward": per_charge * cuba.feedforward,
        "excitation": per_charge * np.maximum(cuba.lateral, 0),
        "inhibition": per_charge * np.minimum(cuba.lateral, 0),
    }
    threshold = _threshold(weights)
    dense = {name: _dense(threshold * each) for name, each in weights.items() if each.any()}
    notes = left_behind(run, estimated)
    lost = sum(np.sum((weights[name] != 0) & (_effective(dense[name]) == 0)) for name in dense)
    vanished = f", and {counted(lost, 'weak one')} became 0" if lost else ""
    notes.append(f"Precision: weights have 8 bits{vanished}.")
    return {
        "format": FORMAT,
        "name": run.spec.name,
        "digest": run.digest,
        "not_carried": notes,
        "shape": list(run.spec.map.shape),
        "wrap": run.spec.map.wrap,
        "steps": ticks,
        # Lava adds 1 to du, and nothing to dv.
        "lif": {"du": int(decays[0]) - 1, "dv": int(decays[1]), "vth": threshold},
        "test_winners": winners.tolist(),
        "test_latencies": latencies.tolist(),
        "dense": dense,
    }


def _threshold(weights: dict[str, Floats]) -> int:
    """The highest that leaves a step's input in 16 bits, even if every sender spikes in it."""
    largest = max(np.abs(each).max() for each in weights.values())
    highest = min(_MOST_INPUT / _most_input(weights), (_MOST_WEIGHT << _MOST_EXPONENT) / largest)
    threshold, strongest = int(min(highest, _MOST_THRESHOLD)), weights["feedforward"].max()
    while min(threshold, threshold * strongest) >= _FEWEST_STEPS:
        if (steps := threshold * strongest) > _MOST_WEIGHT:  # then fill the mantissa exactly
            threshold = int((_MOST_WEIGHT << int(math.log2(steps / _MOST_WEIGHT))) / strongest)
        rounded = {name: _effective(_dense(threshold * each)) for name, each in weights.items()}
        if _most_input(rounded) <= _MOST_INPUT:
            return threshold
        threshold = int(0.95 * threshold)
    raise SomchipError(
        f"in Lava's 16-bit input, this map's strongest input weight would be "
        f"{threshold * strongest:.2g} and its threshold {threshold}; both must be {_FEWEST_STEPS} "
        "or more. Train a smaller map, or export to nir."
    )


def _most_input(weights: Mapping[str, Floats | Ints]) -> float:
    rising = weights["feedforward"].sum(axis=1) + weights["excitation"].sum(axis=1)
    return float(max(rising.max(), -weights["inhibition"].sum(axis=1).min()))


def _dense(weights: Floats) -> dict[str, Any]:
    """The exponent is never negative, since Lava would shift the sum and so round it down."""
    exponent = math.ceil(math.log2(max(1, np.abs(weights).max() / _MOST_WEIGHT)))
    return {"weight_exp": exponent, "weights": np.rint(weights / 2**exponent).astype(int).tolist()}


def _effective(dense: dict[str, Any]) -> Ints:
    return np.asarray(np.array(dense["weights"]) << dense["weight_exp"])


def simulate(numbers: dict[str, Any], latencies: Ints, steps: int) -> Ints:
    """Each neuron's first step with a spike, or `SILENT`, in Lava's arithmetic without Lava.

    All inputs run side by side. A current that would wrap around is refused.
    """
    lif = numbers["lif"]
    weights = {name: _effective(each).T.astype(float) for name, each in numbers["dense"].items()}
    feedforward = weights.pop("feedforward")
    lateral = sum(weights.values())
    current, voltage, arriving = np.zeros((3, len(latencies), feedforward.shape[1]), np.int64)
    firsts = np.full(voltage.shape, SILENT)
    for step in range(steps):
        current = _decayed(current, lif["du"] + 1) + (arriving << _INPUT_SHIFT)
        if np.abs(current).max() > _MOST_STATE:
            raise SomchipError(
                f"a neuron's current reaches {np.abs(current).max():,}, and Lava's wraps around at "
                f"{_MOST_STATE:,}. Train with weaker lateral excitation, or export to nir."
            )
        voltage = np.clip(_decayed(voltage, lif["dv"]) + current, -_MOST_STATE, _MOST_STATE)
        spikes = voltage > lif["vth"] << _INPUT_SHIFT
        voltage[spikes] = 0
        firsts[spikes & (firsts == SILENT)] = step
        arriving = ((latencies == step) @ feedforward + spikes @ lateral).astype(np.int64)
    return firsts


def _decayed(state: Ints, decay: int) -> Ints:
    return np.asarray(
        np.sign(state) * (np.abs(state) * ((1 << _DECAY_BITS) - decay) >> _DECAY_BITS)
    )


def simulated_winners(numbers: dict[str, Any], grid: Grid) -> Ints:
    """The winners of the test inputs. They run on past the winner, to check the current's range."""
    firsts = simulate(numbers, np.array(numbers["test_latencies"]), 2 * numbers["steps"])
    return find_winners(grid, np.where(firsts < numbers["steps"], firsts, SILENT))


def script(numbers: dict[str, Any]) -> str:
    """The text of a Python file that holds the map and runs by itself."""
    template = files(__package__).joinpath("lava_script.py").read_text(encoding="utf-8")
    literal = pformat(numbers, width=100, compact=True, sort_dicts=False)
    return template.replace(_PLACEHOLDER, _PLACEHOLDER.removesuffix("{}") + literal)
