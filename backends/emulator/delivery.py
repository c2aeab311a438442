"""Compiled code that delivers an event through the mapper, and its queue, to the synapses.

Behind a queue, events are served while the tick's time lasts. Rows are sent one by one only where
that time ends. A leg that fits whole is delivered as it would be without a queue, merged and as
vectors, since the order within a tick changes nothing.

The *mapper* routes spikes: each *row* of its table leads from a source to a synapse. A *leg* is a
run of one source's rows that can be delivered together.
"""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.hashing import draw, draw_lanes, stir
from somchip.backends.emulator.lanes import (
    Lanes,
    bits,
    both,
    count_lanes,
    load,
    minimum,
    scale,
    store,
    where,
)
from somchip.backends.emulator.memory import HALVES, LANES, Bundles, KernelState, Queue, Routes
from somchip.hwmodel.biases import EXCITATORY, PLASTIC
from somchip.hwmodel.fixedpoint import FRACTION_BITS, LIMIT, WHOLE


@inlined
def passes(route: Any, event_key: np.uint64) -> Any:
    """Return whether a mapper row lets an event through."""
    return np.int64(draw(route.key ^ event_key)) < route.chance  # or numba compares floats


@inlined
def add(state: KernelState, place: np.uint64, amount: int) -> None:
    """Add an amount to the level at `place` in the cells, saturating at `LIMIT`."""
    total = state.cells[place] + amount
    if total > LIMIT:
        total = LIMIT
        state.counters[at.SATURATIONS] += 1
    state.cells[place] = total
    state.live[place // index(LANES)] = True


@inlined
def _share(amount: int, fraction: int) -> int:
    """Return `amount` times a fraction in units of 2^-30, rounded."""
    return amount * fraction + WHOLE // 2 >> FRACTION_BITS


@inlined
def _depress(state: KernelState, route: Any, tick: int) -> None:
    """Deliver an event to a depressing synapse.

    The synapse first recovers for the time since its last event. It then passes on its weight times
    what it has left, and uses up a share of that.
    """
    synapse = state.depressed[route.synapse]
    spent, idle, kept = synapse["spent"], tick - synapse["tick"], WHOLE - route.drift
    while idle > 0 and spent:
        spent = _share(spent, kept if idle & 1 else WHOLE)
        idle, kept = idle >> 1, _share(kept, kept)
    left = WHOLE - spent
    add(state, index(route.cell + at.FIRST_STAGE + EXCITATORY * LANES), _share(left, route.high))
    synapse["spent"], synapse["tick"] = spent + _share(left, route.depth), tick


@inlined
def stimulate(state: KernelState, route: Any, tick: int, binary: bool) -> None:
    """Deliver an event to a synapse that has a state: a depressing or a plastic one."""
    if route.depth:
        _depress(state, route, tick)
    else:
        _learn(state, route, tick, binary)


@inlined
def _learn(state: KernelState, route: Any, tick: int, binary: bool) -> None:
    """Deliver an event to a plastic synapse: apply drift, pass the efficacy on, then jump."""
    level: Any = np.int64(state.states[route.synapse])
    if binary:
        drift = route.drift * min(tick - state.drifted[route.synapse], WHOLE)
        state.drifted[route.synapse] = tick
        high = level > route.theta_state
        level = min(level + drift, WHOLE) if high else max(level - drift, 0)
        efficacy = route.high if high else route.low
    else:
        efficacy = route.low + _share(route.high - route.low, level)
    add(state, index(route.cell + at.FIRST_STAGE + PLASTIC * LANES), efficacy)

    cells, cell = state.cells, route.cell
    depolarised = cells[index(cell + at.VOLTAGE)] > cells[index(cell + at.THETA_V)]
    window = cell + (at.UP_WINDOW if depolarised else at.DOWN_WINDOW)
    calcium = cells[index(cell + at.CALCIUM)]
    inside = (cells[index(window)] < calcium) & (calcium < cells[index(window + LANES)])
    jump = route.a if depolarised else -route.b
    state.states[route.synapse] = min(max(level + inside * jump, 0), WHOLE)


@inlined
def _add_lanes(state: KernelState, place: int, amounts: Lanes) -> None:
    """Add a vector of amounts to the levels at `place`, saturating at `LIMIT`."""
    total = load(state.cells, place) + amounts
    over = np.int64(bits(total > LIMIT))
    if over:
        state.counters[at.SATURATIONS] += count_lanes(over)
        total = minimum(total, LIMIT)
    store(state.cells, place, total)
    state.live[index(place) // index(LANES)] = True


@inlined
def passing_lanes(bundles: Bundles, number: int, stirred_key: np.uint64) -> Lanes:
    """Return a mask of the random routes of a fixed bundle that let an event through."""
    start = number * at.FIXED_BUNDLE_SIZE
    drawn = draw_lanes(load(bundles.lanes, start + at.KEY) ^ stirred_key)
    return load(bundles.lanes, start + at.CHANCE) > drawn ^ at.TOP_BIT


@inlined
def _excite_bundle(state: KernelState, routes: Routes, number: int, stirred_key: np.uint64) -> None:
    """Deliver an event to the synapses of one fixed bundle."""
    head = routes.fixed_bundles.heads[index(number)]
    amounts = load(routes.weights, head["sure"])
    if head["maybe"] != at.NO_WEIGHTS:
        passed = passing_lanes(routes.fixed_bundles, number, stirred_key)
        amounts = amounts + where(passed, load(routes.weights, head["maybe"]), 0)
    _add_lanes(state, head["cell"], amounts)


@inlined
def _stimulate_bundle(state: KernelState, bundles: Bundles, number: int) -> None:
    """Deliver an event to one bundle of graded plastic synapses, as `_learn` does for one."""
    fields, start = bundles.lanes, number * at.PLASTIC_BUNDLE_SIZE
    cells, block = state.cells, int(bundles.heads[index(number)]["cell"])
    level = load(state.states, number * LANES)
    efficacy = load(fields, start + at.LOW) + scale(level, fields, start + at.SPAN)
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
def excite(state: KernelState, routes: Routes, paths: tuple[int, int], key: np.uint64) -> None:
    """Pass one event along the fixed routes of a range of paths, with the key of its draws."""
    this, following = index(paths[0]), index(paths[1])
    bundles = routes.fixed_bundles
    for number in range(bundles.first[this], bundles.first[following]):
        _excite_bundle(state, routes, np.int64(number), stir(key))  # type: ignore[arg-type]
    for number in range(routes.first_fixed[this], routes.first_fixed[following]):
        route = routes.fixed[number]
        add(state, index(route["stage"]), route["weight"] * passes(route, key))


@inlined
def deliver(
    state: KernelState,
    routes: Routes,
    paths: tuple[int, int],
    tick: int,
    key: np.uint64,
    binary: bool,
) -> None:
    """Pass one event along the fixed routes of a range of paths, and then the plastic ones."""
    excite(state, routes, paths, key)
    this, following = index(paths[0]), index(paths[1])
    bundles = routes.plastic_bundles
    for number in range(bundles.first[this], bundles.first[following]):
        _stimulate_bundle(state, bundles, np.int64(number))  # type: ignore[arg-type]
    for number in range(routes.first_plastic[this], routes.first_plastic[following]):
        route = routes.plastic[number]
        if route["chance"] == at.ALWAYS or passes(route, key):
            stimulate(state, route, tick, binary)


#: A shorter leg is faster row by row.
_LEAST_ROWS = 8
_NO_ROOM = -1


@inlined
def enqueue(queue: Queue, source: int, tick: int, key: np.uint64) -> None:
    """Put an event at the end of the queue, with the key of its draws, or drop it."""
    counters, depth = queue.counters, queue.waiting.size
    if counters[at.LENGTH] == depth:
        counters[at.DROPPED] += 1
        return
    place = counters[at.HEAD] + counters[at.LENGTH]
    event = queue.waiting[index(place - depth if place >= depth else place)]
    event["source"], event["tick"], event["key"] = source, tick, key
    counters[at.LENGTH] += 1


@inlined
def _book_leg(queue: Queue, leg: int, key: np.uint64, most: int) -> int:
    """Reserve the chips' time for a leg's events, and return how many they are.

    Return `_NO_ROOM`, and reserve nothing, if they exceed `most` or a chip's room in this tick.
    """
    tallies, room, trial = queue.table.tallies, queue.room, queue.trial_room
    first, end = np.int64(tallies.first[index(leg)]), np.int64(tallies.first[index(leg + 1)])
    total, previous, left = 0, -1, 0
    for number in range(first, end):  # in order of chip
        head = tallies.heads[index(number)]
        events: Any = np.int64(head["sure"])
        chip = head["cell"]
        if head["maybe"]:
            events += count_lanes(np.int64(bits(passing_lanes(tallies, number, stir(key)))))
        left = (left if chip == previous else room[chip]) - events
        total, previous, trial[chip] = total + events, chip, left
        if left < 0 or total > most:
            return _NO_ROOM
    for number in range(first, end):
        chip = tallies.heads[index(number)]["cell"]
        room[chip] = trial[chip]
    return total


@inlined
def _send_rows(
    state: KernelState, queue: Queue, rows: tuple[int, int], key: np.uint64, tick: int, most: int
) -> tuple[int, int]:
    """Send a range of rows in order. Return the first unsent row, and the number of events sent."""
    table, (number, end), sent = queue.table, rows, 0
    while number < end:
        row = table.rows[index(number)]
        copies = min(row["copies"], end - number)
        passed = copies * passes(row, key)
        events = min(passed, most - sent, queue.room[row["chip"]])
        queue.room[row["chip"]] -= events
        sent += events
        if not row["plastic"]:
            add(state, index(row["stage"]), row["weight"] * events)
        elif events:
            stimulate(state, table.plastic[row["stage"]], tick, table.binary)
        if events < passed:
            return number + events, sent
        number += copies
    return end, sent


@inlined
def _send(
    state: KernelState, routes: Routes | None, queue: Queue, event: Any, tick: int, most: int
) -> tuple[int, bool]:
    """Send the oldest event's remaining rows. Return how many events went, and whether all did."""
    table, source, key = queue.table, event["source"], event["key"]
    first, done, total = table.first[index(source)], queue.counters[at.ROWS_DONE], 0
    size = table.first[index(source + 1)] - first
    while done < size:
        leg = done >> table.leg_bits
        start, end, sent = leg << table.leg_bits, min(leg + 1 << table.leg_bits, size), _NO_ROOM
        if routes is not None and done == start and end - start >= _LEAST_ROWS:
            leg += table.first_leg[index(source)]
            sent = _book_leg(queue, leg, key, most - total)
            if sent != _NO_ROOM:
                path = HALVES * (state.in_flight.size + leg)
                deliver(state, routes, (path, path + HALVES), tick, key, table.binary)
        if sent == _NO_ROOM:
            rows = first + done, first + end
            reached, sent = _send_rows(state, queue, rows, key, tick, most - total)
            if reached < rows[1]:
                queue.counters[at.ROWS_DONE] = reached - first
                return total + sent, False
        done, total = end, total + sent
    return total, True


@inlined
def serve(state: KernelState, routes: Routes | None, queue: Queue, tick: int) -> None:
    """Spend one tick's time on the events that wait, oldest first."""
    table, counters = queue.table, queue.counters
    if not counters[at.LENGTH]:
        return
    oldest = queue.waiting[index(counters[at.HEAD])]
    if oldest["tick"] < tick:
        logged = index(counters[at.LOGGED])
        queue.log[0, logged], queue.log[1, logged] = tick, tick - oldest["tick"]
        counters[at.LOGGED] += 1
    for chip in range(queue.room.size):
        queue.room[chip] = table.chip_events
    time = table.time
    while counters[at.LENGTH]:
        if counters[at.ROWS_DONE] == at.NOT_LOOKED_UP:
            if time < table.look_up_time:
                return
            time -= table.look_up_time
            counters[at.ROWS_DONE] = 0
        event = queue.waiting[index(counters[at.HEAD])]
        most = time // table.event_time
        sent, finished = _send(state, routes, queue, event, tick, most)
        time -= sent * table.event_time
        counters[at.DELIVERED] += sent
        if not finished:
            return
        counters[at.LENGTH] -= 1
        # An empty queue starts again at the front, which is in the cache.
        wraps = counters[at.HEAD] + 1 == queue.waiting.size or not counters[at.LENGTH]
        counters[at.HEAD] = 0 if wraps else counters[at.HEAD] + 1
        counters[at.ROWS_DONE] = at.NOT_LOOKED_UP
