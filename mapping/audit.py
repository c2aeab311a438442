"""Check a deployment independently: rebuild its network, and compare with the one asked for.

This file shares only the records with the compiler's stages. It decodes addresses, follows the hard
wires and expands patterns in its own way, so that one mistake cannot be made in both.

A *deployment* is the compiled network: each chip's shared settings (*biases*), and a mapper table
whose *rows* each lead from a source to a synapse. A *slot* is a synapse's place on its neuron.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array

from somchip.hwmodel.biases import Biases
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats, Ints
from somchip.mapping.network import DistanceProfile, Network, Population, Projection

_KINDS = ("inhibitory", "excitatory", "plastic")
_LEVELS = ("threshold", "reset", "floor", "noise", "adaptation")


class AuditError(SomchipError):
    """A deployment does not stand for its network."""


def audit(network: Network, deployment: Deployment) -> None:
    """Raise `AuditError` for the first difference. Calibrated weights only have to be in place."""
    for difference in _differences(network.on(deployment.board), deployment):
        raise AuditError(f"the deployment differs from its network: {difference}.")


def _differences(network: Network, deployment: Deployment) -> Iterator[str]:
    """Yield a description of each way in which a deployment differs from its network."""
    named = {**deployment.inputs, **deployment.populations}
    sizes = {name: network.size(name) for name in (*network.inputs, *network.populations)}
    if sizes != {name: members.size for name, members in named.items()}:
        yield "they do not have the same inputs and populations"
    shift, size = deployment.board.mapper.shift, deployment.board.layout.neurons
    built = dict(_rebuilt(deployment, {each.depression for each in network.projections}))
    known = np.concatenate([deployment.neurons, deployment.lines])
    for name, population in network.populations.items():
        chips, neurons = np.divmod(named[name], 1 << shift)
        incoming = [each for each in network.projections if each.target == name]
        yield from _misplaced(name, population, chips, neurons)
        for chip in np.unique(chips):
            yield from _wrong_biases(name, population, incoming, deployment.biases[chip])
        thresholds = np.array([chip.neuron.threshold for chip in deployment.biases])
        gains = population.threshold / thresholds[chips]
        # Calibration moves the shared injection, even where no neuron then needs a trim train.
        if deployment.calibrated_for is None:
            pool = neurons >= size - deployment.board.layout.pool
            found = [_injection(deployment.biases[c], p) for c, p in zip(chips, pool, strict=True)]
            # A trim line fires once a millisecond, and an event brings its weight times the rise.
            rises = np.array([chip.excitatory.rise_ms for chip in deployment.biases])[chips]
            matrix, steps = built["excitatory", 0]
            trim = matrix[np.searchsorted(known, deployment.trim)].sum(axis=0)
            total = (found + trim[chips * size + neurons] * rises) * gains
            slack = bool(deployment.trim.size) * float((steps[chips] * rises * gains).max() + 1e-4)
            if not np.allclose(total, population.injection, atol=slack + 1e-8):
                yield f"'{name}' has another injection"

        for (kind, depth), (matrix, steps) in built.items():
            mine = matrix[:, chips * size + neurons]
            for source in sizes:
                wanted = source, kind, depth
                asked = [e for e in incoming if (e.source, e.kind, e.depression) == wanted]
                got = mine[np.searchsorted(known, named[source])]
                if kind != "plastic":
                    got = csr_array(got * gains)
                slack = float((steps[chips] * gains).max()) if kind != "plastic" else 0
                exact = kind == "plastic" or depth > 0 or deployment.calibrated_for is None
                if problem := _compare(got, asked, population, slack, exact):
                    what = f"depressing {kind}" if depth else kind
                    yield f"the {what} connections from '{source}' to '{name}' {problem}"
        yield from _wrongly_shared(name, incoming, chips * size + neurons, deployment)


def _misplaced(name: str, population: Population, chips: Ints, neurons: Ints) -> Iterator[str]:
    """Yield a complaint if a population is not on the chips, or at the neuron, of its pin."""
    pin = population.pin
    if pin and (set(chips) - set(pin.chip) or pin.neuron not in (None, neurons[0])):
        yield f"'{name}' is not where it is pinned"


def _injection(biases: Biases, in_pool: bool) -> float:
    """Return a neuron's constant current. The inhibitory pool may have its own."""
    own = biases.wiring.pool_injection
    return own if in_pool and own is not None else biases.neuron.injection


def _wrong_biases(
    name: str, population: Population, incoming: Sequence[Projection], chip: Biases
) -> Iterator[str]:
    """Yield a complaint for each bias of a chip that is not what the population asks for."""
    neuron, factor = chip.neuron, chip.neuron.threshold / population.threshold
    pairs = {key: (getattr(population, key) * factor, getattr(neuron, key)) for key in _LEVELS}
    pairs["leak"] = population.leak.hz * factor, neuron.leak.hz
    pairs["tau_m"] = population.tau_m.ms, neuron.tau_m.ms
    pairs["refractory"] = population.refractory.ms, neuron.refractory.ms
    pairs["tau_adaptation"] = population.tau_adaptation.ms, neuron.tau_adaptation.ms
    pairs["kind of leak"] = population.ohmic, neuron.ohmic
    for number, each in enumerate(incoming):
        stage, label = getattr(chip, each.kind), f"of incoming projection {number}"
        pairs[f"tau {label}"] = each.tau.ms, stage.tau.ms
        pairs[f"rise {label}"] = each.rise_ms, stage.rise_ms
        if each.kind == "plastic":
            pairs[f"weight {label}"] = each.weight * factor, stage.weight
            pairs[f"low {label}"] = each.low, stage.low
            pairs[f"theta_v {label}"] = each.learning.theta_v * factor, chip.learning.theta_v
            if each.learning.replace(theta_v=0) != chip.learning.replace(theta_v=0):
                yield f"'{name}' has another learning rule"
    for what, (wanted, found) in pairs.items():
        if not math.isclose(wanted, found, rel_tol=1e-8):
            yield f"'{name}' has {found} for the {what}, not {wanted}"


def _decoded(deployment: Deployment) -> tuple[Ints, Ints, Ints, Floats]:
    """Return four arrays: the chip, neuron, slot and depth of depression of each mapper row."""
    board, table = deployment.board, deployment.mapper
    layout, bits = board.layout, board.layout.neuron_bits
    chip = (table.target >> board.mapper.shift) - board.mapper.channels
    slot = table.target & (1 << layout.slot_bits) - 1
    mirrored = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(layout.neurons)])
    row = mirrored[table.target >> layout.slot_bits & layout.neurons - 1]
    row -= row % np.array([2**biases.multiplexer for biases in deployment.biases])[chip]
    depths = np.zeros((deployment.chips, layout.slots))
    for depth, biases in zip(depths, deployment.biases, strict=True):
        depth[layout.inhibitory : layout.fixed] = biases.excitatory.depression or 0
    return chip, row, slot, depths[chip, slot]


def _wrongly_shared(
    name: str, incoming: Sequence[Projection], rows: Ints, deployment: Deployment
) -> Iterator[str]:
    """Yield a complaint for each depressing connection without its own synapse or certain row."""
    if not any(each.depression for each in incoming):
        return
    board, table = deployment.board, deployment.mapper
    chip, neuron, _, depth = _decoded(deployment)
    row = chip * board.layout.neurons + neuron
    mine = (depth > 0) & np.isin(row, rows)
    source, target = table.source[mine], table.target[mine]
    repeated = np.unique(source << 32 | target).size < target.size
    if repeated or (table.probability[mine] < board.mapper.certain).any():
        yield f"a depressing connection to '{name}' is not one certain row"
    _, first, sources = np.unique(target, return_index=True, return_counts=True)
    allowed = sum(each.shared for each in incoming if each.depression)
    if np.bincount(row[mine][first[sources > 1]]).max(initial=0) > allowed:
        yield f"connections to '{name}' share a depressing synapse"


def _rebuilt(
    deployment: Deployment, depths: set[float]
) -> Iterator[tuple[tuple[str, float], tuple[csr_array, Floats]]]:
    """Yield ``((kind, depth), (matrix, steps))`` for each kind of synapse and depth of depression.

    `matrix` holds the mean weights, or the counts of plastic synapses, shape (senders, neurons of
    the chips in use). `steps` is each chip's smallest weight step. The depths are those in the
    deployment and in `depths`.
    """
    board, table, layout = deployment.board, deployment.mapper, deployment.board.layout
    chip, row, slot, depth_at = _decoded(deployment)
    known = np.concatenate([deployment.neurons, deployment.lines])
    sender, share = np.searchsorted(known, table.source), table.probability / board.mapper.certain
    shape = (known.size, deployment.chips * layout.neurons)

    units = np.ones((deployment.chips, layout.slots))
    for unit, biases in zip(units, deployment.biases, strict=True):
        unit[: layout.inhibitory] = biases.inhibitory.weight
        unit[layout.inhibitory : layout.fixed] = biases.excitatory.weights or 0
    edges, wires = (0, layout.inhibitory, layout.fixed, layout.slots), _wires(deployment)
    spans = dict(zip(_KINDS, pairwise(edges), strict=True))
    depressing = sorted({*depths, *np.unique(depth_at).tolist()} - {0})
    for kind, depth in [*((kind, 0.0) for kind in _KINDS), *product(["excitatory"], depressing)]:
        first, last = spans[kind]
        rows = (slot >= first) & (slot < last) & (depth_at == depth)
        weights = units[chip[rows], slot[rows]] * share[rows]
        matrix = coo_array(
            (weights, (sender[rows], chip[rows] * layout.neurons + row[rows])), shape
        )
        if wires[kind] and not depth:
            source, target, weight = map(np.array, zip(*wires[kind], strict=True))
            matrix += coo_array((weight, (np.searchsorted(known, source), target)), shape)
        steps = units[:, first:last].max(axis=1) / board.mapper.certain
        yield (kind, depth), (csr_array(matrix), steps)


def _wires(deployment: Deployment) -> dict[str, list[tuple[int, int, float]]]:
    """Return each hard wire's source address, target row and weight, by kind of synapse."""
    layout, found = deployment.board.layout, defaultdict(list)
    array = layout.neurons - layout.pool
    for chip, biases in enumerate(deployment.biases):
        wiring, running = biases.wiring, range(0, layout.neurons, 2**biases.multiplexer)
        for source in running if any(wiring.weights) else ():
            for target in running:
                kind, weight, gap = "excitatory", 0.0, abs(source - target)
                if source < array and target < array:
                    gap = min(gap, array - gap) if wiring.closed else gap
                    weight = wiring.neighbours[gap] if gap < len(wiring.neighbours) else 0
                elif source < array:
                    weight = wiring.to_pool
                elif target < array:
                    kind, weight = "inhibitory", wiring.from_pool
                if weight:
                    address = chip << deployment.board.mapper.shift | source
                    found[kind].append((address, chip * layout.neurons + target, weight))
    return found


def _compare(
    got: csr_array, asked: Sequence[Projection], target: Population, slack: float, exact: bool
) -> str | None:
    """Return what is wrong with the weights between two groups, or None.

    Rounding may move each weight by `slack`.
    """
    if not asked:
        return "should not exist" if got.count_nonzero() else None
    random = [(each.connect, _strength(each)) for each in asked if isinstance(each.connect, float)]
    wanted = csr_array(got.shape)
    for each in asked:
        wanted += _strength(each) * _pattern(each, got.shape, target)
    most = sum(strength for _, strength in random)
    tolerance = len(asked) * (slack / 2 + 1e-4 * (wanted.max() + most))
    if not exact:
        if not random and (got - got * (wanted > 0)).count_nonzero():
            return "join neurons that the network does not"
        return "lack one" if (wanted - wanted * (got > 0)).max() > 32 * tolerance else None

    rest = got - wanted
    if rest.min() < -tolerance or rest.max() > most + tolerance:
        return f"are off by up to {max(-rest.min(), rest.max() - most):.3g}"
    # The audit cannot know which pairs a probability picked, so it checks only how many.
    pairs = math.prod(got.shape)
    mean = pairs * sum(chance * strength for chance, strength in random)
    variance = pairs * sum(chance * (1 - chance) * strength**2 for chance, strength in random)
    if abs(rest.sum() - mean) > 7 * (math.sqrt(variance) + most) + pairs * tolerance:
        return "are far more or fewer than their probability makes"
    return None


def _strength(projection: Projection) -> float:
    """Return a fixed projection's weight, or a plastic one's synapses per connection."""
    return projection.synapses if projection.kind == "plastic" else projection.weight


def _pattern(projection: Projection, shape: tuple[int, int], target: Population) -> csr_array:
    """Return a projection's pattern as a matrix (sources, targets).

    A random pattern gives zeros.
    """
    pattern = projection.connect
    if isinstance(pattern, np.ndarray):
        return csr_array(pattern)
    if isinstance(pattern, str):
        return csr_array(np.ones(shape) if pattern == "all" else eye_array(shape[0]))
    if not isinstance(pattern, DistanceProfile):
        return csr_array(shape)
    squares = np.zeros((1, 1))
    for side in target.shape or (target.size,):
        gaps = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
        gaps = np.minimum(gaps, side - gaps) if pattern.wrap else gaps
        squares = np.kron(squares, np.ones_like(gaps)) + np.kron(np.ones_like(squares), gaps**2)
    near = np.exp(-squares / (2 * pattern.radius**2))
    far = np.exp(-squares / (2 * (pattern.radius * pattern.spread) ** 2))
    hat = near + pattern.surround * (near - far)
    np.fill_diagonal(hat, 0)
    part = np.clip(hat if pattern.part == "centre" else -hat, 0, None)
    part /= part.max() or 1
    return csr_array(part * (part >= pattern.weakest))
