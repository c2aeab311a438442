"""Tests a profile: runs one network over whole chips, compiled without it and with it.

A *profile* is a board's measured mismatch. Like any network, this one is first probed and corrected
by `check.py`. The test's own stimuli change neither the profile nor those corrections. They are
random and use all synapse classes at once, where `fit.py` and `check.py` take one at a time.
"""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from somchip.calibration.check import check_and_correct
from somchip.calibration.measure import Opener
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import Biases, Learning
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import SomchipError, collecting_warnings
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile, Responses
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S
from somchip.mapping.bus_budget import busy_ticks, fan_out
from somchip.mapping.compiler import compile_network
from somchip.mapping.matching import peak_potential, usable_rows
from somchip.mapping.network import Network, Pin, Population, Projection

_KINDS = ("inhibitory", "excitatory", "plastic")
#: What all inputs of a class together move a nominal neuron by, in thresholds. They sum to 2.
_SHARES = (0.4, 1.2, 1.2)
_INPUTS, _VOLLEYS = 10, 200
_SUSTAINED_TICKS = 2 * TICKS_PER_S
#: On a bus that queues: the share of its time that sustained input may take, and a volley's ticks.
_MOST_LOAD, _VOLLEY_TICKS = 0.6, 20


def verify(opener: Opener, profile: Profile, working: Biases) -> Profile:
    """Return the profile with its test responses, measured under the biases `working`."""
    board, layout = profile.board, profile.board.layout
    inputs = min(_INPUTS, layout.plastic)
    synapses = min(2, layout.plastic // inputs)
    typical = profile.estimates.without(profile.slow_neurons)
    usable = sum(
        usable_rows(layout, typical, chip, 0, inputs * synapses).size
        for chip in range(profile.chips)
    )
    if not usable:
        raise SomchipError(
            f"instance {profile.chip} of board '{board.name}' has no neuron with enough live "
            "synapses to use. Try another --chip."
        )
    weights = _weights(working, inputs)
    # A bus that queues would draw the network onto chips that were not measured.
    pin = Pin(chip=tuple(range(profile.chips))) if board.mapper.queue else None

    def compiled(given: Profile | None) -> Deployment:
        """Return the test network compiled with a profile, or without one for None."""
        size = usable if given else profile.chips * layout.neurons
        network = _network(working, size, inputs, synapses, weights, pin)
        return compile_network(network, board, profile=given).deployment

    # Its warnings are of a load that is never sent, since the neurons are tested in batches.
    with collecting_warnings() if board.mapper.queue else nullcontext():
        plain = compiled(None)
        profile, calibrated = check_and_correct(
            opener, profile, compiled(profile), compiled, lambda deployment: deployment
        )
    rows = addresses.neuron_row(board, calibrated.neurons)
    stimuli = (_volleys(working, inputs), _sustained(working, inputs, weights))
    batches = max(_batches(each, stimuli[1][0]) for each in (plain, calibrated))
    counts = np.stack(
        [_count(opener, each, stimuli, batches)[:, rows] for each in (plain, calibrated)]
    )
    seconds = 2 * batches * sum(ticks for _, ticks in stimuli) / TICKS_PER_S
    return replace(
        profile,
        chip_time_s=round(profile.chip_time_s + seconds, 4),
        responses=Responses(rows, volleys=counts[:, 0], sustained=counts[:, 1]),
    )


def _weights(working: Biases, inputs: int) -> Floats:
    """Return the weight of one input of each synapse class in the test network."""
    peaks = [peak_potential(working.neuron, f, np.ones(1), np.ones(1))[0] for f in working.filters]
    return np.asarray(working.neuron.threshold * np.array(_SHARES) / (inputs * np.array(peaks)))


def _network(
    working: Biases, size: int, inputs: int, synapses: int, weights: Floats, pin: Pin | None
) -> Network:
    """Return the test network: one population, fed by an input for each synapse class."""
    frozen = {"synapses": synapses, "learning": Learning(enabled=False, calcium_jump=0)}
    projections = [
        Projection.model_validate(
            {"from": kind, "to": "all", "kind": kind, "tau": stage.tau, "rise": stage.rise}
            | ({"weight": weight / synapses, **frozen} if kind == "plastic" else {"weight": weight})
        )
        for kind, stage, weight in zip(_KINDS, working.filters, weights, strict=True)
    ]
    return Network(
        inputs=dict.fromkeys(_KINDS, inputs),
        populations={"all": Population(size=size, pin=pin, **dict(working.neuron))},
        projections=tuple(projections),
        levels=4,
    )


def _uniform(purpose: int, *shape: int) -> Floats:
    """Return repeatable random numbers from 0 to 1. Each `purpose` has its own."""
    keys = draws.key(draws.Stream.CALIBRATION, purpose, np.arange(np.prod(shape)))
    return draws.uniform(keys).reshape(shape)


def _volleys(working: Biases, inputs: int) -> tuple[Events, int]:
    """Return the events and the length in ticks of the volley test.

    In each volley a random share of the inputs fire, within half a membrane time constant.
    """
    slowest = max(working.neuron.tau_m.ms, *(stage.tau.ms for stage in working.filters))
    gap = int(min(working.neuron.refractory.ms + 6 * slowest, 1000) * TICKS_PER_MS) + 1
    shape = (_VOLLEYS, len(_KINDS) * inputs)
    volley, line = np.nonzero(_uniform(0, *shape) < _uniform(1, _VOLLEYS, 1))
    jitter = (
        _uniform(2, *shape)[volley, line] * min(working.neuron.tau_m.ms * TICKS_PER_MS, gap) / 2
    )
    return Events((volley + 1) * gap + jitter.astype(np.int64), line), (_VOLLEYS + 2) * gap


def _sustained(working: Biases, inputs: int, weights: Floats) -> tuple[Events, int]:
    """Return the events and the length in ticks of the sustained test.

    They are Poisson trains whose mean current ramps from nothing to twice the threshold.
    """
    charges = weights * [stage.rise_ms * TICKS_PER_MS for stage in working.filters]
    top = np.repeat(working.neuron.threshold * np.array(_SHARES) / (inputs * charges), inputs)
    chance = np.linspace(0, 1, _SUSTAINED_TICKS)[:, None] * top
    return Events(*np.nonzero(_uniform(3, *chance.shape) < chance)), _SUSTAINED_TICKS


def _batches(deployment: Deployment, sustained: Events) -> int:
    """Return in how many batches the neurons must be tested for the bus to keep up."""
    if not deployment.board.mapper.queue:
        return 1
    events, last = fan_out(deployment, deployment.lines), _SUSTAINED_TICKS // 10
    inputs = ~np.isin(deployment.lines, deployment.trim)
    top = sustained.between(_SUSTAINED_TICKS - last, _SUSTAINED_TICKS).addresses
    rates = np.where(inputs, np.bincount(top, minlength=inputs.size) / last, 1 / TRIM_TICKS)
    load = busy_ticks(deployment, 0, (rates[:, None] * events).sum(axis=0)) / _MOST_LOAD
    volley = busy_ticks(deployment, 0, events[inputs].sum(axis=0)) / _VOLLEY_TICKS
    return min(math.ceil(max(load, volley)), deployment.board.layout.neurons)


def _count(
    opener: Opener, deployment: Deployment, stimuli: tuple[tuple[Events, int], ...], batches: int
) -> Ints:
    """Return each row's spike count under each stimulus, shape (stimuli, rows).

    The addresses of a stimulus are indices of input lines.
    """
    board, table = deployment.board, deployment.mapper
    counts = np.zeros((len(stimuli), deployment.owners.size), np.int64)
    turn = addresses.synapse_position(board, table.target)[0] % batches
    for batch in range(batches):
        with opener(replace(deployment, mapper=table.select(turn == batch))) as device:
            for count, (events, ticks) in zip(counts, stimuli, strict=True):
                sent = Events(device.tick + events.ticks, deployment.lines[events.addresses])
                for piece in device.stream([sent], ticks):
                    rows = addresses.neuron_row(board, piece.spikes.addresses)
                    np.add.at(count, rows[rows % batches == batch], 1)
    return counts
