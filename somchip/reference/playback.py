"""Brian2 neurons that fire when told, with new orders for every episode."""

from typing import Any

import numpy as np

from somchip.hwmodel.records import Ints
from somchip.reference.episodes import b2

_NEVER = 2**30


def new_playback(size: int, capacity: int, clock: Any, more: str = "", reset: str = "") -> Any:
    """A group named ``inputs`` that plays up to `capacity` spikes an episode.

    A SpikeGeneratorGroup's spikes are fixed when the program is compiled. These stand in a table,
    neuron after neuron, and each neuron keeps its place in it. `more` and `reset` add to the
    group's equations and to its reset.
    """
    table = b2.TimedArray(np.zeros(capacity + size), dt=clock.dt, name="playback")
    return b2.NeuronGroup(
        size,
        f"place : integer\ndue : integer\n{more}",
        threshold="t_in_timesteps >= due",
        reset=f"place += 1\ndue = int(playback(place * dt))\n{reset}",
        method="exact",
        namespace={"playback": table},
        clock=clock,
        name="inputs",
    )


def orders(group: Any, neurons: Ints, ticks: Ints) -> dict[Any, Any]:
    """The values that make `group` play these spikes. Of two in one tick, one waits a tick."""
    table, everyone = group.namespace["playback"], np.arange(len(group))
    keys = np.sort(np.r_[neurons * 2 * _NEVER + ticks, everyone * 2 * _NEVER + _NEVER])
    values = np.zeros(table.values.shape)
    values[: keys.size] = keys % (2 * _NEVER)
    places = np.searchsorted(keys, everyone * 2 * _NEVER)
    return {table: values, group.place: places, group.due: values[places].astype(int)}
