"""Rate measured neurons and plastic slots by how well they suit a population.

A neuron is known by its *row*, its number across the board, and a synapse by its *slot* in that
row. The *multiplexer* merges several rows into one neuron. `a` and `b` are the learning rule's
upward and downward jumps, and *trim* is a steady input that shifts a resting potential.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from somchip.hwmodel import portable
from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, PLASTIC, Filter, Learning, Neuron
from somchip.hwmodel.board import Layout
from somchip.hwmodel.profile import Estimates
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS, Time
from somchip.mapping.network import Projection

# What a deviation costs when neurons are chosen, beside one of plastic drive. Trim can make up
# for drive, but nothing makes up for a time constant.
_TAU_M_COST, _TAU_SYNAPSE_COST, _THRESHOLD_COST, _REFRACTORY_COST = 1.0, 0.25, 0.1, 0.05
# The same where synapses learn. The ratio of a to b decides where a state settles, while their
# size only decides how soon. Calcium decides for how long after a spike a neuron learns.
_RATIO_COST, _SPEED_COST, _CALCIUM_COST = 1.0, 0.3, 1.0
_USUAL_JUMP = 0.125
#: What an error in a neuron's rest costs, which trim can make up for, and one in its ``theta_v``.
_REST_COST, _THETA_V_COST = 0.1, 2.0
#: What a slot's own gain costs, with one synapse to a connection. Several even each other out.
_GAIN_COST = 1.0
#: A learning circuit that could not be measured counts as this far off.
_LEAST_FACTOR = 0.05
#: Inhibition that peaks above this many thresholds is matched by when it wears off.
_BLANKING = 10


def usable_rows(
    layout: Layout, estimates: Estimates | None, chip: int, multiplexer: int, plastic: int
) -> Ints:
    """Return the rows of a chip's neurons that fire and have the synapses a population needs."""
    rows = chip * layout.neurons + np.arange(0, layout.neurons, 1 << multiplexer)
    if plastic > layout.plastic << multiplexer:
        return rows[:0]
    if estimates is None or rows[0] >= estimates.alive.size:
        return rows
    live = estimates.gain[rows] > 0
    healthy = live[:, : layout.inhibitory].any(axis=1)
    healthy &= live[:, layout.inhibitory : layout.fixed].all(axis=1)
    healthy &= (plastic_gains(layout, estimates, rows, multiplexer) > 0).sum(axis=1) >= plastic
    return np.asarray(rows[healthy])


def plastic_gains(layout: Layout, estimates: Estimates, rows: Ints, multiplexer: int) -> Floats:
    """Return the gains of the plastic slots in each neuron's merged rows, as (neurons, slots)."""
    return _merged(estimates.gain[:, layout.fixed :], rows, multiplexer)


def _merged(per_slot: Floats, rows: Ints, multiplexer: int) -> Floats:
    """Return the values of all slots in each neuron's merged rows, shape (neurons, slots)."""
    merged = rows[:, None] + np.arange(1 << multiplexer)
    return per_slot[merged].reshape(rows.size, per_slot.shape[1] << multiplexer)


def _log(factor: Floats) -> Floats:
    """Return the natural logarithm of factors, each raised to at least `_LEAST_FACTOR`."""
    return portable.log(np.maximum(factor, _LEAST_FACTOR))


def _jump_costs(estimates: Estimates, rows: Ints, multiplexer: int) -> Floats | None:
    """Return how far each plastic slot's jumps are from nominal, shape (neurons, slots).

    Return None if the jumps were not measured.
    """
    if estimates.a is None or estimates.b is None:
        return None
    a, b = (_log(_merged(jump, rows, multiplexer)) for jump in (estimates.a, estimates.b))
    return _RATIO_COST * (a - b) ** 2 + _SPEED_COST * ((a + b) / 2) ** 2


def _calcium_cost(rule: Learning, estimates: Estimates, rows: Ints) -> Floats | float:
    """Return the cost of each neuron's calcium mismatch, by how it shifts the learning windows.

    Return 0 if calcium was not measured, or the windows have no lower threshold above 0.
    """
    lower = max(rule.up[0], rule.down[0])
    if estimates.tau_calcium is None or estimates.calcium_jump is None or lower <= 0:
        return 0
    tau, jump = estimates.tau_calcium[rows], estimates.calcium_jump[rows]
    # Where one spike opens a window, it stays open for tau * log(jump / lower). Where it takes
    # many, what counts is the mean level, which is jump * tau.
    lasts = max(float(portable.log(max(rule.calcium_jump / lower, 1))), 1)
    return _CALCIUM_COST * (_log(tau) + _log(jump) / lasts) ** 2


def _drift_cost(rule: Learning, estimates: Estimates, rows: Ints) -> Floats | float:
    """Return the cost of each neuron's drift, by how much of a usual jump it undoes in a window.

    The rule's own jumps must not count, since a schedule changes them and the neurons must stay.

    Return 0 if drift was not measured, or the rule sets none.
    """
    if estimates.drift is None or not rule.drift:
        return 0
    undone = min(rule.drift.hz * rule.tau_calcium.ms / 1000 / _USUAL_JUMP, 1)
    return undone * _log(estimates.drift[rows]) ** 2


def event_potential(
    neuron: Neuron, stage: Filter, tau_m: Floats, tau_synapse: Floats, times: Floats | None
) -> Floats:
    """Return the potential after an event of weight 1, shape (neurons, times).

    `tau_m` and `tau_synapse` are each neuron's factors on those biases. `times` is in ms. If it is
    None, 24 times around each neuron's peak are taken.
    """
    rise, fall = stage.rise_ms * tau_synapse, stage.tau.ms * tau_synapse
    # Three first-order stages in a row. The nudges keep equal time constants apart.
    taus = np.stack([rise, fall * 1.00013, neuron.tau_m.ms * tau_m * 0.99983])[:, :, None]
    if times is None:
        times = np.sort(taus, axis=0)[1] * portable.exp(np.linspace(-0.5, 2.2, 24))
    potential = sum(
        tau * portable.exp(-times / tau) / ((tau - taus[k - 1]) * (tau - taus[k - 2]))
        for k, tau in enumerate(taus)
    )
    return np.asarray(rise[:, None] * potential)


def peak_potential(neuron: Neuron, stage: Filter, tau_m: Floats, tau_synapse: Floats) -> Floats:
    """Return each neuron's peak potential after an event of weight 1, given factors on its taus."""
    if not neuron.ohmic:
        return stage.rise_ms * tau_synapse / (neuron.tau_m.ms * tau_m)
    return np.asarray(event_potential(neuron, stage, tau_m, tau_synapse, None).max(axis=1))


def sensitivity(
    neuron: Neuron,
    stage: Filter,
    synapse_class: int,
    estimates: Estimates,
    rows: Ints,
    *,
    age: Time | None = None,
    strongest: float = 0,
) -> Floats:
    """Return how far an event through a slot of gain 1 moves each neuron, relative to a nominal
    neuron.

    This is measured at the event's `age`, or else at the peak. But if the `strongest` inhibition is
    far more than it takes to silence a neuron, its job is to time the release, so it is measured
    when it has worn off.
    """
    factors = estimates.tau_m[rows], estimates.tau_synapse[rows, synapse_class]
    nominal = np.ones(1), np.ones(1)
    peak = peak_potential(neuron, stage, *nominal)
    if not neuron.ohmic or not (age or strongest * peak[0] > _BLANKING * neuron.threshold):
        return np.asarray(peak_potential(neuron, stage, *factors) / peak)
    times = np.linspace(0, 12 * max(stage.tau.ms, neuron.tau_m.ms), 256)
    if age:
        when = np.clip([age.ms], TICK_MS, times[-1])
    else:
        lasts = strongest * event_potential(neuron, stage, *nominal, times)[0] > neuron.threshold
        when = times[lasts][-1:]
    found = event_potential(neuron, stage, *factors, when) / event_potential(
        neuron, stage, *nominal, when
    )
    return found[:, 0]


def whole_response(
    neuron: Neuron, stage: Filter, synapse_class: int, estimates: Estimates, rows: Ints
) -> Floats:
    """Return the size of each neuron's whole response to an event, relative to a nominal neuron.

    Under dense input only an event's charge counts, and under sparse input the shape of its
    potential too. So this is the geometric mean of the charge and of the least-squares scale.
    """
    tau_m, charge = estimates.tau_m[rows], estimates.tau_synapse[rows, synapse_class]
    if not neuron.ohmic:
        return np.asarray(charge / tau_m)
    times = np.linspace(0, 8 * max(stage.tau.ms, neuron.tau_m.ms), 256)
    own = event_potential(neuron, stage, tau_m, charge, times)
    nominal = event_potential(neuron, stage, np.ones(1), np.ones(1), times)
    return np.asarray(np.sqrt(charge * (own * own).sum(axis=1) / (own * nominal).sum(axis=1)))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The free neurons of a chip, rated for one population. `rows` holds their numbers.

    Attributes:
        gains: Each neuron's plastic gains, shape (neurons, slots).
        wanted: The gain at which a plastic synapse would drive each neuron nominally.
        deviation: The cost of each neuron's own mismatch.
        jumps: The cost of each slot's jumps, if the synapses learn and those were measured.
    """

    rows: Ints
    gains: Floats
    wanted: Floats
    deviation: Floats
    jumps: Floats | None

    @classmethod
    def among(
        cls,
        rows: Ints,
        neuron: Neuron,
        plastic: Projection | None,
        multiplexer: int,
        layout: Layout,
        estimates: Estimates,
    ) -> "Candidates":
        """Return the neurons in `rows`, rated for a population with a projection like `plastic`."""
        moved = np.ones(rows.size)
        if plastic:
            moved = sensitivity(neuron, plastic, PLASTIC, estimates, rows, age=plastic.match_at)
        filters = estimates.tau_synapse[:, [PLASTIC] if plastic else [INHIBITORY, EXCITATORY]]
        deviation = sum(
            cost * portable.log(factor[rows]) ** 2
            for cost, factor in (
                (_TAU_M_COST, estimates.tau_m),
                *((_TAU_SYNAPSE_COST, factor) for factor in filters.T),
                (_THRESHOLD_COST, estimates.threshold),
                (_REFRACTORY_COST, estimates.refractory),
            )
        )
        if estimates.injection is not None:
            rest_error = estimates.rest_error(neuron, neuron.injection, rows) / neuron.threshold
            deviation += _REST_COST * rest_error**2
        gains = plastic_gains(layout, estimates, rows, multiplexer)
        jumps = None
        if plastic and plastic.learning.enabled:
            jumps = _jump_costs(estimates, rows, multiplexer)
            deviation += cast(Floats, _calcium_cost(plastic.learning, estimates, rows))
            deviation += cast(Floats, _drift_cost(plastic.learning, estimates, rows))
            if estimates.theta_v is not None:
                offset = estimates.theta_v[rows] * (1 - neuron.reset / neuron.threshold)
                deviation += _THETA_V_COST * offset**2
        return cls(rows, gains, estimates.threshold[rows] / moved, cast(Floats, deviation), jumps)

    def best(self, count: int, synapses: Ints) -> Ints:
        """Return the indices in `rows` of the `count` best candidates, ascending.

        `synapses` is the number of synapses of each plastic connection.
        """
        cost = self.deviation.copy()
        if synapses.size:
            everyone = np.arange(self.rows.size)
            slots = self.deal(everyone, synapses)
            gains = np.take_along_axis(self.gains, slots, axis=1)
            means = np.add.reduceat(gains, np.cumsum(synapses) - synapses, axis=1) / synapses
            cost += np.mean((means / self.wanted[:, None] - 1) ** 2, axis=1)
            if self.jumps is not None:
                cost += np.average(np.take_along_axis(self.jumps, slots, axis=1), 1, gains)
        return np.sort(np.argsort(cost.round(9), kind="stable")[:count])

    def deal(self, chosen: Ints, synapses: Ints) -> Ints:
        """Return the slots for connections of so many synapses each, shape (neurons, all synapses).

        Slots are dealt in rounds, the strongest to the connection that has least, to even out the
        sums.
        """
        gains, run = self.gains[chosen], self._take(chosen, synapses)
        slots, held = np.empty_like(run), np.zeros((chosen.size, synapses.size))
        # Each neuron starts dealing elsewhere, so that no source gets the strongest slot of all.
        held += 1e-9 * ((np.arange(synapses.size) + 7 * chosen[:, None]) % synapses.size)
        each, first, dealt = np.arange(chosen.size)[:, None], np.cumsum(synapses) - synapses, 0
        for turn in range(synapses.max()):
            takers = np.flatnonzero(synapses > turn)
            neediest = takers[np.argsort(held[:, takers], axis=1, kind="stable")]
            cards = run[:, dealt : dealt + takers.size]
            slots[each, first[neediest] + turn] = cards
            held[each, neediest] += gains[each, cards]
            dealt += takers.size
        return slots

    def _take(self, chosen: Ints, synapses: Ints) -> Ints:
        """Return the slots that each chosen neuron uses, strongest first, shape (neurons,
        synapses).

        They are the run of similar gains whose mean is nearest the wanted gain. If the synapses
        learn, they are the slots that are nearest to nominal in gain and jumps together.
        """
        gains, wanted, total = self.gains[chosen], self.wanted[chosen, None], int(synapses.sum())
        order = np.argsort(-gains, axis=1, kind="stable")
        ranked = np.take_along_axis(gains, order, axis=1)
        if self.jumps is not None:
            cost = np.take_along_axis(self.jumps[chosen], order, axis=1)
            cost += _GAIN_COST / synapses.mean() ** 2 * _log(ranked / wanted) ** 2
            best = np.argsort(np.where(ranked > 0, cost, np.inf), axis=1, kind="stable")[:, :total]
            return np.take_along_axis(order, np.sort(best, axis=1), axis=1)
        sums = np.cumsum(np.pad(ranked, ((0, 0), (1, 0))), axis=1)
        miss = np.abs((sums[:, total:] - sums[:, :-total]) / total - wanted)
        miss[ranked[:, total - 1 :] == 0] = np.inf
        return np.take_along_axis(order, miss.argmin(axis=1)[:, None] + np.arange(total), axis=1)
