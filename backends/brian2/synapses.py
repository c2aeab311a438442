"""Mapper rows and hard wires as Brian2 Synapses, with one Brian2 synapse for each.

A *mapper row* is an entry of the routing table in a compiled network (a *deployment*). It leads
from a source to one *slot*, or synapse circuit, of a neuron. *Hard wires* are the chip's built-in
connections.
"""

import logging
from typing import Any

import brian2 as b2
import numpy as np
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject

from somchip.backends.brian2 import random_draws
from somchip.backends.brian2.neurons import CLASSES, Chips, across_chips
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, depression_depth_at
from somchip.hwmodel.draws import Stream
from somchip.hwmodel.mismatch import Die, true_levels
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.wiring import hard_wires

#: Arrays by name, with an entry for each connection. ``source`` is the sender's address, ``row``
#: the target neuron's index, ``key`` the seed of its random draws, ``circuit`` the index of its
#: shared state, and ``low`` the efficacy of its low state. The rest are synapse parameters.
_Columns = dict[str, Any]

_PASSES = "passes = int(draw(key, t_in_timesteps, repeat) < probability)\n"
_FIXED = """
s1_inhibitory_post += passes * inhibits * weight
s1_excitatory_post += passes * (1 - inhibits) * weight
"""
# Recovery is exponential, so it can wait for the next event.
_DEPRESSING = """
left = 1 - spent * exp((used - t) / (recovery_s * second))
s1_excitatory_post += passes * weight * left
spent = 1 - left * (1 - passes * depth)
used = t
"""
# Drift never crosses theta_state, so it can wait for the next event. Graded boards have none.
_PLASTIC = """
high = int(state > theta_state)
level = clip(state + (2 * high - 1) * drift_post * (t - drifted), 0, 1)
efficacy = binary * high + (1 - binary) * level
s1_plastic_post += passes * weight * (low + (1 - low) * efficacy)
depolarised = int(v_post > theta_v_post)
up = depolarised * int(calcium_post > up_low_post and calcium_post < up_high_post)
down = (1 - depolarised) * int(calcium_post > down_low_post and calcium_post < down_high_post)
state = clip(level + passes * (up * a - down * b), 0, 1)
drifted = t
"""
#: For each kind of synapse: its code, and the level and the time that its mapper rows share.
_KINDS = {
    "fixed": (_FIXED, ()),
    "depressing": (_DEPRESSING, ("spent", "used")),
    "plastic": (_PLASTIC, ("state", "drifted")),
}


def _is_unexpected_warning(record: logging.LogRecord) -> bool:
    """Return False for Brian2's warning that rows update a shared state in turn, as we intend."""
    return "passes := " not in record.getMessage()


for _generator in ("base", "numpy_generator"):
    logging.getLogger(f"brian2.codegen.generators.{_generator}").addFilter(_is_unexpected_warning)


def new_store(kind: str, count: int, clock: Any, name: str) -> Any:
    """Return a group that holds the states of one kind of synapse, which mapper rows may share."""
    level, time = _KINDS[kind][1]
    return b2.NeuronGroup(count, f"{level} : 1\n{time} : second", clock=clock, name=name)


def drifted_states(circuits: Any, deployment: Deployment, chips: Chips) -> Floats:
    """Return the plastic states now, from 0 to 1, shape (neuron rows, plastic slots).

    `circuits` is the plastic synapses' group from `new_store`.
    """
    state, since = (
        circuits.variables[name].get_value().reshape(deployment.states.shape)
        for name in ("state", "drifted")
    )
    rule = across_chips(deployment.board, chips, _synapse_parameters)
    way = np.where(state > rule["theta_state"], 1, -1) * rule["drift"][:, None]
    return np.asarray(
        np.clip(state + way * (circuits.clock.variables["t"].get_value() - since), 0, 1)
    )


def new_synapses(
    deployment: Deployment,
    chips: Chips,
    seed: int,
    inputs: Any,
    neurons: Any,
    stores: dict[str, Any],
) -> dict[str, Any]:
    """Return a Synapses object for each origin and kind in use, by names such as ``input_plastic``.

    `stores` has a `new_store` for each kind of synapse that has a state. On a board with a queue,
    `inputs` has a member for each mapper row, and the rows' origin is called ``mapper``.
    """
    made, origins = {}, {"input": (inputs, deployment.lines)}
    if deployment.board.mapper.queue:
        origins = {"mapper": (inputs, _row_sources(deployment))}
    origins["neuron"] = neurons, deployment.neurons
    for kind, columns in _connections(deployment, chips, seed).items():
        posts = addresses.neuron_address(deployment.board, columns.pop("row"))
        post, source = np.searchsorted(deployment.neurons, posts), columns.pop("source")
        for origin, (group, named) in origins.items():
            if (mine := np.isin(source, named)).any():
                name, ends = f"{origin}_{kind}", (np.searchsorted(named, source[mine]), post[mine])
                values = {key: column[mine] for key, column in columns.items()}
                made[name] = _synapses(name, kind, group, neurons, stores.get(kind), ends, values)
    return made


def _row_sources(deployment: Deployment) -> Ints:
    """Return an ascending number for each mapper row. They are negative, so none is an address."""
    return np.arange(-len(deployment.mapper), 0)


def _synapses(
    name: str,
    kind: str,
    source: Any,
    neurons: Any,
    store: Any,
    ends: tuple[Any, Any],
    values: _Columns,
) -> Any:
    """Return one Synapses object. `ends` holds the index of each connection's source and target."""
    code, linked = _KINDS[kind]
    model = "repeat : 1 (shared)\n" + "".join(
        f"{key} : {'integer' if key == 'circuit' else 1} (constant)\n" for key in values
    )
    if linked:
        model += "{} : 1 (linked)\n{} : second (linked)".format(*linked)
    synapses = b2.Synapses(
        source,
        neurons,
        model,
        on_pre="repeat_seen = repeat",
        namespace=random_draws.NAMESPACE,
        clock=neurons.clock,
        codeobj_class=NumpyCodeObject,
        name=name,
    )
    synapses.connect(i=ends[0], j=ends[1], namespace={})
    # Connecting and queueing are Python calls under any target. They are set up for numpy, with
    # the code above standing in, because each compilation takes seconds. Changing a pathway's
    # code afterwards is undocumented; it works in Brian2 2.9 to 2.11.
    synapses.pre.create_code_objects({})
    synapses.pre.code = _PASSES + code
    synapses.codeobj_class = synapses.pre.codeobj_class = neurons.codeobj_class
    # Before the update, a group's spikes are still those of the tick before: the chip's delay.
    synapses.pre.when = "before_groups"
    for key, column in values.items():
        synapses.variables[key].set_value(column)
    for variable in linked:
        setattr(synapses, variable, b2.linked_var(store, variable, index="circuit"))
    return synapses


def _connections(deployment: Deployment, chips: Chips, seed: int) -> dict[str, _Columns]:
    """Return the mapper rows and hard wires as columns of values, for each kind of synapse."""
    board, table, layout = deployment.board, deployment.mapper, deployment.board.layout
    sizes = across_chips(board, chips, _synapse_parameters)
    row, slot = addresses.synapse_position(board, table.target)
    rows = {
        "source": table.source,
        "row": deployment.owners[row],
        "weight": sizes["weight"][row, slot],
        "probability": table.probability / board.mapper.certain,
        "key": random_draws.keys(Stream.MAPPER, seed, np.arange(len(table))),
    }
    if board.mapper.queue:  # the queue makes the draws, and names the rows that pass
        rows |= {"source": _row_sources(deployment), "probability": np.ones(len(table))}
    learns, tires = slot >= layout.fixed, depression_depth_at(deployment, table.target) > 0
    linear = ~(learns | tires)
    fixed: list[_Columns] = [{key: column[linear] for key, column in rows.items()}]
    fixed[0]["inhibits"] = slot[linear] < layout.inhibitory
    for chip, biases in enumerate(deployment.biases):
        for wires in hard_wires(layout, biases):
            target, ones = chip * layout.neurons + wires.target, np.ones(wires.target.size)
            fixed.append(
                {
                    "source": addresses.neuron_address(board, chip * layout.neurons + wires.source),
                    "row": target,
                    "weight": sizes["wired"][target, wires.entry],
                    "probability": ones,
                    "key": ones,
                    "inhibits": ones * (CLASSES[wires.synapse_class] == "inhibitory"),
                }
            )
    at = row[tires], slot[tires] - layout.inhibitory
    depressing = {key: values[tires] for key, values in rows.items()} | {
        "circuit": at[0] * layout.excitatory + at[1],
        "depth": sizes["depth"][at],
        "recovery_s": sizes["recovery_s"][at],
    }
    row, column = row[learns], slot[learns] - layout.fixed
    plastic = {key: values[learns] for key, values in rows.items()} | {
        "circuit": row * layout.plastic + column,
        "a": sizes["a"][row, column],
        "b": sizes["b"][row, column],
        "low": sizes["low"][row, column],
        "theta_state": sizes["theta_state"][row, column],
        "binary": np.full(row.size, board.plasticity.binary),
    }
    joined = {key: np.concatenate([part[key] for part in fixed]) for key in fixed[0]}
    return {"fixed": joined, "depressing": depressing, "plastic": plastic}


def _synapse_parameters(board: Board, biases: Biases, die: Die) -> dict[str, Any]:
    """Return one chip's synapse parameters by name, with mismatch. The first axis is the neuron.

    They are the weights of slots and hard wires, the learning steps ``a`` (up) and ``b`` (down),
    and the parameters of depression.
    """
    rule, works = biases.learning, ~die.dead_synapses
    levels = true_levels(board, biases, die)
    learns = rule.enabled & works[:, board.layout.fixed :]
    return {
        "weight": die.weight * biases.slot_weights(board.layout) * works,
        "wired": die.wired * biases.wiring.weights,
        "low": levels.low,
        "theta_state": levels.theta_state,
        "drift": levels.drift,
        "a": rule.a * die.a * learns,
        "b": rule.b * die.b * learns,
        "depth": np.minimum(die.depression * biases.depths(board.layout), 1),
        "recovery_s": board.plasticity.tau_recovery.ms * die.tau_recovery / 1000,
    }
