"""One event, through the mapper and into its synapses."""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.hashing import draw, draw_lanes, fold
from somchip.backends.emulator.lanes import (
    LANES,
    Lanes,
    below_unsigned,
    bits,
    both,
    load,
    minimum,
    scale,
    store,
    where,
)
from somchip.backends.emulator.memory import Bundles, Routes, State
from somchip.hwmodel.biases import PLASTIC
from somchip.hwmodel.fixedpoint import FRACTION_BITS, LIMIT, WHOLE


@inlined
def passes(route: Any, event_key: np.uint64) -> Any:
    """Whether a mapper row lets an event through."""
    return draw(route.key ^ event_key) < route.chance


@inlined
def add(state: State, place: np.uint64, amount: int) -> None:
    """Add to a level, saturating."""
    total = state.cells[place] + amount
    if total > LIMIT:
        total = LIMIT
        state.counters[at.SATURATIONS] += 1
    state.cells[place] = total


@inlined
def _stimulate(state: State, route: Any, tick: int, binary: bool) -> None:
    """An event at a plastic synapse: catch up on drift, pass the efficacy on, then jump."""
    level: Any = np.int64(state.states[route.synapse])
    if binary:
        drift = route.drift * min(tick - state.drifted[route.synapse], WHOLE)
        state.drifted[route.synapse] = tick
        high = level > route.theta_state
        level = min(level + drift, WHOLE) if high else max(level - drift, 0)
        efficacy = route.high if high else route.low
    else:
        efficacy = route.low + ((route.high - route.low) * level + WHOLE // 2 >> FRACTION_BITS)
    add(state, index(route.cell + at.FIRST_STAGE + PLASTIC * LANES), efficacy)

    cells, cell = state.cells, route.cell
    depolarised = cells[index(cell + at.VOLTAGE)] > cells[index(cell + at.THETA_V)]
    window = cell + (at.UP_WINDOW if depolarised else at.DOWN_WINDOW)
    calcium = cells[index(cell + at.CALCIUM)]
    inside = (cells[index(window)] < calcium) & (calcium < cells[index(window + LANES)])
    jump = route.a if depolarised else -route.b
    state.states[route.synapse] = min(max(level + inside * jump, 0), WHOLE)


@inlined
def _add_lanes(state: State, place: int, amounts: Lanes) -> None:
    total = load(state.cells, place) + amounts
    over = np.int64(bits(total > LIMIT))
    while over:
        over &= over - 1
        state.counters[at.SATURATIONS] += 1
    store(state.cells, place, minimum(total, LIMIT))


@inlined
def _excite_bundle(state: State, bundles: Bundles, number: int, event_key: np.uint64) -> None:
    fields, start = bundles.lanes, number * at.BUNDLE_SIZE
    drawn = draw_lanes(load(fields, start + at.KEY) ^ event_key)
    passed = below_unsigned(drawn, load(fields, start + at.CHANCE))
    amounts = load(fields, start + at.SURE) + where(passed, load(fields, start + at.MAYBE), 0)
    _add_lanes(state, int(bundles.cell[index(number)]), amounts)


@inlined
def _stimulate_bundle(state: State, bundles: Bundles, number: int) -> None:
    """`_stimulate` for a vector of graded synapses."""
    fields, start = bundles.lanes, number * at.BUNDLE_SIZE
    cells, block = state.cells, int(bundles.cell[index(number)])
    level = load(state.states, number * LANES)
    efficacy = load(fields, start + at.LOW) + scale(load(fields, start + at.SPAN), level)
    _add_lanes(state, block + at.FIRST_STAGE + PLASTIC * LANES, efficacy)

    depolarised = load(cells, block + at.VOLTAGE) > load(cells, block + at.THETA_V)
    up, down = block + at.UP_WINDOW, block + at.DOWN_WINDOW
    lowest = where(depolarised, load(cells, up), load(cells, down))
    highest = where(depolarised, load(cells, up + LANES), load(cells, down + LANES))
    calcium = load(cells, block + at.CALCIUM)
    rise = minimum(load(fields, start + at.JUMP_UP), WHOLE - level)
    fall = minimum(load(fields, start + at.JUMP_DOWN), level)
    jump = where(both(calcium > lowest, highest > calcium), where(depolarised, rise, 0 - fall), 0)
    store(state.states, number * LANES, level + jump)


@inlined
def deliver(
    state: State, routes: Routes, source: int, tick: int, repeat: int, key: np.uint64, binary: bool
) -> None:
    """Pass on one event. `repeat` counts earlier ones from its source in the same tick."""
    event_key = fold(fold(key, tick), repeat)
    this, following = index(source), index(source + 1)
    for number in range(routes.first_fixed[this], routes.first_fixed[following]):
        route = routes.fixed[number]
        add(state, index(route["stage"]), route["weight"] * passes(route, event_key))
    for number in range(routes.first_plastic[this], routes.first_plastic[following]):
        route = routes.plastic[number]
        if route["chance"] == at.ALWAYS or passes(route, event_key):
            _stimulate(state, route, tick, binary)
    bundles = routes.fixed_bundles
    for number in range(bundles.first[this], bundles.first[following]):
        _excite_bundle(state, bundles, np.int64(number), event_key)  # type: ignore[arg-type]
    bundles = routes.plastic_bundles
    for number in range(bundles.first[this], bundles.first[following]):
        _stimulate_bundle(state, bundles, np.int64(number))  # type: ignore[arg-type]
