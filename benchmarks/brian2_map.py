"""Maps on mismatched chips, written to run as fast as they can in Brian2's C++ standalone mode.

They get the emulator's mapper table, mismatch, first states and input spikes. Several maps share
one network. docs/explanation/performance.md lists what makes this form fast.
"""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import brian2 as b2
import numpy as np

import somchip
from somchip.hwmodel import addresses
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.mismatch import fabricate

TICK_MS = 0.1
CLASSES = ("inh", "exc", "syn")
LANES = 8
#: A second lateral pathway costs time in every tick, and saves some in every event.
LEAST_FOR_TWO_PATHWAYS = 100
FLAGS = ["-w", "-O3", "-ffast-math", "-march=native", "-std=c++11", "-flto=auto", "-funroll-loops"]
# Brian2's loop reads the process's CPU time in every tick, and needs only the last reading.
NO_CLOCK = """
#include <cstdlib>
#include <ctime>
static const bool keep_clock = *std::getenv("KEEP_CLOCK") == '1';
#define clock() clock_t(keep_clock ? (std::clock)() : 0)
"""
# Without this, g++ must allow for arrays that overlap, and updates one neuron at a time.
IVDEP = "\n#pragma GCC ivdep\n"
START = "std::clock_t started = (std::clock)();"
STOP = "Network::_last_run_time = double((std::clock)() - started) / CLOCKS_PER_SEC;"
# One loop without a branch or a double, which the compiler can turn into vector instructions.
# Differential equations with `unless refractory` would give it both.
FILTER = """
second_{0} += (first_{0} - second_{0}) * fall_{0}
first_{0} -= first_{0} * rise_{0}
"""
MEMBRANE = """
calcium -= calcium * rate_calcium
v += (second_exc + second_syn - second_inh - v) * rate_m * awake(waiting)
v = at_least(v, lowest)
waiting -= 1
"""


@b2.implementation("cpp", "inline float awake(float waiting) { return waiting <= 0; }")
@b2.check_units(waiting=1, result=1)
def awake(waiting):
    return waiting <= 0


@b2.implementation("cpp", "inline float at_least(float x, float low) { return x < low ? low : x; }")
@b2.check_units(x=1, low=1, result=1)
def at_least(x, low):
    return np.maximum(x, low)


class Trial(NamedTuple):
    """An untrained map of one chip, the instance that it runs on, and all its input."""

    deployment: somchip.Deployment
    chip: int
    events: somchip.Events


class Brian2Maps:
    """Builds the executable for some trials of one spec. `run` then executes it."""

    def __init__(self, trials: list[Trial], ticks: int, *, record: bool = False):
        self._folder, self._trials = tempfile.TemporaryDirectory(), trials
        folder = Path(self._folder.name)
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.device.reinit()
        b2.device.activate(build_on_run=False)
        b2.BrianLogger.log_level_error()
        b2.prefs.core.default_float_dtype = np.float32
        b2.defaultclock.dt = TICK_MS * b2.ms

        (biases,) = trials[0].deployment.biases
        inputs, self._neurons = _inputs(trials), _neurons(trials, biases)
        self._plastic = _plastic(trials, biases, inputs, self._neurons)
        lateral = _lateral(trials, self._neurons)
        network = b2.Network(inputs, self._neurons, self._plastic, lateral)
        if record:
            used = np.arange(sum(trial.deployment.neurons.size for trial in trials))
            self._monitor = b2.StateMonitor(self._neurons, "v", record=used, when="end")
            network.add(self._monitor)
        b2.device.insert_code("before_network_run", START)
        b2.device.insert_code("after_network_run", STOP)
        network.run(ticks * TICK_MS * b2.ms, namespace={"awake": awake, "at_least": at_least})
        b2.device.build(directory=str(folder), compile=False, run=False)
        _compile(folder, "-fprofile-generate")
        self.run()
        _compile(folder, "-fprofile-use")

    def run(self, *, keep_clock: bool = False) -> float:
        """The CPU time of the simulation loop alone."""
        # Set in every run, since Brian2 leaves it in this process's environment.
        b2.device.run_environment_variables["KEEP_CLOCK"] = str(int(keep_clock))
        b2.device.run(with_output=False)
        return b2.device._last_run_time

    def spikes(self) -> int:
        """How many there were in the last run."""
        return int(self._neurons.count[:].sum())

    def voltages(self) -> np.ndarray:
        """Those of the last run, shape (ticks, neurons), if they were recorded."""
        return self._monitor.v.T

    def trained(self) -> list[somchip.Deployment]:
        """Each trial's deployment, with the states that it learned in the last run."""
        deployments, learned = [], np.split(self._plastic.level[:], len(self._trials))
        for trial, levels in zip(self._trials, learned, strict=True):
            states = trial.deployment.states.copy()
            states.flat[trial.deployment.named_states] = np.rint(levels * WHOLE)
            deployments.append(replace(trial.deployment, states=states))
        return deployments


def _compile(folder, *flags):
    """Brian2's sources, with the clock left out and the neurons' arrays declared to be apart."""
    (folder / "no_clock.h").write_text(NO_CLOCK)
    (update,) = folder.glob("code_objects/*run_regularly*.cpp")
    if IVDEP not in (source := update.read_text()):
        at = source.index("for(int _idx")
        update.write_text(source[:at] + IVDEP + source[at:])
    sources = sorted(str(file.relative_to(folder)) for file in folder.rglob("*.cpp"))
    command = ["g++", *FLAGS, *flags, "-I.", "-includeno_clock.h", *sources, "-o", "main"]
    subprocess.run(command, cwd=folder, check=True)


def _inputs(trials):
    size = trials[0].deployment.lines.size
    lines = [
        place * size + np.searchsorted(trial.deployment.lines, trial.events.addresses)
        for place, trial in enumerate(trials)
    ]
    times = np.concatenate([trial.events.ticks for trial in trials]) * TICK_MS * b2.ms
    return b2.SpikeGeneratorGroup(len(trials) * size, np.concatenate(lines), times)


def _neurons(trials, biases):
    values = _joined(map(_neuron_values, trials))
    states = [f"{stage}_{name}" for stage in ("first", "second") for name in CLASSES]
    size = -(-values["theta"].size // LANES) * LANES  # the spare neurons get no input
    group = b2.NeuronGroup(
        size,
        _declared(values, "v", "calcium", "waiting", *states) + "\ncount : integer",
        threshold="v >= theta",
        reset=f"v = {biases.neuron.reset}; calcium += calcium_jump; waiting = pause; count += 1",
    )
    step = "".join(map(FILTER.format, CLASSES)) + MEMBRANE
    group.run_regularly(step.replace("lowest", str(biases.neuron.floor)), when="groups")
    group.set_states({name: np.resize(column, size) for name, column in values.items()})
    return group


def _neuron_values(trial):
    deployment, die = trial.deployment, fabricate(trial.deployment.board, trial.chip, 0)
    (biases,), rows = deployment.biases, addresses.neuron_row(deployment.board, deployment.neurons)
    neuron, rule = biases.neuron, biases.learning
    values = {
        "rate_m": _rate(neuron.tau_m.ms * die.tau_m[rows]),
        "rate_calcium": _rate(rule.tau_calcium.ms * die.tau_calcium[rows]),
        "theta": neuron.threshold * die.threshold[rows],
        "calcium_jump": rule.calcium_jump * die.calcium_jump[rows],
        "pause": np.rint(neuron.refractory.ms * die.refractory[rows] / TICK_MS),
    }
    for name, stage, factor in zip(CLASSES, biases.filters, die.tau_synapse[rows].T, strict=True):
        values[f"rise_{name}"] = _rate(stage.rise_ms * factor)
        values[f"fall_{name}"] = _rate(stage.tau.ms * factor)
    return values


def _plastic(trials, biases, inputs, neurons):
    rule, low = biases.learning, biases.plastic.low

    def window(ends):
        return f"calcium_post > {ends[0]} and calcium_post < {ends[1]}"

    return _synapses(
        inputs,
        neurons,
        [_plastic_values(trial, place) for place, trial in enumerate(trials)],
        f"""
        first_syn_post += weight * ({low} + {1 - low} * level)
        up = int(v_post > {rule.theta_v} and {window(rule.up)})
        down = int(v_post <= {rule.theta_v} and {window(rule.down)})
        level = clip(level + up * a - down * b, 0, 1)
        """,
    )


def _plastic_values(trial, place):
    deployment, die = trial.deployment, fabricate(trial.deployment.board, trial.chip, 0)
    (biases,), (placed,) = deployment.biases, deployment.plastic.values()
    row, slot = addresses.synapse_position(deployment.board, placed.address)
    named, weight = deployment.named_states, biases.plastic.weight * die.weight[row, slot]
    return {
        "i": place * deployment.lines.size + placed.pre,
        "j": place * deployment.neurons.size + placed.post,
        "weight": weight * _charge(trial, "syn")[placed.post],
        "a": biases.learning.a * die.a.flat[named],
        "b": biases.learning.b * die.b.flat[named],
        "level": deployment.states.flat[named] / WHOLE,
    }


def _lateral(trials, neurons):
    values = [_lateral_values(trial, place) for place, trial in enumerate(trials)]
    if len(neurons) < LEAST_FOR_TWO_PATHWAYS:
        return _synapses(neurons, neurons, values, "first_inh_post += inh; first_exc_post += exc")
    return [
        _synapses(
            neurons,
            neurons,
            [{key: part[key][part[name] > 0] for key in ("i", "j", name)} for part in values],
            f"first_{name}_post += {name}",
        )
        for name in ("inh", "exc")
    ]


def _lateral_values(trial, place):
    """One synapse for each pair of neurons, with the mean effect of all its mapper rows."""
    deployment, board = trial.deployment, trial.deployment.board
    table = deployment.mapper.select(~addresses.is_plastic(board, deployment.mapper.target))
    row, slot = addresses.synapse_position(board, table.target)
    weight = np.array(deployment.biases[0].slot_weights(board.layout))[slot]
    weight *= fabricate(board, trial.chip, 0).weight[row, slot]
    weight *= table.probability / board.mapper.certain
    rows = addresses.neuron_row(board, deployment.neurons)
    ends = np.searchsorted(deployment.neurons, table.source), np.searchsorted(rows, row)
    pairs, pair = np.unique(np.stack(ends), axis=1, return_inverse=True)
    inhibits = slot < board.layout.inhibitory
    return {
        "i": place * rows.size + pairs[0],
        "j": place * rows.size + pairs[1],
        "inh": np.bincount(pair.ravel(), weight * inhibits) * _charge(trial, "inh")[pairs[1]],
        "exc": np.bincount(pair.ravel(), weight * ~inhibits) * _charge(trial, "exc")[pairs[1]],
    }


def _synapses(source, target, parts, on_pre):
    values = _joined(parts)
    ends = {end: values.pop(end) for end in "ij"}
    synapses = b2.Synapses(source, target, _declared(values), on_pre=on_pre)
    synapses.connect(**ends)
    synapses.set_states(values)
    return synapses


def _charge(trial, name):
    """Per neuron, the factor that gives an event its whole charge, however short the rise."""
    rate = _neuron_values(trial)[f"rise_{name}"]
    return rate / -np.log1p(-rate)


def _rate(tau_ms):
    return -np.expm1(-TICK_MS / tau_ms)


def _joined(parts):
    parts = list(parts)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _declared(values, *others):
    return "\n".join(f"{name} : 1" for name in (*values, *others))
