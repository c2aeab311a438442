"""Checks a compiled network on its instance, and corrects what the profile got wrong.

An *instance* is one fabricated board, and its *profile* is its measured mismatch. *Biases* are the
settings that a chip shares. A weight is made of repeated *rows* in the routing table, and *trim* is
a steady input that shifts one neuron's resting potential.

A profile is measured under calibration's own biases, and carried over to a network's by our
equations. Where the circuits follow other equations, that leaves an error. So each neuron of the
network is probed under the network's own biases and trim: volleys of growing size go into its
synapses, and the size that first fires it is compared with what the profile predicts. Inhibition is
probed by how much of it stops a volley. The ratios become `Corrections`, with which the compiler
changes rows and trim, and the check is repeated.

Neurons that fire almost by themselves, have no ohmic leak or adapt are not probed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from somchip.calibration.measure import Opener
from somchip.hwmodel import addresses, portable
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC, Biases, Wiring, slot_classes
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment, MapperTable, depression_depth_at
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.profile import Corrections, Profile
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, TICKS_PER_S
from somchip.mapping.bus_budget import chip_rate
from somchip.mapping.matching import event_potential, peak_potential

#: A first error under this is the profile's and the probe's own, and is left alone. Once there is
#: something to correct, rounds go on until the error is under the second.
_TOLERANCE, _AIM = 0.05, 0.025
_MOST_ROUNDS = 5
#: A round is kept if it brings the error down to this share of the last one.
_LEAST_GAIN = 0.8
#: A staircase has so many volleys, and reaches this factor beyond the predicted sizes either way.
_STAIRS, _REACH = 48, 1.45
#: A probe keeps the network's own weight if a number of events in this range fires a neuron.
_FEWEST_EVENTS, _MOST_EVENTS = 24, 120
#: A neuron is probed if its rest is so many thresholds from firing, and so many times its noise.
_LEAST_GAP, _LEAST_GAP_IN_NOISE = 0.3, 15
#: Inhibition is probed against a volley of so many times what fires the least excitable neuron.
_OVERDRIVE = 2.5
#: It must have reached this share of its effect when that volley peaks.
_LEAST_OVERLAP = 0.5
#: The share of a chip's time that a volley is planned to take, and the most. Trim has the rest.
_MOST_LOAD, _FULL_LOAD = 0.65, 0.85
#: A volley lasts at most so many responses. If that leaves time for fewer neurons, none is probed.
_LONGEST_VOLLEY, _FEWEST_NEURONS = 1.2, 8
#: No round changes a factor by more than this, and no factor goes further from 1 than the second.
_LARGEST_STEP, _LARGEST_FACTOR = 1.6, 3
#: Each chip has a line for each class, and one for the excitation that inhibition must stop.
_LINES = 4

#: A compiled network, in whatever form the caller keeps it.
C = TypeVar("C")


class _Synapses(NamedTuple):
    """The synapses of one class through which the probed neurons of a chip are reached.

    Attributes:
        address: Shape (neurons, synapses of each). Plastic ones are probed in pairs.
        kernels: Each neuron's potential after a volley of one event at weight 1, as the profile
            has it, shape (neurons, times).
        weight: The weight bias of the probe, and `own_weight` that of the network.
    """

    address: Ints
    kernels: Floats
    weight: float
    own_weight: float


@dataclass(frozen=True, eq=False)
class _Probe:
    """A staircase of volleys into one synapse class of some neurons of one chip.

    `kind` is the class, `rows` are the neurons, and `synapses` holds the probed synapses by class.

    Attributes:
        gaps: Each neuron's distance from rest to threshold.
        sizes: The number of events in each volley, ascending.
        spread: The ticks over which a volley is sent.
        against: For inhibition, the class and the size of the volley that it must stop.
    """

    chip: int
    kind: int
    rows: Ints
    gaps: Floats
    synapses: dict[int, _Synapses]
    sizes: Ints
    spread: int
    against: tuple[int, int] | None = None

    def line(self, kind: int) -> int:
        """Return the number of the host line that carries this probe's volleys into a class."""
        return self.chip * _LINES + (_LINES - 1 if self.kind != kind == EXCITATORY else kind)

    def predicted(self, factors: Floats) -> Floats:
        """Return the size of volley that just fires each neuron, or that just stops it."""

        def effect(kind: int) -> Floats:
            """Return the potential that one event of a class causes, shape (neurons, times)."""
            own = self.synapses[kind]
            return own.kernels * own.weight * factors[self.rows, kind, None]

        if self.against is None:
            return np.asarray(self.gaps / effect(self.kind).max(axis=1))
        excess = self.against[1] * effect(self.against[0]) - self.gaps[:, None]
        return np.asarray(np.maximum((excess / effect(INHIBITORY)).max(axis=1), 1e-6))

    def measured(self, fired: Ints) -> Floats:
        """Return the measured size of volley that just fires each neuron, or that just stops it.

        `fired` is the number of volleys in which each neuron fired.
        """
        beyond = np.r_[self.sizes[0] * 0.95, self.sizes, self.sizes[-1] * 1.05]
        below = fired if self.against else self.sizes.size - fired
        return np.asarray(np.sqrt(beyond[below] * beyond[below + 1]))


def check_and_correct(
    opener: Opener,
    profile: Profile,
    first: C,
    recompile: Callable[[Profile], C],
    deployment_of: Callable[[C], Deployment],
) -> tuple[Profile, C]:
    """Return the profile with the corrections for one network, and the network compiled with them.

    `first` is the network as compiled with the profile, which must have no corrections yet. A round
    that does not clearly lower the error is undone, since it has only followed the probes' noise.
    """
    settings = Corrections.settings_of(deployment_of(first).biases)
    factors = np.ones((deployment_of(first).owners.size, PLASTIC + 1))
    chip_size = profile.board.layout.neurons
    best, compiled, kept, errors, ticks = first, first, factors, list[float](), 0
    with collecting_warnings():  # the first compilation has warned already
        while probes := list(_probes(deployment_of(compiled), profile, factors)):
            fired, length = _play(opener, deployment_of(compiled), probes)
            (better, error), ticks = _compare(probes, fired, factors, chip_size), ticks + length
            if errors and error > _LEAST_GAIN * errors[-1]:
                break
            best, kept = compiled, factors
            errors.append(round(error, 4))
            if error < (_AIM if errors[1:] else _TOLERANCE) or len(errors) == _MOST_ROUNDS:
                break
            factors = better
            compiled = recompile(replace(profile, corrections=Corrections(settings, factors, ())))
    seconds = round(profile.chip_time_s + ticks / TICKS_PER_S, 4)
    corrections = Corrections(settings, kept, tuple(errors)) if errors else None
    return replace(profile, chip_time_s=seconds, corrections=corrections), best


def _compare(
    probes: list[_Probe], fired: list[Ints], factors: Floats, chip_size: int
) -> tuple[Floats, float]:
    """Return the factors that explain the probes, shape (rows, classes), and the error.

    The error is the root mean square of the logarithm of predicted over measured volley size.
    """
    better, changes = factors.copy(), []
    # Inhibition comes last on each chip, so it is judged against the excitation as just measured.
    for probe, counts in zip(probes, fired, strict=True):
        ratio = probe.predicted(better) / probe.measured(counts)
        ratio = ratio.clip(1 / _LARGEST_STEP, _LARGEST_STEP)
        own = better[probe.rows, probe.kind] * ratio
        # Neurons that were not probed share what the chip's others have in common.
        better[probe.chip * chip_size : (probe.chip + 1) * chip_size, probe.kind] = np.median(own)
        better[probe.rows, probe.kind] = own
        changes.append(portable.log(ratio))
    error = float(np.sqrt(np.mean(np.concatenate(changes) ** 2)))
    return better.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR).round(3), error


def _kept_trim(deployment: Deployment) -> tuple[MapperTable, Bools]:
    """Return the trim rows that stay during the probes, and a mask of the chips that have any.

    Those are the compiler's own, which have the last excitatory slot to themselves. Trains that
    share slots with connections are corrected with those, and would change with a probe's weight.
    """
    board, table = deployment.board, deployment.mapper
    row, slot = addresses.synapse_position(board, table.target)
    chip, is_trim = row // board.layout.neurons, np.isin(table.source, deployment.trim)
    mixed = np.bincount(
        chip[is_trim != (slot == board.layout.fixed - 1)], minlength=deployment.chips
    )
    kept = is_trim & (mixed[chip] == 0)
    return table.select(kept), np.bincount(chip[kept], minlength=deployment.chips) > 0


def _rests(deployment: Deployment, profile: Profile, trim: MapperTable) -> tuple[Floats, Floats]:
    """Return each row's resting potential under some trim rows, and the height of its ripple."""
    board, found, period_ms = deployment.board, profile.estimates, TRIM_TICKS * TICK_MS
    row, slot = addresses.synapse_position(board, trim.target)
    weight, rise, fall, tau_m = np.array(
        [
            ((stage.weights or (0,))[-1], stage.rise_ms, stage.tau.ms, neuron.tau_m.ms)
            for stage, neuron in ((each.excitatory, each.neuron) for each in deployment.biases)
        ]
    )[row // board.layout.neurons].T
    charge = weight * found.gain[row, slot] * rise * found.tau_synapse[row, EXCITATORY]
    current = charge / period_ms * trim.probability / board.mapper.certain
    # The first harmonic of the train, after the synapse and the membrane have smoothed it.
    beat = 2 * np.pi / period_ms
    ripple = 2 * current / np.sqrt((1 + (beat * fall) ** 2) * (1 + (beat * tau_m) ** 2))
    lifts, ripples = np.zeros((2, deployment.owners.size))
    np.add.at(lifts, row, current)
    np.add.at(ripples, row, ripple)
    return found.steady_currents(deployment) + lifts, ripples


def _used_synapses(deployment: Deployment) -> list[Ints]:
    """Return, for each class, the addresses of each row's synapses to probe, or -1 for none.

    Each has the shape (rows, 1), or (rows, 2) for the plastic class. Those with most rows count.
    """
    board, table, size = deployment.board, deployment.mapper, deployment.owners.size
    targets, counts = np.unique(
        table.target[~np.isin(table.source, deployment.trim)], return_counts=True
    )
    targets = targets[np.argsort(-counts, kind="stable")]
    targets = targets[depression_depth_at(deployment, targets) == 0]
    row, slot = addresses.synapse_position(board, targets)
    owner, kinds, found = deployment.owners[row], slot_classes(board.layout)[slot], []
    for kind in range(PLASTIC + 1):
        chosen, left = np.full((size, 1 + (kind == PLASTIC)), -1), np.flatnonzero(kinds == kind)
        for column in chosen.T:
            rows, first = np.unique(owner[left], return_index=True)
            column[rows], left = targets[left[first]], np.delete(left, first)
        found.append(chosen)
    return found


def _probes(deployment: Deployment, profile: Profile, factors: Floats) -> Iterator[_Probe]:
    """Yield the probes of every chip, with that of inhibition last on each."""
    board, used = deployment.board, _used_synapses(deployment)
    rests, ripples = _rests(deployment, profile, _kept_trim(deployment)[0])
    neurons = addresses.neuron_row(board, deployment.neurons)
    for chip, biases in enumerate(deployment.biases):
        neuron, rows = biases.neuron, neurons[neurons // board.layout.neurons == chip]
        if not neuron.ohmic or neuron.adaptation:
            continue
        threshold = neuron.threshold * profile.estimates.threshold[rows]
        gaps = threshold - np.maximum(rests[rows], neuron.floor)
        noise = math.hypot(profile.noise * neuron.threshold, neuron.noise)
        quiet = gaps > max(_LEAST_GAP * neuron.threshold, _LEAST_GAP_IN_NOISE * noise)
        # Ripple, or a current that holds a neuron at its floor, would blur the answer.
        quiet &= np.maximum(ripples[rows], neuron.floor - rests[rows]) < _TOLERANCE * gaps
        reached = [(each[rows, 0] >= 0) & quiet for each in used]
        plan = _Planner(deployment, profile, factors, chip, used)
        drivers = []
        for kind in (EXCITATORY, PLASTIC):
            if probe := plan.probe(kind, rows[reached[kind]], gaps[reached[kind]]):
                drivers.append(probe)
                yield probe
        if drivers:
            both = np.isin(rows, drivers[0].rows) & reached[INHIBITORY]
            if probe := plan.probe(INHIBITORY, rows[both], gaps[both], drivers[0]):
                yield probe


class _Planner(NamedTuple):
    """Plans the probes of chip number `chip`.

    `factors` are the corrections so far, shape (rows, classes). `used` holds, for each class, the
    addresses of each row's synapses to probe, with -1 for none.
    """

    deployment: Deployment
    profile: Profile
    factors: Floats
    chip: int
    used: list[Ints]

    def probe(
        self, kind: int, rows: Ints, gaps: Floats, driver: _Probe | None = None
    ) -> _Probe | None:
        """Return the probe of a class, or None if it would say too little.

        Inhibition is probed against volleys into the class of `driver`.
        """
        if not rows.size:
            return None
        board, biases = self.deployment.board, self.deployment.biases[self.chip]
        response_ms = self._response_ms(driver.kind if driver else kind)
        if driver:
            # Inhibition that has hardly begun when the excitation peaks has no say in the spike.
            times, nominal = np.linspace(0.01, 1, 100) * response_ms, (np.ones(1), np.ones(1))
            exciting, inhibiting = (
                event_potential(biases.neuron, biases.filters[each], *nominal, times)[0]
                for each in (driver.kind, kind)
            )
            peak = peak_potential(biases.neuron, biases.inhibitory, *nominal)[0]
            if inhibiting[exciting.argmax()] < _LEAST_OVERLAP * peak:
                return None
        probe = self._staircase(kind, rows, gaps, driver, 1)
        if not board.mapper.queue:
            return probe
        # On a busy bus only some neurons are probed, which still shows what they have in common.
        every = math.ceil(self._bus_ticks(probe) * TICK_MS / (_LONGEST_VOLLEY * response_ms))
        # A plastic synapse takes one line, so its volleys reach all of its own probe's neurons.
        shared_line = driver is not None and driver.kind == PLASTIC
        if every > 1 and (rows[::every].size < _FEWEST_NEURONS or shared_line):
            return None
        rows, gaps = rows[::every], gaps[::every]
        # Spreading a volley weakens it, so it needs more events. `_MOST_LOAD` has room for those.
        spread = math.ceil(self._bus_ticks(probe) / every)
        probe = self._staircase(kind, rows, gaps, driver, spread)
        return probe if _MOST_LOAD * self._bus_ticks(probe) <= _FULL_LOAD * spread else None

    def _response_ms(self, kind: int) -> float:
        """Return about how long a neuron's response to an event of a class lasts."""
        biases = self.deployment.biases[self.chip]
        return biases.neuron.tau_m.ms + biases.filters[kind].tau.ms

    def _staircase(
        self, kind: int, rows: Ints, gaps: Floats, driver: _Probe | None, spread: int
    ) -> _Probe:
        """Return a probe whose volleys take `spread` ticks, and bracket every neuron's answer."""
        board, biases = self.deployment.board, self.deployment.biases[self.chip]
        slots = addresses.synapse_slot(board, self.used[kind][rows, 0])
        own = float(np.array(biases.slot_weights(board.layout))[np.bincount(slots).argmax()])
        first, span_ms = own, self._response_ms(driver.kind if driver else kind)
        if driver:  # scaled alike, the two keep the balance that they have in the network
            first *= driver.synapses[driver.kind].weight / driver.synapses[driver.kind].own_weight
        weights = {kind: first} | (
            {driver.kind: driver.synapses[driver.kind].weight} if driver else {}
        )
        made = {
            k: self._synapses(k, rows, weight, spread, span_ms) for k, weight in weights.items()
        }
        probe = _Probe(self.chip, kind, rows, gaps, made, np.ones(1, np.int64), spread)
        if driver:
            firing = replace(probe, kind=driver.kind).predicted(self.factors)
            probe = replace(probe, against=(driver.kind, math.ceil(_OVERDRIVE * firing.max())))
        sizes = probe.predicted(self.factors)
        usual = float(np.median(sizes))
        most = float(_MOST_EVENTS)
        if board.mapper.queue:  # the largest volleys against inhibition are 15 times the usual one
            room = chip_rate(board, 1) * _MOST_LOAD * _LONGEST_VOLLEY * span_ms * TICKS_PER_MS
            most = min(max(room / (15 * rows.size), _FEWEST_EVENTS), most)
        most *= 2 if driver else 1
        weight = first * (usual / min(max(usual, _FEWEST_EVENTS), most))
        weight = own if weight == own else min(float(f"{weight:.4g}"), board.ranges.weight[1])
        sizes = (sizes * first / weight).clip(_FEWEST_EVENTS / 4, 4 * _MOST_EVENTS)
        low, high = portable.log([sizes.min() / _REACH, sizes.max() * _REACH])
        stairs = np.rint(portable.exp(np.linspace(low, high, _STAIRS))).astype(np.int64)
        made = made | {kind: made[kind]._replace(weight=weight, own_weight=own)}
        return replace(probe, synapses=made, sizes=stairs)

    def _synapses(
        self, kind: int, rows: Ints, weight: float, spread: int, span_ms: float
    ) -> _Synapses:
        """Return the synapses of class `kind` on the neurons `rows`, with predicted potentials."""
        found, biases = self.profile.estimates, self.deployment.biases[self.chip]
        address = self.used[kind][rows]
        present = np.where(address < 0, address[:, :1], address)
        gains = found.gain[addresses.synapse_position(self.deployment.board, present)]
        times = np.linspace(0.04, 1, 40) ** 2 * (2 * span_ms + spread * TICK_MS)
        parts = min(spread, 6)
        starts = ((np.arange(parts) + 0.5) * spread / parts - 0.5) * TICK_MS
        ages = np.maximum(times - starts[:, None], 0).ravel()
        taus = found.tau_m[rows], found.tau_synapse[rows, kind]
        kernels = event_potential(biases.neuron, biases.filters[kind], *taus, ages)
        kernels = np.maximum(kernels.reshape(rows.size, parts, -1).mean(axis=1), 1e-12)
        return _Synapses(
            address, kernels * (gains * (address >= 0)).sum(axis=1)[:, None], weight, weight
        )

    def _bus_ticks(self, probe: _Probe) -> int:
        """Return the ticks over which a probe's largest volley must be spread for the bus."""
        board, volleys = self.deployment.board, [(probe.kind, int(probe.sizes[-1]))]
        volleys += [probe.against] if probe.against else []
        sending = sum(size * probe.synapses[kind].address.size for kind, size in volleys)
        looking_up = sum(size for _, size in volleys) / board.mapper.look_ups_per_tick
        return math.ceil((sending / chip_rate(board, 1) + looking_up) / _MOST_LOAD)


def _probing_biases(biases: Biases, weights: dict[int, float], trimmed: bool) -> Biases:
    """Return a chip's biases with the probes' weights, and with learning and the wires off.

    With `trimmed`, the last excitatory slot keeps its weight.
    """
    excitatory = biases.excitatory.weights
    if EXCITATORY in weights:
        probed = len(excitatory) - trimmed
        excitatory = (weights[EXCITATORY],) * probed + excitatory[probed:]
    inhibitory = weights.get(INHIBITORY, biases.inhibitory.weight)
    return biases.replace(
        inhibitory=biases.inhibitory.replace(weight=inhibitory),
        excitatory=biases.excitatory.replace(weights=excitatory),
        plastic=biases.plastic.replace(weight=weights.get(PLASTIC, 0)),
        learning=biases.learning.replace(enabled=False),
        wiring=Wiring(pool_injection=biases.wiring.pool_injection),
    )


def _probing_deployment(deployment: Deployment, probes: list[_Probe]) -> Deployment:
    """Return the deployment with only its trim, and the host lines of the probes."""
    board = deployment.board
    trim, trimmed = _kept_trim(deployment)
    first_line = max(int(deployment.trim.max(initial=0)) + 1, int(addresses.host_address(board, 0)))
    lines = first_line + np.arange(deployment.chips * _LINES)
    sources, targets = [trim.source], [trim.target]
    weights: list[dict[int, float]] = [{} for _ in deployment.biases]
    for probe in probes:
        weights[probe.chip][probe.kind] = probe.synapses[probe.kind].weight
        for kind, own in probe.synapses.items():
            if kind == probe.kind or kind == EXCITATORY:
                targets.append(own.address[own.address >= 0])
                sources.append(np.full(targets[-1].size, lines[probe.line(kind)]))
    source = np.concatenate(sources)
    probability = np.full(source.size, board.mapper.certain, np.uint8)
    probability[: len(trim)] = trim.probability
    return Deployment(
        board=board.without_warming(),
        biases=tuple(map(_probing_biases, deployment.biases, weights, trimmed.tolist())),
        mapper=MapperTable(source, np.concatenate(targets), probability),
        states=np.full_like(deployment.states, WHOLE),
        inputs={"probes": lines},
        populations=deployment.populations,
        trim=deployment.trim if len(trim) else deployment.trim[:0],
    )


def _play(opener: Opener, deployment: Deployment, probes: list[_Probe]) -> tuple[list[Ints], int]:
    """Return, for each probe, in how many volleys each neuron fired, and the ticks that it took.

    Each chip goes through its own probes in turn, and the chips' volleys take turns on the bus.
    """
    probing, board = _probing_deployment(deployment, probes), deployment.board
    settling_ms = 0.0
    for probe in probes:
        biases = deployment.biases[probe.chip]
        kinds = (*probe.synapses, *[EXCITATORY] * bool(deployment.trim.size))
        slowest = max(biases.neuron.tau_m.ms, *(biases.filters[kind].tau.ms for kind in kinds))
        settling_ms = max(settling_ms, biases.neuron.refractory.ms + 7 * slowest)
    turn = max(probe.spread for probe in probes)
    period = math.ceil(settling_ms * TICKS_PER_MS) + deployment.chips * turn
    starts, done, ticks, lines = [], np.zeros(deployment.chips, np.int64), [], []
    for probe in probes:
        starts.append(period * (1 + _STAIRS * done[probe.chip]) + probe.chip * turn)
        done[probe.chip] += 1
        volleys = [(probe.kind, probe.sizes)]
        volleys += [(probe.against[0], np.full(_STAIRS, probe.against[1]))] if probe.against else []
        for kind, sizes in volleys:
            stair = np.repeat(np.arange(_STAIRS), sizes)
            place = np.arange(stair.size) - (np.cumsum(sizes) - sizes)[stair]
            ticks.append(starts[-1] + stair * period + place * probe.spread // sizes[stair])
            lines.append(np.full(stair.size, probe.line(kind)))
    length = int(period * (2 + _STAIRS * done.max()))
    with opener(probing) as device:
        events = probing.events("probes", np.concatenate(ticks), np.concatenate(lines))
        spikes: Events = device.run(events, length).spikes
    row, counts = addresses.neuron_row(board, spikes.addresses), []
    for probe, start in zip(probes, starts, strict=True):
        stair = (spikes.ticks - start) // period
        fired = np.zeros((probing.owners.size, _STAIRS), bool)
        inside = (stair >= 0) & (stair < _STAIRS)
        fired[row[inside], stair[inside]] = True
        counts.append(fired[probe.rows].sum(axis=1))
    return counts, length
