"""Small networks in the arithmetic of other tools, with the graphs that their exporters write.

Each update is written out here as its tool does it, and shares no code with the importer.
benchmarks/nir_tools.py checks the importer against the tools themselves.
"""

import nir
import numpy as np

SIZES, SAMPLES, STEPS = (9, 7, 4), 5, 70
SPIKES = np.random.default_rng(0).random((SAMPLES, STEPS, SIZES[0])) < 0.25


def weights(scale, seed=1):
    random = np.random.default_rng(seed)
    shapes = [(SIZES[1], SIZES[0]), (SIZES[2], SIZES[1]), (SIZES[1], SIZES[1])]
    first, second, back = (random.normal(0.5 * scale, scale, shape) for shape in shapes)
    return [each.astype(np.float32) for each in (first, second, (back - 0.5 * scale) / 3)]


def run(matrices, updates, recurrent=False):
    """Return the last layer's spikes. An update takes and returns (current, potential, spikes)."""
    trains = SPIKES
    for number, (matrix, update) in enumerate(zip(matrices, updates, strict=False)):
        state, fired = np.zeros((3, SAMPLES, len(matrix))), []
        for step in trains.swapaxes(0, 1):
            back = state[2] @ matrices[2].T if recurrent and not number else 0
            state = update(step @ matrix.T.astype(float) + back, *state)
            fired.append(state[2])
        trains = np.stack(fired, 1).astype(int)
    return trains


def graph(matrices, node, recurrent=False, batch=False):
    nodes = {"input": nir.Input(np.array([1] * batch + [SIZES[0]])), "0": nir.Linear(matrices[0])}
    nodes |= {"1": node(SIZES[1]), "2": nir.Linear(matrices[1]), "3": node(SIZES[2])}
    nodes["output"] = nir.Output(np.array([SIZES[2]]))
    edges = list(zip(nodes, list(nodes)[1:], strict=False))
    if recurrent:
        nodes["back"], edges = nir.Linear(matrices[2]), [*edges, ("1", "back"), ("back", "1")]
    return nir.NIRGraph(nodes, edges, type_check=False)


def node_of(kind, dtype, **values):
    values = {"r": 1, "v_threshold": 1} | ({} if kind is nir.IF else {"v_leak": 0}) | values
    return lambda size: kind(**{key: np.full(size, each, dtype) for key, each in values.items()})


def snntorch(beta, alpha=0, recurrent=False, resets=("zero", "zero"), delay=True):
    def update(reset, holds):
        def step(x, current, potential, before):
            current = alpha * current + x
            if reset == "subtract":
                potential = beta * potential + current - before
            elif holds and delay:
                potential = (beta * potential + current) * (1 - before)
            else:
                potential = beta * potential * (1 - before) + current
            return current, potential, 1.0 * (potential > 1)

        return step

    matrices, r, w_in = weights(0.35 * (1 - alpha / 1.3)), 1 / (1 - beta), 1 / (1 - alpha)
    node = node_of(nir.LIF, np.float32, tau=1e-4 * r, r=r)
    if alpha:
        keys = {"tau_mem": 1e-4 * r, "tau_syn": 1e-4 * w_in, "r": r, "w_in": w_in}
        node = node_of(nir.CubaLIF, np.float32, **keys)
    updates = update(resets[0], alpha or recurrent), update(resets[1], alpha)
    return graph(matrices, node, recurrent), run(matrices, updates, recurrent)


def norse(dt, tau, tau_syn=None):
    def update(x, current, potential, _):
        current = current + x
        potential = potential + dt / tau * (current - potential)
        fired = potential > 1
        return current * (1 - dt / tau_syn if tau_syn else 0), potential * ~fired, fired

    matrices, node = (
        weights(0.3 * tau / (tau_syn or dt)),
        node_of(nir.LIF, np.float32, tau=dt * tau),
    )
    if tau_syn:
        node = node_of(nir.CubaLIF, np.float32, tau_mem=dt * tau, tau_syn=dt * tau_syn)
    return graph(matrices, node, batch=True), run(matrices, [update] * 2)


def spikingjelly(dt, tau=None):
    def update(x, current, potential, _):
        potential = potential + ((x - potential) / tau if tau else x)
        return current, potential * (potential < 1), potential >= 1

    matrices = weights(0.4 * tau) if tau else [np.round(4 * each) / 4 for each in weights(0.3)]
    node = node_of(nir.LIF, float, tau=tau * dt) if tau else node_of(nir.IF, float, r=1 / dt)
    return graph(matrices, node), run(matrices, [update] * 2)


def sinabs(tau=None, subtract=False, strongest=None, floor=-np.inf):
    kept = np.exp(-1 / tau) if tau else 1

    def update(x, current, potential, _):
        potential = kept * potential + (1 - kept if tau else 1) * x
        fired = np.floor(potential).clip(0, None if subtract else 1)
        left = potential - fired if subtract else potential * (1 - fired)
        return current, np.maximum(left, floor), fired

    matrices = weights(0.35 / (1 - kept) if tau else 0.35)
    matrices[0][0, 0] = strongest or matrices[0][0, 0]
    node = node_of(nir.LIF, np.float32, tau=tau) if tau else node_of(nir.IF, np.float32)
    return graph(matrices, node, batch=True), run(matrices, [update] * 2)


def spyx(beta):
    def update(x, current, potential, _):
        fired = potential > 1
        return current, beta * potential + x - fired, fired

    matrices, node = weights(0.3), node_of(nir.LIF, np.float32, tau=1 / (1 - beta), r=beta)
    return graph(matrices, node), run(matrices, [update] * 2)
