"""Quantise CUBA layers for Lava's fixed-point LIF and Dense.

Lava checks no range, so this module does. It also holds a copy of Lava's integer arithmetic, with
which an export is tried without starting Lava.

*CUBA* neurons are current-based leaky integrate-and-fire neurons.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from somchip.exporters.cuba import CubaLayer, CubaNetwork, exact_decay
from somchip.exporters.cuba_map import cuba_map
from somchip.exporters.lava.script import ScriptData, map_data
from somchip.exporters.probes import map_probes
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import SILENT, find_winners
from somchip.tasks.map.spec import Grid

_DECAY_BITS, _INPUT_SHIFT = 12, 6
_WHOLE = 1 << _DECAY_BITS
_MOST_WEIGHT, _MOST_BIAS, _MOST_EXPONENT = 255, 4095, 7
_MOST_INPUT, _MOST_THRESHOLD, _MOST_STATE = 2**15 - 1, 2**17 - 1, 2**23 - 1
#: With fewer steps than this in a threshold or a map's strongest input weight, rounding decides.
_FEWEST_STEPS = 16
#: The name of a map's Dense, by its sender and sign.
_MAP_DENSE = {(INPUT, 1): "feedforward", (MAP, 1): "excitation", (MAP, -1): "inhibition"}


def lava_decay(tau_ms: float) -> float:
    """Return the nearest `Decay` that Lava's 12 bits hold. It is 0 from 820 ms on."""
    return min(round(exact_decay(tau_ms) * _WHOLE), _WHOLE - 1) / _WHOLE


def map_numbers(run: Run) -> ScriptData:
    """Return the data that the script of a map holds."""
    probes = map_probes(run)
    cuba = cuba_map(run, probes, lambda tau_ms: max(lava_decay(tau_ms), 1 / _WHOLE))
    layer, lost = _layer_numbers(MAP, cuba.layers[MAP], _MAP_DENSE, leading="feedforward")
    return map_data(run, probes, layer, [*cuba.not_carried, _precision(lost)])


def quantised(cuba: CubaNetwork) -> tuple[dict[str, ScriptData], list[str]]:
    """Return each layer's data for a script, and the notes on what is not carried."""
    layers, lost = {}, 0
    for name, layer in cuba.layers.items():
        kinds = {1: "excitation", -1: "inhibition"}
        names = {
            (s, sign): f"{kind} from {s}" for s in layer.weights for sign, kind in kinds.items()
        }
        layers[name], lost_here = _layer_numbers(name, layer, names)
        lost += lost_here
    return layers, [*cuba.not_carried, _precision(lost)]


def _precision(lost: int) -> str:
    """Return the note on 8-bit weights, which says how many were `lost` by rounding to 0."""
    vanished = f", and {counted(lost, 'weak one')} became 0" if lost else ""
    return f"Precision: weights have 8 bits{vanished}."


def _layer_numbers(
    name: str, layer: CubaLayer, names: Mapping[tuple[str, int], str], leading: str | None = None
) -> tuple[ScriptData, int]:
    """Return a layer's data for a script, and the number of its weights that were rounded to 0.

    The data describes one LIF, and a Dense for each sender and sign that has weights.
    """
    parts = {key: sign * np.maximum(sign * layer.weights[s], 0) for (s, sign), key in names.items()}
    weights = {key: each for key, each in parts.items() if each.any()}
    threshold = _threshold(name, layer, weights, leading)
    dense = {key: _dense(threshold * each) for key, each in weights.items()}
    lost = sum(int(np.sum((weights[key] != 0) & (_effective(dense[key]) == 0))) for key in dense)
    bias = layer.bias * (threshold << _INPUT_SHIFT)
    exponents = np.ceil(np.log2(np.maximum(np.abs(bias) / _MOST_BIAS, 1))).astype(int)
    mantissas = np.rint(bias / 2**exponents).astype(int)
    return {
        "size": bias.size,
        # Lava adds 1 to du, and nothing to dv.
        "lif": {
            "du": round(layer.current_decay * _WHOLE) - 1,
            "dv": round(layer.leak * _WHOLE),
            "vth": threshold,
        },
        "bias": {"bias_mant": mantissas.tolist(), "bias_exp": exponents.tolist()}
        if bias.any()
        else {},
        "senders": {key: sender for (sender, _), key in names.items() if key in dense},
        "dense": dense,
    }, lost


def _threshold(name: str, layer: CubaLayer, weights: dict[str, Floats], leading: str | None) -> int:
    """Return the highest threshold at which a step's input fits 16 bits, even if all senders spike.

    The strongest weight of the Dense `leading` fills its mantissa.
    """
    largest = max((np.abs(each).max() for each in weights.values()), default=0)
    needs = (
        layer.reach / _MOST_THRESHOLD,
        _most_input(weights.values()) / _MOST_INPUT,
        largest / (_MOST_WEIGHT << _MOST_EXPONENT),
        np.abs(layer.bias).max() / (_MOST_BIAS << _MOST_EXPONENT >> _INPUT_SHIFT),
    )
    threshold = int(1 / max(needs))
    strongest = weights[leading].max() if leading else 1
    while min(threshold, threshold * strongest) >= _FEWEST_STEPS:
        if leading and (steps := threshold * strongest) > _MOST_WEIGHT:
            threshold = int((_MOST_WEIGHT << int(math.log2(steps / _MOST_WEIGHT))) / strongest)
        if _most_input(_effective(_dense(threshold * w)) for w in weights.values()) <= _MOST_INPUT:
            return threshold
        threshold = int(0.95 * threshold)
    weight = f", and its strongest input weight {threshold * strongest:.2g}" * bool(leading)
    raise SomchipError(
        f"in Lava's 16-bit input, the threshold of '{name}' would be {threshold}{weight}; the "
        f"least is {_FEWEST_STEPS}. Use fewer or weaker connections, or export to nir."
    )


def _most_input(weights: Iterable[Floats | Ints]) -> float:
    """Return the largest input, of either sign, that one neuron can get in one step."""
    sums = np.array([each.sum(axis=1) for each in weights], ndmin=2)
    return float(max(np.maximum(sign * sums, 0).sum(axis=0).max(initial=0) for sign in (1, -1)))


def _dense(weights: Floats) -> dict[str, Any]:
    """Return a Dense's whole-number ``weights`` and its ``weight_exp``, as a dict.

    The exponent is never negative, since that would round the Dense's sums down.
    """
    exponent = math.ceil(math.log2(max(1, np.abs(weights).max() / _MOST_WEIGHT)))
    return {"weight_exp": exponent, "weights": np.rint(weights / 2**exponent).astype(int).tolist()}


def _effective(dense: dict[str, Any]) -> Ints:
    """Return a Dense's weights with the exponent applied."""
    return np.asarray(np.array(dense["weights"]) << dense["weight_exp"])


def _steps(
    layers: Mapping[str, ScriptData], inputs: Iterable[Mapping[str, Bools]], probes: int
) -> Iterator[dict[str, Bools]]:
    """Yield each step's spikes, shape (probes, neurons), from a copy of Lava's arithmetic.

    A current that would wrap around is refused.
    """
    links, biases, states = {}, {}, {}
    for name, layer in layers.items():
        links[name] = [
            (layer["senders"][key], _effective(each).T.astype(float))
            for key, each in layer["dense"].items()
        ]
        biases[name] = np.left_shift(*layer["bias"].values()) if layer["bias"] else 0
        states[name] = np.zeros((2, probes, layer["size"]), np.int64)
    sent: dict[str, Bools] = {}
    for given in inputs:
        spikes = {}
        for name, (current, voltage) in states.items():
            lif = layers[name]["lif"]
            current[:] = _decayed(current, lif["du"] + 1)
            for sender, weights in links[name] if sent else ():
                current += (sent[sender] @ weights).astype(np.int64) << _INPUT_SHIFT
            if (peak := np.abs(current).max()) > _MOST_STATE:
                raise SomchipError(
                    f"a current in '{name}' reaches {peak:,}, and Lava's wraps around at "
                    f"{_MOST_STATE:,}. Use weaker recurrent excitation, or export to nir."
                )
            moved = _decayed(voltage, lif["dv"]) + current + biases[name]
            moved = np.clip(moved, -_MOST_STATE, _MOST_STATE)
            spikes[name] = moved > lif["vth"] << _INPUT_SHIFT
            voltage[:] = np.where(spikes[name], 0, moved)
        yield spikes
        sent = {**given, **spikes}


def _decayed(state: Ints, decay: int) -> Ints:
    """Return a state after one step of Lava's decay, which rounds towards zero."""
    return np.asarray(np.sign(state) * (np.abs(state) * (_WHOLE - decay) >> _DECAY_BITS))


def simulate(numbers: ScriptData, latencies: Ints, steps: int) -> Ints:
    """Return the first step in which each neuron of a map spikes, shape (patterns, neurons).

    It is `SILENT` for a neuron that does not spike.
    """
    inputs = ({INPUT: latencies == step} for step in range(steps))
    firsts = np.full((len(latencies), numbers["size"]), SILENT)
    for step, spikes in enumerate(_steps({MAP: numbers}, inputs, len(latencies))):
        firsts[spikes[MAP] & (firsts == SILENT)] = step
    return firsts


def simulated_winners(numbers: ScriptData, grid: Grid) -> Ints:
    """Return the winner of each test input, or `SILENT` if no neuron fires in time.

    The simulation runs for twice as long as that needs, to check the current's range.
    """
    firsts = simulate(numbers, np.array(numbers["test_latencies"]), 2 * numbers["steps"])
    return find_winners(grid, np.where(firsts <= numbers["steps"], firsts, SILENT))


def simulated_spikes(
    layers: Mapping[str, ScriptData], inputs: Mapping[str, Bools], shape: tuple[int, ...]
) -> dict[str, Bools]:
    """Return the spikes that Lava gives, without Lava. All trains are (probes, ticks, members)."""
    probes, ticks = shape
    # As in the script, the first step is left out, since no input has passed a Dense yet.
    given = ({name: t[:, step % ticks] for name, t in inputs.items()} for step in range(ticks + 1))
    steps = list(_steps(layers, given, probes))[1:]
    return {name: np.stack([each[name] for each in steps], axis=1) for name in layers}
