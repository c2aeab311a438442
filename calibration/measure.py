"""Estimates of every circuit's mismatch, from spike times.

The neurons are biased as slow integrators, with their ohmic leak off. A period is then a straight
line in each unknown, and hundreds of ticks long, so that a tick's rounding hardly matters:

    period = refractory + tau_m * (threshold - reset) / current
"""

from functools import partial

import numpy as np

from somchip.calibration.bench import Bench, Opener, open_bench, train_gap
from somchip.hwmodel import portable
from somchip.hwmodel.biases import FALL_TO_RISE, Biases, Excitatory, Inhibitory, Plastic
from somchip.hwmodel.board import Board, Layout
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Time

# Times are in ticks.
_TAU_M, _REFRACTORY, _FAST_FALL, _SLOW_FALL = 200, 400, 20, 200
#: Long enough for two periods of a neuron six times slower than nominal.
_WINDOW = 10_000
#: Slower trains are too far from a steady current.
_LONGEST_GAP = 32
_INJECTION = 0.5
#: The mean current of one train, per synapse class. Inhibition must not silence the neuron.
_DRIVES = (-0.1, 0.5, 0.5)
#: A synapse with less gain than this is taken for dead.
_LEAST_GAIN = 0.05
_TASK = "Calibrating"


def measure(
    opener: Opener, board: Board, chip: int, chips: int, progress: Progress = quiet
) -> Profile:
    """Measure the first `chips` chips of the instance that `opener` opens."""
    layout = board.layout
    if (gap := train_gap(board, chips, 1)) > _LONGEST_GAP:
        raise SomchipError(
            f"calibration sends each neuron an event at least every {_time(_LONGEST_GAP)}, and the "
            f"bus of board '{board.name}' needs {_time(gap)} for that. Raise "
            "mapper.chip_event_rate or mapper.event_rate, or use --no-calibrate."
        )
    biases = partial(_biases, layout, gap)
    progress(_TASK, 0, 3)
    with open_bench(opener, board, chips, biases()) as bench:
        plain = bench.periods(_WINDOW)
        bench.set(biases(reset=-1))
        deeper = bench.periods(_WINDOW)
        bench.set(biases(refractory=_time(_REFRACTORY)))
        paused = bench.periods(_WINDOW)

        alive = np.isfinite(plain + deeper + paused) & (deeper > plain)
        nominal = _TAU_M / _INJECTION
        plain = np.where(alive, plain, nominal)
        tau_m = np.where(alive, (deeper - plain) / nominal, 1)
        refractory = np.where(alive, (paused - plain) / _REFRACTORY, 1)
        # The charge from reset to threshold, in current times ticks.
        charge = plain * _INJECTION

        progress(_TASK, 1, 3)
        carried = _charge_gains(bench, layout, charge) * alive[:, None]
        progress(_TASK, 2, 3)
        tau_synapse = np.column_stack(
            [_filter_factor(bench, layout, kind, charge, carried) for kind in range(len(_DRIVES))]
        )
        ticks = bench.ticks

    # An event's charge is its weight times the rise time, so the latter has to be divided out.
    gain = carried / np.repeat(tau_synapse, list(map(len, _slots(layout))), axis=1)
    estimates = Estimates(
        threshold=(charge / (_TAU_M * tau_m)).round(4),
        tau_m=tau_m.round(4),
        refractory=np.maximum(refractory, 1 / _REFRACTORY).round(4),
        tau_synapse=tau_synapse.round(4),
        gain=gain.round(4),
        alive=alive,
    )
    return Profile(board, chip, estimates, ticks / TICKS_PER_S)


def _time(ticks: float) -> Time:
    return Time(f"{ticks / TICKS_PER_MS} ms")


def _slots(layout: Layout) -> tuple[range, range, range]:
    return (
        range(layout.inhibitory),
        range(layout.inhibitory, layout.fixed),
        range(layout.fixed, layout.slots),
    )


def _biases(
    layout: Layout, gap: int, fall: int = _FAST_FALL, share: float = 1, **neuron: object
) -> Biases:
    """Integrating neurons, and weights with which a train gives `share` of its class's drive."""
    tau = _time(fall)
    inhibitory, excitatory, plastic = (
        abs(drive) * share * gap * FALL_TO_RISE / fall for drive in _DRIVES
    )
    integrator = {"tau_m": _time(_TAU_M), "refractory": _time(0), "injection": _INJECTION}
    return Biases.model_validate(
        {
            "neuron": {**integrator, "ohmic": False, **neuron},
            "inhibitory": Inhibitory(tau=tau, weight=inhibitory),
            "excitatory": Excitatory(tau=tau, weights=(excitatory,) * layout.excitatory),
            "plastic": Plastic(tau=tau, weight=plastic),
            "learning": {"enabled": False, "calcium_jump": 0},
        }
    )


def _charge_gains(bench: Bench, layout: Layout, charge: Floats) -> Floats:
    """Drive one slot number at a time, and read its current off the change in period."""
    bench.set(_biases(layout, bench.gap(1)))
    gains = []
    for drive, slots in zip(_DRIVES, _slots(layout), strict=True):
        for slot in slots:
            window = _WINDOW if drive < 0 else _WINDOW // 4
            periods = bench.periods(window, [slot], settle=12 * _FAST_FALL)
            gains.append((charge / periods - _INJECTION) / drive)
    stacked = np.column_stack(gains)
    return np.where(stacked > _LEAST_GAIN, stacked, 0)


def _filter_factor(
    bench: Bench, layout: Layout, synapse_class: int, charge: Floats, carried: Floats
) -> Floats:
    """Switch trains on at rest. The slower the filter, the later their current takes effect."""
    slots = list(_slots(layout)[synapse_class][:4])
    gap = bench.gap(len(slots))
    bench.set(_biases(layout, gap, ohmic=True, tau_m=_time(_FAST_FALL), injection=0))
    bench.latencies(20 * _FAST_FALL)

    bench.set(_biases(layout, gap, _SLOW_FALL, 1 / len(slots), injection=_INJECTION / 2))
    latency = bench.latencies(_WINDOW // 2, slots)
    current = _DRIVES[synapse_class] * carried[:, slots].mean(axis=1)
    known = np.isfinite(latency) & (current != 0)
    latency, current = np.where(known, latency, 1), np.where(known, current, 1)
    # For how long the full current would have had to flow to explain the spike.
    flowed = (charge - latency * _INJECTION / 2) / current

    shares = carried[:, slots] / np.where(known, carried[:, slots].sum(axis=1), 1)[:, None]
    waited = (shares * bench.delays(len(slots))).sum(axis=1)
    elapsed = latency + gap / 2 - waited  # each event stands for the stretch around it
    low, high = np.full(latency.size, 0.1), np.full(latency.size, 10.0)
    for _ in range(20):
        middle = (low + high) / 2
        too_fast = _step_integral(elapsed, middle * _SLOW_FALL) > flowed
        low, high = np.where(too_fast, middle, low), np.where(too_fast, high, middle)
    return np.where(known & (low > 0.1) & (high < 10), low, 1)


def _step_integral(time: Floats, fall: Floats) -> Floats:
    """The integral of a two-stage filter's response to a unit step."""
    rise = fall / FALL_TO_RISE
    lag = sum(
        sign * tau * tau * (1 - portable.exp(-time / tau)) for sign, tau in ((1, fall), (-1, rise))
    )
    return time - lag / (fall - rise)
