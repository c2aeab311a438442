"""Seeded deployments that use every feature of the device, with feedback across chips."""

from dataclasses import replace

import numpy as np

import somchip
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.deployment import MapperTable, PlasticSynapses

INPUTS = 6


def random_deployment(seed, *, chips=None, strength=1):
    """`strength` multiplies the weights; a few dozen makes the currents saturate."""
    rng = np.random.default_rng(seed)
    chips = chips or int(rng.integers(1, 4))
    board = somchip.load_board(
        "quad",
        {
            "plasticity.efficacy": str(rng.choice(["graded", "binary"])),
            "dead.share": float(rng.choice([0, 0.1])),
        },
    )
    layout, biases, rows = board.layout, [], []
    for chip in range(chips):
        wired = rng.random() < 0.35
        multiplexer = int(rng.choice([0, 1, 2] if wired else [0, 0, 1, 3, 5]))
        survivors = np.arange(0, layout.neurons, 2**multiplexer)
        used = survivors if wired else rng.permutation(survivors)[: rng.integers(3, 20)]
        biases.append(_biases(rng, multiplexer, wired, strength))
        rows += (chip * layout.neurons + used).tolist()
    neurons = addresses.neuron_address(board, rows)
    lines = addresses.host_address(board, 3 * np.arange(INPUTS))
    table = _table(rng, board, biases, np.array(rows), lines)
    learning = np.unique(table.target[addresses.is_plastic(board, table.target)])
    return somchip.Deployment(
        board=board,
        biases=tuple(biases),
        mapper=table,
        states=rng.integers(0, 2**30, (chips * layout.neurons, layout.plastic), np.int32),
        inputs={"u": lines},
        populations={"v": neurons[::2], "w": neurons[1::2]},
        plastic={"all": PlasticSynapses(*np.zeros((2, learning.size), np.int64), learning)},
    )


def behind_a_queue(deployment, seed):
    """The same behind a bus so slow that events wait and are dropped, with runs of equal rows."""
    rng, table = np.random.default_rng([seed, 2]), deployment.mapper
    fan_out = len(table) / INPUTS
    mapper = deployment.board.mapper.replace(
        queue=int(rng.integers(4, 40)),
        look_up=f"{rng.choice([0, 9, 30, 60])} us",
        event_rate=f"{1 + fan_out * rng.uniform(0.2, 1):.2f}e4 Hz",
        chip_event_rate=f"{1 + fan_out * rng.uniform(0.1, 0.5):.2f}e4 Hz",
    )
    rows = np.repeat(np.arange(len(table)), rng.choice([1, 1, 1, 4], len(table)))
    return replace(
        deployment,
        board=deployment.board.replace(mapper=mapper),
        mapper=MapperTable(table.source[rows], table.target[rows], table.probability[rows]),
    )


def tiring(deployment, seed):
    """The same with adaptation on most chips and depression in most excitatory slots."""
    rng = np.random.default_rng([seed, 3])
    biases = []
    for chip in deployment.biases:
        neuron = chip.neuron.replace(
            adaptation=rng.uniform(0.1, 1) * (rng.random() < 0.8),
            tau_adaptation=f"{rng.uniform(2, 40):.1f} ms",
        )
        depths = (rng.uniform(0.05, 1, 2) * (rng.random(2) < 0.8)).tolist()
        excitatory = chip.excitatory.replace(depression=depths)
        biases.append(chip.replace(neuron=neuron, excitatory=excitatory))
    plasticity = deployment.board.plasticity.replace(tau_recovery="8 ms")
    board = deployment.board.replace(plasticity=plasticity)
    return replace(deployment, board=board, biases=tuple(biases))


def random_changes(deployment, seed):
    """The same neurons with other biases and another mapper table."""
    rng = np.random.default_rng([seed, 1])
    biases = [_biases(rng, b.multiplexer, any(b.wiring.weights), 1) for b in deployment.biases]
    rows = addresses.neuron_row(deployment.board, deployment.neurons)
    table = _table(rng, deployment.board, biases, rows, deployment.lines)
    return replace(deployment, biases=tuple(biases), mapper=table)


def random_events(deployment, seed, ticks, start=0):
    """About 400 Hz on each line, and now and then two events from one line in a tick."""
    rng = np.random.default_rng([seed, start])
    when, line = rng.integers(0, [[ticks], [INPUTS]], (2, ticks // 4))
    twice = np.r_[: when.size, : when.size // 8]
    return deployment.events("u", start + when[twice], line[twice])


def _biases(rng, multiplexer, wired, strength):
    def time(low, high):
        return f"{rng.uniform(low, high):.2f} ms"

    def weight():
        return strength * rng.uniform(2, 12)

    wiring = {
        "neighbours": rng.uniform(0.5, 3, 4).tolist(),
        "closed": bool(rng.random() < 0.5),
        "to_pool": rng.uniform(0.5, 2),
        "from_pool": rng.uniform(2, 10),
        "pool_injection": rng.uniform(0, 1.5),
    }
    return Biases(
        neuron={
            "tau_m": time(0.5, 6),
            "refractory": time(0.5, 4) if rng.random() < 0.8 else "0 ms",
            "reset": rng.uniform(-1, 0.2),
            "floor": rng.uniform(-1.5, -1),
            "injection": rng.uniform(0, 1),
            "leak": f"{rng.choice([0, 60])} /s",
            "ohmic": bool(rng.random() < 0.7),
            "noise": float(rng.choice([0, 0.2])),
        },
        inhibitory={"weight": weight(), "tau": time(0.1, 5)},
        excitatory={"weights": (weight(), weight()), "tau": time(0.1, 4), "rise": time(0.1, 1)},
        plastic={"weight": weight(), "low": rng.uniform(0, 0.4), "tau": time(1, 4)},
        learning={
            "theta_v": rng.uniform(-0.5, 0.5),
            "a": rng.uniform(0.02, 0.2),
            "b": rng.uniform(0.02, 0.2),
            "tau_calcium": time(3, 20),
            "up": (0.2, rng.uniform(1.5, 6)),
            "down": (rng.uniform(0, 0.5), rng.uniform(1, 4)),
            "theta_state": rng.uniform(0.3, 0.7),
            "drift": f"{rng.uniform(1, 20):.1f} /s",
        },
        wiring=wiring if wired else {},
        multiplexer=multiplexer,
    )


def _table(rng, board, biases, rows, lines):
    layout, count = board.layout, 10 * rows.size
    owner = rng.choice(rows, count)
    merged = np.array([2**chip.multiplexer for chip in biases])[owner // layout.neurons]
    plastic = rng.random(count) < 0.5
    slot = np.where(
        plastic,
        rng.integers(layout.fixed, layout.slots, count),
        rng.integers(0, layout.fixed, count),
    )
    target = addresses.synapse_address(board, owner + rng.integers(0, merged), slot)
    feedback = rng.choice(addresses.neuron_address(board, rows), count)
    source = np.where(rng.random(count) < 0.6, rng.choice(lines, count), feedback)
    _, first, same = np.unique(target, return_index=True, return_inverse=True)
    source = np.where(plastic, source[first][same], source)
    repeated = rng.permutation(np.r_[:count, : count // 4, : count // 8])
    code = np.where(rng.random(repeated.size) < 0.6, 127, rng.integers(0, 127, repeated.size))
    return MapperTable(source[repeated], target[repeated], code.astype(np.uint8))


def flawed(deployment):
    """The same on a board with all the flaws of 'lab', and some warming."""
    lab = somchip.load_board("lab", {"conditions.warming": 0.1, "mismatch.outliers": 0.2})
    board = deployment.board.replace(mismatch=lab.mismatch, conditions=lab.conditions)
    return replace(deployment, board=board)
