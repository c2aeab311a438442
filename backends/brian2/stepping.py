"""Run a Brian2 Network tick by tick, in the order of its own schedule.

``Network.run`` generates all code again and collects garbage on every call, which takes far longer
than a short run. Its spike generator also refuses two events from one line in a tick.

This module copies the loop of ``Network.run``, and so uses what Brian2 2.9 to 2.11 keep private: a
group's ``_spikespace`` and the clock's variables.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Literal, cast

import brian2 as b2
import numpy as np

from somchip.backends.brian2.mapper_queue import RowQueue
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints


def spike_space(group: Any) -> Ints:
    """Return Brian2's array of a group's latest spikes: their indices, then their count."""
    space: Ints = group.variables["_spikespace"].get_value()
    return space


def new_inputs(count: int, clock: Any) -> Any:
    """Return a group with `count` members, whose spikes a `Stepper` writes."""
    group = b2.NeuronGroup(
        max(count, 1), "", threshold="False", reset="", clock=clock, name="inputs"
    )
    group.thresholder["spike"].active = group.resetter["spike"].active = False
    return group


class Stepper:
    """Prepares a Brian2 Network once, and runs it for as long as its objects stay the same."""

    def __init__(
        self,
        network: Any,
        inputs: Any,
        neurons: Any,
        synapses: Iterable[Any],
        deployment: Deployment,
        queue: RowQueue | None,
    ) -> None:
        self._network, self._neurons, self._clock = network, neurons, neurons.clock
        self._deployment, self._queue = deployment, queue
        self._objects = _active(network)
        for item in self._objects:
            if item.clock is not self._clock:
                raise SomchipError(
                    f"Brian2 object '{item.name}' has a clock of its own. Leave out dt, and "
                    "give it clock=backend.neurons.clock."
                )
        network.run(0 * b2.ms, namespace={})
        self._input_space = spike_space(inputs)
        #: The members of `inputs` that send in this tick, in rounds.
        self._rounds: Sequence[Ints] = ()
        self._plan = list(self._actions(inputs, list(synapses)))

    @property
    def current(self) -> bool:
        """Whether the network still holds the objects that it held when it was prepared."""
        return _active(self._network) == self._objects

    def run(self, events: Events, start: int, stop: int) -> Events:
        """Run from tick `start` up to tick `stop` with input events, and return the spikes."""
        tick_count, now, dt = (
            self._clock.variables[n].get_value() for n in ("timestep", "t", "dt")
        )
        fired, tick_s = spike_space(self._neurons), float(dt[0])
        rounds_at = self._queued(events, fired) if self._queue else self._direct(events).get
        ticks: list[int] = []
        indices: list[int] = []
        for tick in range(start, stop):
            self._rounds = rounds = rounds_at(tick) or ()
            for needs, action in self._plan:
                if needs is None or (rounds if needs == "input" else fired[-1]):
                    action()
            if spikes := int(fired[-1]):
                ticks += [tick] * spikes
                indices += fired[:spikes].tolist()
            tick_count[0], now[0] = tick + 1, (tick + 1) * tick_s
        self._network.t_ = stop * tick_s
        return Events(ticks, self._deployment.neurons[indices])

    def _direct(self, events: Events) -> dict[int, list[Ints]]:
        """Return each tick's input lines in rounds. A line's second event is in round two."""
        lines = np.searchsorted(self._deployment.lines, events.addresses)
        pairs = (events.ticks - events.ticks[:1]) * self._deployment.lines.size + lines
        repeats = np.arange(lines.size) - np.searchsorted(pairs, pairs)
        order = np.lexsort((repeats, events.ticks))
        ticks, repeats, lines = events.ticks[order], repeats[order], lines[order]
        starts = np.flatnonzero(np.diff(ticks, prepend=-1) | np.diff(repeats, prepend=-1)).tolist()
        rounds = defaultdict(list)
        for tick, (first, last) in zip(
            ticks[starts].tolist(), pairwise([*starts, lines.size]), strict=True
        ):
            rounds[tick].append(lines[first:last])
        return rounds

    def _queued(self, events: Events, fired: Ints) -> Callable[[int], list[Ints]]:
        """Return a function that runs the queue for a tick, and gives the rows that it sends."""
        queue, most = cast(RowQueue, self._queue), self._input_space.size - 1
        from_host = defaultdict(list)
        for tick, address in zip(events.ticks.tolist(), events.addresses.tolist(), strict=True):
            from_host[tick].append(address)

        def rows_at(tick: int) -> list[Ints]:
            """Run the queue for a tick, and return the mapper rows that send, in rounds."""
            arriving = from_host.get(tick, [])
            if spikes := fired[-1]:
                arriving = self._deployment.neurons[fired[:spikes]].tolist() + arriving
            if not (arriving or queue.waiting):
                return []
            rows = queue.serve(tick, arriving)
            return [rows[first : first + most] for first in range(0, rows.size, most)]

        return rows_at

    def _actions(
        self, inputs: Any, synapses: list[Any]
    ) -> Iterator[tuple[Literal["input", "spikes"] | None, Callable[[], None]]]:
        """Yield the actions of a tick in order, as pairs of a condition and a function.

        The function runs only in ticks with ``"input"`` or with ``"spikes"``, or always for None.
        """
        variables, pathways = self._neurons.variables, {group.pre: group for group in synapses}
        substeps = round(variables["dt"].get_value()[0] / variables["substep"].get_value()[0])
        for item in self._objects:
            if item in pathways and item.source.name == inputs.name:
                repeat = pathways[item].variables["repeat"].get_value()
                yield "input", partial(self._deliver, item, repeat)
            # With no delays, these have nothing to do unless a neuron has just fired.
            elif item in pathways or item is self._neurons.resetter["spike"]:
                yield "spikes", item.run
            elif item is self._neurons.state_updater:
                yield from [(None, item.run)] * substeps
            elif item.code_objects or type(item).run is not b2.BrianObject.run:
                yield None, item.run

    def _deliver(self, pathway: Any, repeat: Floats) -> None:
        """Run a pathway for each of this tick's rounds. The round's number keys its draws."""
        space = self._input_space
        for number, sending in enumerate(self._rounds):
            space[: sending.size], space[-1], repeat[0] = sending, sending.size, number
            pathway.run()
        space[-1] = 0


def _active(network: Any) -> list[Any]:
    """Return the network's active objects, in the order in which they run."""
    return [item for item in network.sorted_objects if item.active]
