"""Fit layers of current-based (CUBA) LIF neurons to the chip's spikes, for any network.

Each connection keeps its charge. But the CUBA neuron has one synaptic time constant, and no
refractory time or floor. So each layer gets gains on its excitation, inhibition and bias, two time
constants, and inhibition of each neuron by itself. cuba_fit.py searches for those six numbers.

The network comes as a *deployment*, its compiled form, perhaps with a *profile*, the measured
mismatch. The *floor* is the lowest potential of the chip's membrane.
"""

import numpy as np
from scipy import signal, sparse

from somchip.exporters.cuba import (
    DRAWS,
    FROZEN,
    NOISE,
    CubaLayer,
    CubaNetwork,
    Decay,
    deployment_notes,
)
from somchip.exporters.cuba_fit import LayerFit, fit_layer
from somchip.exporters.estimated import EstimatedPopulation
from somchip.exporters.probes import ProbeSpikes
from somchip.hwmodel.deployment import Deployment, depression_depth_at
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS

#: Exports hold every pair of a sender and a neuron that hears its group, as a number.
_MOST_WEIGHTS = 1 << 22
#: The time constant of a membrane that has no leak.
_NO_LEAK_MS = 1000
#: What stands in for a synapse so slow that a tool would never let its current decay.
_SLOWEST_SYNAPSE_MS = 400
#: The fit follows at most so many neurons of a layer, and so many probes times neurons.
_FOLLOWED, _MOST_TRAINS = 32, 384


def check_exportable(deployment: Deployment, *, adaptation: bool = False) -> None:
    """Raise `SomchipError` if a deployment is too large, or has what the export lacks."""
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
        neuron = deployment.biases[members[0] >> board.mapper.shift].neuron
        if neuron.adaptation and not adaptation:
            raise SomchipError(
                f"population '{name}' has 'adaptation', which fixed-point Lava and NIR lack. "
                "Export it --to lava-float, which carries it."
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
    per_charge = lift / TICK_MS / found.threshold[:, None]
    charges = {key: per_charge * found.received(members) for key, members in senders.items()}

    followed = min(_FOLLOWED, _MOST_TRAINS // chip.shape[0])
    some = np.unique(np.linspace(0, rest.size - 1, followed).round().astype(int))
    arriving = _arriving(chip, {key: each[some] for key, each in charges.items()}, some.size)
    jump = neuron.reset / neuron.threshold - neuron.refractory.ms / neuron.tau_m.ms
    start = LayerFit(1, 1, 1, jump * jumps, current_decay, leak)
    fired = chip.populations[name][:, :, some]
    fit = fit_layer(arriving, lift * rest[some], fired, start, decay, jumps=jumps)

    gains = fit.current_decay * np.array([fit.excitation, fit.inhibition])
    weights = {key: each * np.where(each > 0, *gains) for key, each in charges.items()}
    if jumps:
        weights[name] = weights.get(name, 0) + fit.jump * fit.current_decay * np.eye(rest.size)
    currents = signal.lfilter(
        [1], [1, fit.current_decay - 1], np.tensordot(arriving, gains, (1, 0)), axis=0
    )
    # Twice the strongest current that was seen, and the depth of the usual floor.
    reach = 2 * max(1, float(np.abs(currents).max()) + abs(fit.jump))
    return CubaLayer(fit.current_decay, fit.leak, fit.bias * lift * rest, weights, reach)


def _arriving(chip: ProbeSpikes, charges: dict[str, Floats], neurons: int) -> Floats:
    """Return the positive and the negative charge of each tick: (ticks, 2, probes, neurons)."""
    arriving, ticks = np.zeros((2, *chip.shape, neurons)), chip.shape[1]
    for name, matrix in charges.items():
        trains = (chip.inputs | chip.populations)[name]
        spikes = sparse.csr_array(trains.reshape(-1, trains.shape[2]))
        late = name in chip.populations  # a spike reaches its targets on the next tick
        for total, part in zip(arriving, (matrix.clip(min=0), matrix.clip(max=0)), strict=True):
            total[:, late:] += (spikes @ part.T).reshape(total.shape)[:, : ticks - late]
    return arriving.transpose(2, 0, 1, 3)


def _not_carried(deployment: Deployment, profile: Profile | None, jumps: bool) -> list[str]:
    """Return a note for each thing that the chip does and the CUBA layers do not."""
    neurons = [chip.neuron for chip in deployment.biases]
    draws = (deployment.mapper.probability < deployment.board.mapper.certain).any()
    notes = {
        FROZEN: bool(deployment.plastic),
        "The rise times, and the time constants of the three kinds of synapse: a population has "
        "one, which is fitted, and each weight keeps its charge, times a fitted gain.": True,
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
        "The measured differences between the neurons' time constants.": profile,
    }
    return [note for note, applies in notes.items() if applies] + deployment_notes(
        deployment, profile
    )
