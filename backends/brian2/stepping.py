"""Run a Brian2 Network tick by tick, in the order of its own schedule.

``Network.run`` generates all code again and collects garbage on every call, which takes far longer
than a short run. Its spike generator also refuses two events from one line in a tick.

This module copies the loop of ``Network.run``, and so uses what Brian2 2.9 to 2.11 keep private: a
group's ``_spikespace`` and the clock's variables.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import brian2 as b2
import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Ints


def spike_space(group: Any) -> Ints:
    """Return Brian2's array of a group's latest spikes: their indices, then their count."""
    space: Ints = group.variables["_spikespace"].get_value()
    return space


def new_inputs(count: int, clock: Any) -> Any:
    """Return a group with one member for each input line. A `Stepper` writes its spikes."""
    group = b2.NeuronGroup(
        max(count, 1), "", threshold="False", reset="", clock=clock, name="inputs"
    )
    group.thresholder["spike"].active = group.resetter["spike"].active = False
    return group


class Stepper:
    """Prepares a Brian2 Network once, and runs it for as long as its objects stay the same."""

    def __init__(self, network: Any, inputs: Any, neurons: Any, synapses: Iterable[Any]) -> None:
        self._network, self._neurons, self._clock = network, neurons, neurons.clock
        self._objects = _active(network)
        for item in self._objects:
            if item.clock is not self._clock:
                raise SomchipError(
                    f"Brian2 object '{item.name}' has a clock of its own. Leave out dt, and "
                    "give it clock=backend.neurons.clock."
                )
        network.run(0 * b2.ms, namespace={})
        self._input_space, groups = spike_space(inputs), list(synapses)
        self._from_inputs = [group for group in groups if group.source.name == inputs.name]
        # With no delays, these have nothing to do unless a neuron has just fired.
        pathways = [group.pre for group in groups if group not in self._from_inputs]
        self._after_spikes = [*pathways, neurons.resetter["spike"]]

    @property
    def current(self) -> bool:
        """Whether the network still holds the objects that it held when it was prepared."""
        return _active(self._network) == self._objects

    def run(self, lines: Events, start: int, stop: int) -> Events:
        """Run from tick `start` to `stop`, with events by input index.

        Return spikes by neuron index.
        """
        tick_count, now, dt = (
            self._clock.variables[n].get_value() for n in ("timestep", "t", "dt")
        )
        fired, tick_s = spike_space(self._neurons), float(dt[0])
        due, first = np.unique(lines.ticks, return_index=True)
        arriving = dict(zip(due.tolist(), np.split(lines.addresses, first[1:]), strict=False))
        plan = list(self._plan(arriving, tick_count, tick_s))
        ticks: list[int] = []
        indices: list[int] = []
        for tick in range(start, stop):
            for needs, action in plan:
                if needs is None or (tick in arriving if needs is arriving else fired[-1]):
                    action()
            if spikes := int(fired[-1]):
                ticks += [tick] * spikes
                indices += fired[:spikes].tolist()
            tick_count[0], now[0] = tick + 1, (tick + 1) * tick_s
        self._network.t_ = stop * tick_s
        return Events(ticks, indices)

    def _plan(
        self, arriving: dict[int, Ints], tick_count: Ints, tick_s: float
    ) -> Iterator[tuple[object, Callable[[], None]]]:
        """Yield the actions of a tick in order, each after the source of spikes that it needs, or
        None.
        """
        substeps = round(tick_s / self._neurons.variables["substep"].get_value()[0])
        input_pathways = [group.pre for group in self._from_inputs]
        for item in self._objects:
            if item in input_pathways:
                group = self._from_inputs[input_pathways.index(item)]
                yield arriving, partial(self._deliver, group, arriving, tick_count)
            elif item in self._after_spikes:
                yield self._neurons, item.run
            elif item is self._neurons.state_updater:
                yield from [(None, item.run)] * substeps
            elif item.code_objects or type(item).run is not b2.BrianObject.run:
                yield None, item.run

    def _deliver(self, synapses: Any, arriving: dict[int, Ints], tick_count: Ints) -> None:
        """Deliver this tick's sorted events in rounds, with no line twice in a round."""
        lines, space = arriving[int(tick_count[0])], self._input_space
        repeats = np.arange(lines.size) - np.searchsorted(lines, lines)
        for repeat in range(repeats.max() + 1):
            sending = lines[repeats == repeat]
            space[: sending.size], space[-1] = sending, sending.size
            synapses.variables["repeat"].set_value(repeat)
            synapses.pre.run()
        space[-1] = 0


def _active(network: Any) -> list[Any]:
    return [item for item in network.sorted_objects if item.active]
