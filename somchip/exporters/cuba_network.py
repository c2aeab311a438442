"""Fit layers of current-based (CUBA) LIF neurons to the chip's spikes, for any network.

Each connection keeps its charge. But the CUBA neuron has one synaptic time constant, and no
refractory time or floor. So each layer gets a gain on its excitation, a gain on its inhibition, and
inhibition of each neuron by itself. These three are fitted so that the layer fires as the chip's
did, given the same input spikes.
"""

from itertools import product

import numpy as np
from scipy import signal, sparse

from somchip.exporters.cuba import DRAWS, FROZEN, NOISE, CubaLayer, CubaNetwork, Decay
from somchip.exporters.estimated import EstimatedPopulation
from somchip.exporters.probes import ProbeSpikes
from somchip.hwmodel.deployment import Deployment, depression_depth_at
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICK_MS

#: Exports hold every pair of a sender and a neuron that hears its group, as a number.
_MOST_WEIGHTS = 1 << 22
#: The time constant of a membrane that has no leak.
_NO_LEAK_MS = 1000
#: What stands in for a synapse so slow that a tool would never let its current decay.
_SLOWEST_SYNAPSE_MS = 400
#: The fit follows at most so many neurons of a layer, and compares their counts so far so often.
_FOLLOWED, _CHECKS = 32, 10
#: The steps by which the search tries to move: the gains' logarithms, and a jump in thresholds.
_STEPS = (0.6, 0.4, 0.25, 0.15, 0.08, 0.04, 0.02)
#: No move comes first, so that it wins a tie.
_MOVES = np.array(list(product((0, -1, 1), repeat=3)), np.float64)


def check_exportable(deployment: Deployment) -> None:
    """Raise `SomchipError` if a deployment is too large, or has what CUBA neurons lack."""
    board, table = deployment.board, deployment.mapper
    tiring = table.source[depression_depth_at(deployment, table.target) > 0]
    senders = {**deployment.inputs, **deployment.populations}
    way_out = "Leave it out, or export to pyncs. The backend 'lava' runs it as it is."
    for name, members in senders.items():
        if np.isin(members, tiring).any():
            raise SomchipError(
                f"connections from '{name}' have 'depression', which stock Lava and NIR lack. "
                + way_out
            )
    for name, members in deployment.populations.items():
        if deployment.biases[members[0] >> board.mapper.shift].neuron.adaptation:
            raise SomchipError(
                f"population '{name}' has 'adaptation', which stock Lava's LIF and NIR lack. "
                + way_out
            )
    pairs = 0
    for name, members in deployment.populations.items():
        found = EstimatedPopulation(deployment, None, name)
        heard = (each.size for key, each in senders.items() if key == name or found.hears(each))
        pairs += members.size * sum(heard)
    if pairs > _MOST_WEIGHTS:
        raise SomchipError(
            f"the export would hold {pairs:,} weights, zeros included; the limit is "
            f"{_MOST_WEIGHTS:,}. Use smaller populations, or export to pyncs."
        )


def cuba_network(
    deployment: Deployment,
    profile: Profile | None,
    chip: ProbeSpikes,
    decay: Decay,
    progress: Progress,
    *,
    self_inhibition: bool,
) -> CubaNetwork:
    """Return a CUBA layer for each population, fitted to the spikes in `chip`."""
    layers = {}
    for done, name in enumerate(deployment.populations):
        progress("Fitting the export", done, len(deployment.populations))
        found = EstimatedPopulation(deployment, profile, name)
        layers[name] = _layer(deployment, found, name, chip, decay, self_inhibition)
    inputs = {name: lines.size for name, lines in deployment.inputs.items()}
    return CubaNetwork(inputs, layers, _not_carried(deployment, profile, self_inhibition))


def _layer(
    deployment: Deployment,
    found: EstimatedPopulation,
    name: str,
    chip: ProbeSpikes,
    decay: Decay,
    jumps: bool,
) -> CubaLayer:
    """Return one population as a fitted CUBA layer. With `jumps`, each neuron inhibits itself."""
    neuron, trains = found.biases.neuron, chip.inputs | chip.populations
    senders = {**deployment.inputs, **deployment.populations}
    senders = {key: members for key, members in senders.items() if found.hears(members)}
    # The one synapse takes the time constant of what brings most charge, and the rise with it.
    sent = {key: trains[key].sum(axis=(0, 1)) + 1e-3 for key in senders}
    brought = [
        sum(float(np.abs(found.received(senders[key], kind) @ sent[key]).sum()) for key in senders)
        for kind, _ in enumerate(found.biases.filters)
    ]
    taus = [stage.tau.ms + stage.rise_ms for stage in found.biases.filters]
    if any(brought):
        current_decay = decay(float(np.exp(np.average(np.log(taus), weights=brought))))
    else:  # it carries only what stands in for the refractory time
        current_decay = decay(max(neuron.refractory.ms / 2, TICK_MS))

    current_decay = current_decay or decay(_SLOWEST_SYNAPSE_MS)
    rest = found.rest / found.threshold
    if neuron.ohmic:
        leak = decay(neuron.tau_m.ms)
        lift = leak or TICK_MS / neuron.tau_m.ms
    else:
        # With no floor, a constant leak would sink a neuron without end. This one is as strong
        # at the threshold, so the same current just fires it.
        drain = max(-float(rest.mean()), 0)
        leak = decay(neuron.tau_m.ms / max(drain, neuron.tau_m.ms / _NO_LEAK_MS))
        lift, rest = TICK_MS / neuron.tau_m.ms, rest + drain
    per_charge = current_decay * lift / TICK_MS / found.threshold[:, None]
    weights = {key: per_charge * found.received(members) for key, members in senders.items()}

    some = np.unique(np.linspace(0, rest.size - 1, _FOLLOWED).round().astype(int))
    rising, falling = (
        _current(
            chip,
            {key: sign * np.maximum(sign * w[some], 0) for key, w in weights.items()},
            current_decay,
            some.size,
        )
        for sign in (1, -1)
    )
    bias, fired = lift * rest, chip.populations[name][:, :, some]
    jump = neuron.reset / neuron.threshold - neuron.refractory.ms / neuron.tau_m.ms
    up, down, jump = _fit(
        rising, falling, bias[some], fired, current_decay, leak, jump if jumps else None
    )
    weights = {key: w * np.where(w > 0, up, down) for key, w in weights.items()}
    if jumps:
        weights[name] = weights.get(name, 0) + jump * current_decay * np.eye(rest.size)
    # Twice the strongest current that was seen, and the depth of the usual floor.
    reach = 2 * max(1, float(np.abs(up * rising + down * falling).max()) + abs(jump))
    return CubaLayer(current_decay, leak, bias, weights, reach)


def _current(
    chip: ProbeSpikes, weights: dict[str, Floats], current_decay: float, neurons: int
) -> Floats:
    """Return the current that the chip's spikes cause, shape (ticks, probes, neurons)."""
    arriving = np.zeros((*chip.shape, neurons))
    for name, matrix in weights.items():
        trains = (chip.inputs | chip.populations)[name]
        spikes = sparse.csr_array(trains.reshape(-1, trains.shape[2]))
        late = name in chip.populations  # a spike reaches its targets on the next tick
        arriving[:, late:] += (spikes @ matrix.T).reshape(arriving.shape)[:, : chip.shape[1] - late]
    return np.asarray(signal.lfilter([1], [1, current_decay - 1], arriving.swapaxes(0, 1), axis=0))


def _fit(
    rising: Floats,
    falling: Floats,
    bias: Floats,
    fired: Bools,
    current_decay: float,
    leak: float,
    jump: float | None,
) -> tuple[float, float, float]:
    """Return the gains on excitation and inhibition, and the change of potential after a spike.

    They are searched so that the running spike counts match `fired`. The search starts from `jump`.
    If that is None, the neurons do not inhibit themselves.
    """
    if not fired.any():
        return 1, 1, jump or 0
    edges = np.unique(np.linspace(0, len(rising), _CHECKS + 1).astype(int))
    wanted = np.add.reduceat(fired, edges[:-1], axis=1, dtype=np.int64).cumsum(axis=1)
    parts = [np.broadcast_to(each, rising.shape) for each in (rising, falling, bias)]
    drives = np.stack(parts, axis=1, dtype=np.float32).reshape(len(rising), 3, -1)
    held = [not rising.any(), not falling.any(), jump is None]
    moves, best = _MOVES[~_MOVES[:, held].any(axis=1)], np.array([0, 0, jump or 0])
    for step in _STEPS:
        tried = best + step * moves * [1, 1, max(1, abs(best[2]))]
        gains = np.column_stack([np.exp(tried[:, :2]), np.ones(len(tried))]).astype(np.float32)
        kick = (current_decay * tried[:, 2:]).astype(np.float32)
        own, voltage, counts = np.zeros((3, len(tried), drives.shape[2]), np.float32)
        misses = np.zeros(len(tried))
        for check, piece in enumerate(np.split(drives, edges[1:-1])):
            for drive in piece:
                voltage *= np.float32(1 - leak)
                voltage += gains @ drive + own
                spikes = voltage > 1
                voltage[spikes] = 0
                own = own * np.float32(1 - current_decay) + kick * spikes
                counts += spikes
            misses += np.abs(counts - wanted[:, check].ravel()).sum(axis=1)
        best = tried[misses.argmin()]
    return float(np.exp(best[0])), float(np.exp(best[1])), float(best[2])


def _not_carried(deployment: Deployment, profile: Profile | None, jumps: bool) -> list[str]:
    """Return a note for each thing that the chip does and the CUBA layers do not."""
    neurons = [chip.neuron for chip in deployment.biases]
    draws = (deployment.mapper.probability < deployment.board.mapper.certain).any()
    calibrated, stretch = deployment.calibrated_for is not None, deployment.stretch
    notes = {
        FROZEN: bool(deployment.plastic),
        "The rise times, and the time constants of the three kinds of synapse: a population has "
        "one, and each weight keeps its charge, times a fitted gain.": True,
        "The refractory time and the reset: each neuron resets to 0, and inhibits itself by a "
        "fitted amount. So it can fire faster than the chip's under stronger input.": jumps,
        "The refractory time and the reset: each neuron resets to 0, and may fire again at once. "
        "So its rate is right only near those that it was fitted to.": not jumps,
        "The floor of the potential: strong inhibition lasts longer.": True,
        "The constant leak: it is an ohmic one that is as strong at the threshold.": any(
            not neuron.ohmic for neuron in neurons
        ),
        DRAWS: draws,
        NOISE: any(neuron.noise for neuron in neurons),
        "The wait for the bus: a spike arrives in the next step.": deployment.board.mapper.queue,
        "The network's sources: send the input yourself.": deployment.sources,
        f"The network's own time: as on the chip, it is stretched {stretch} times.": stretch > 1,
        "Mismatch: the export is of the chip as designed, and is compared with that.": (
            not calibrated
        ),
        "The instance's mismatch, which the weights make up for: give its --profile.": (
            calibrated and not profile
        ),
        "The measured differences between the neurons' time constants.": profile,
    }
    return [note for note, applies in notes.items() if applies]
