"""A spec's map on one mismatched chip, written for Brian2's C++ standalone mode.

It gets the same mapper table, mismatch, first states and input spikes as the emulator. It is
written to be fast: Euler steps with precomputed rates, and repeated rows merged.
"""

import tempfile

import brian2 as b2
import numpy as np
from numpy.typing import NDArray

import somchip
from somchip.hwmodel import addresses
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.mismatch import fabricate
from somchip.som.stimulus import draw_patterns, encode, grid_patterns

CLASSES = ("inh", "exc", "syn")
NEURON = """
dv/dt = (second_exc + second_syn - second_inh - v) * rate_m : 1 (unless refractory)
dcalcium/dt = -calcium * rate_calcium : 1
rate_m : Hz (constant)
rate_calcium : Hz (constant)
theta : 1 (constant)
calcium_jump : 1 (constant)
pause : second (constant)
""" + "".join(
    f"""
dfirst_{name}/dt = -first_{name} * rise_{name} : 1
dsecond_{name}/dt = (first_{name} - second_{name}) * fall_{name} : 1
rise_{name} : Hz (constant)
fall_{name} : Hz (constant)
"""
    for name in CLASSES
)


class Brian2Map:
    """Builds the executable once. `run` then executes it."""

    def __init__(self, spec: somchip.Spec, deployment: somchip.Deployment, chip: int, seed: int):
        self._folder = tempfile.TemporaryDirectory()
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.defaultclock.dt = 0.1 * b2.ms
        b2.seed(seed)
        b2.BrianLogger.log_level_error()
        self._deployment, self._die = deployment, fabricate(deployment.board, chip, 0)
        self._rows = addresses.neuron_row(deployment.board, deployment.neurons)

        stimulus = encode(spec, deployment.lines, grid_patterns(spec))
        chances = np.ones(len(stimulus.patterns))
        shown = draw_patterns(chances, range(spec.training.steps), seed).repeat(
            spec.training.cycles
        )
        events = stimulus.events(shown, 0)
        lines = np.searchsorted(deployment.lines, events.addresses)
        inputs = b2.SpikeGeneratorGroup(deployment.lines.size, lines, events.ticks * 0.1 * b2.ms)
        neurons = self._neurons()
        self._plastic = self._feedforward(inputs, neurons)
        self._monitor = b2.SpikeMonitor(neurons)
        network = b2.Network(inputs, neurons, self._plastic, self._lateral(neurons), self._monitor)
        network.run(shown.size * spec.encoder.cycle.ms * b2.ms, namespace={})
        b2.device.build(directory=self._folder.name, run=False)

    def run(self) -> tuple[float, int, NDArray[np.int32]]:
        """Brian2's own timing of its simulation loop, the spike count, and the learned states."""
        b2.device.run(with_output=False)
        states = self._deployment.states.copy()
        states.flat[self._deployment.named_states] = np.rint(self._plastic.level[:] * WHOLE)
        return b2.device._last_run_time, int(self._monitor.num_spikes), states

    def _neurons(self) -> b2.NeuronGroup:
        (biases,), die, rows = self._deployment.biases, self._die, self._rows
        neuron, rule = biases.neuron, biases.learning
        group = b2.NeuronGroup(
            rows.size,
            NEURON,
            threshold="v >= theta",
            reset=f"v = {neuron.reset}; calcium += calcium_jump",
            refractory="pause",
            method="euler",
        )
        group.run_regularly(f"v = clip(v, {neuron.floor}, inf)", when="after_groups")
        group.rate_m = 1 / (neuron.tau_m.ms * die.tau_m[rows] * b2.ms)
        group.rate_calcium = 1 / (rule.tau_calcium.ms * die.tau_calcium[rows] * b2.ms)
        group.theta = neuron.threshold * die.threshold[rows]
        group.calcium_jump = rule.calcium_jump * die.calcium_jump[rows]
        group.pause = neuron.refractory.ms * die.refractory[rows] * b2.ms
        for name, stage, factor in zip(
            CLASSES, biases.filters, die.tau_synapse[rows].T, strict=True
        ):
            setattr(group, f"rise_{name}", 1 / (stage.rise_ms * factor * b2.ms))
            setattr(group, f"fall_{name}", 1 / (stage.tau.ms * factor * b2.ms))
        return group

    def _feedforward(self, inputs: b2.Group, neurons: b2.Group) -> b2.Synapses:
        deployment, die = self._deployment, self._die
        (biases,), (placed,) = deployment.biases, deployment.plastic.values()
        rule, low = biases.learning, biases.plastic.low

        def window(ends: tuple[float, float]) -> str:
            return f"calcium_post > {ends[0]} and calcium_post < {ends[1]}"

        synapses = b2.Synapses(
            inputs,
            neurons,
            "level : 1\nweight : 1 (constant)\na : 1 (constant)\nb : 1 (constant)",
            on_pre=f"""
            first_syn_post += weight * ({low} + {1 - low} * level)
            up = int(v_post > {rule.theta_v} and {window(rule.up)})
            down = int(v_post <= {rule.theta_v} and {window(rule.down)})
            level = clip(level + up * a - down * b, 0, 1)
            """,
        )
        synapses.connect(i=placed.pre, j=placed.post)
        named = deployment.named_states
        row, slot = addresses.synapse_position(deployment.board, placed.address)
        synapses.weight = biases.plastic.weight * die.weight[row, slot]
        synapses.a, synapses.b = rule.a * die.a.flat[named], rule.b * die.b.flat[named]
        synapses.level = deployment.states.flat[named] / WHOLE
        return synapses

    def _lateral(self, neurons: b2.Group) -> b2.Synapses:
        """One Brian2 synapse per pair: its certain rows summed, and its one remainder row."""
        deployment, board = self._deployment, self._deployment.board
        table = deployment.mapper.select(~addresses.is_plastic(board, deployment.mapper.target))
        row, slot = addresses.synapse_position(board, table.target)
        weight = np.array(deployment.biases[0].slot_weights(board.layout))[slot]
        weight = weight * self._die.weight[row, slot]
        ends = np.searchsorted(deployment.neurons, table.source), np.searchsorted(self._rows, row)
        pairs, pair = np.unique(np.stack(ends), axis=1, return_inverse=True)
        certain = table.probability == board.mapper.certain
        columns = {
            "sure": weight * certain,
            "maybe": weight * ~certain,
            "chance": table.probability * ~certain / board.mapper.certain,
        }
        synapses = b2.Synapses(
            neurons,
            neurons,
            "\n".join(f"{name} : 1 (constant)" for name in (*columns, "inhibits")),
            on_pre="""
            amount = sure + maybe * int(rand() < chance)
            first_inh_post += amount * inhibits
            first_exc_post += amount * (1 - inhibits)
            """,
        )
        synapses.connect(i=pairs[0], j=pairs[1])
        for name, values in columns.items():
            setattr(synapses, name, np.bincount(pair.ravel(), values))
        synapses.inhibits = np.bincount(pair.ravel(), slot < board.layout.inhibitory) > 0
        return synapses
