"""The mapper table in its own order, cut into legs, for a mapper with a queue."""

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import Sourced, sorted_ranks, tallies
from somchip.backends.emulator.chips import ChipGroup
from somchip.backends.emulator.memory import OrderedTable
from somchip.backends.emulator.routing import counting_routes, fixed_routes, plastic_routes
from somchip.hwmodel.deployment import Deployment

#: Longer legs fill their vectors better, but more rows go one by one where a tick's time ends.
_LEGS_IN_A_TICK, _LEAST_LEG = 3, 16


def ordered_table(
    deployment: Deployment, group: ChipGroup | None = None
) -> tuple[OrderedTable, Sourced, Sourced]:
    """Return the table of a mapper with a queue, and its fixed and its plastic routes.

    The source of each route is its leg. Without a `group`, every row is fixed and its ``stage`` is
    as in `mapper_routes`.
    """
    table, mapper = deployment.mapper, deployment.board.mapper
    sources = np.concatenate([deployment.neurons, deployment.lines])
    sender = np.searchsorted(sources, table.source)
    served = np.argsort(sender, kind="stable")
    sender, target, code = sender[served], table.target[served], table.probability[served]
    first = np.searchsorted(sender, np.arange(sources.size + 1))

    most = min(mapper.events_per_tick, mapper.chip_events_per_tick * deployment.chips)
    leg_bits = max(most // _LEGS_IN_A_TICK, _LEAST_LEG).bit_length() - 1
    first_leg = np.concatenate([[0], np.cumsum(-(-np.diff(first) >> leg_bits))])
    leg = first_leg[sender] + (np.arange(sender.size) - first[sender] >> leg_bits)

    # Routes are made in sorted order, which decides the keys of their draws.
    order = np.argsort(sender << 40 | target << 8 | code, kind="stable")
    learns = group.has_state(target[order]) if group else np.zeros(order.size, bool)
    stays, learning = order[~learns], order[learns]
    columns = sources[sender], target, code.astype(np.int64)
    plastic: NDArray[np.void] = np.zeros(0, at.PLASTIC_ROUTE)
    if group is None:
        fixed = counting_routes(deployment, *(column[stays] for column in columns))
    else:
        fixed = fixed_routes(group, *(column[stays] for column in columns))
        plastic = plastic_routes(group, *(column[learning] for column in columns))

    rows = np.zeros(sender.size, at.ORDERED_ROW)
    rows["chip"] = (target >> mapper.shift) - mapper.channels
    rows["plastic"][learning], rows["stage"][learning] = True, np.arange(learning.size)
    rows["chance"][learning], rows["key"][learning] = plastic["chance"], plastic["key"]
    for name in ("chance", "key", "stage", "weight"):
        rows[name][stays] = fixed[name]
    # Trim and strong weights are runs of equal rows, which row by row would double a run's time.
    kind = np.where(rows["plastic"] | (code < mapper.certain), -2 - np.arange(rows.size), target)
    rows["copies"] = np.minimum(sorted_ranks(kind[::-1])[::-1] + 1, np.iinfo(np.uint8).max)
    ordered = OrderedTable(
        first=first,
        rows=rows,
        plastic=plastic,
        binary=deployment.board.plasticity.binary,
        leg_bits=leg_bits,
        first_leg=first_leg,
        tallies=tallies(int(first_leg[-1]), Sourced(leg, rows), deployment.chips),
        depth=mapper.queue or 0,
        chips=deployment.chips,
        time=mapper.events_per_tick * mapper.look_ups_per_tick,
        look_up_time=mapper.events_per_tick if mapper.look_up_share else 0,
        event_time=mapper.look_ups_per_tick,
        chip_events=mapper.chip_events_per_tick,
    )
    return ordered, Sourced(leg[stays], fixed), Sourced(leg[learning], plastic)
