"""Runs several small boards in one kernel, so that its vectors have no empty lanes."""

from collections.abc import Iterator, Sequence

import numpy as np

from somchip.backends.emulator.core import Core, report_saturations
from somchip.backends.emulator.loading import pack_image
from somchip.backends.interface import Recording
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Int32s

#: How many spikes one piece of a stream can hold at worst.
_PIECE_SIZE = 1 << 23


class Pack:
    """Deployments for one kind of board, each on its own instance and with its own seed.

    Each gets the spikes and states that the emulator would give it alone. None may have noise,
    whose key is the same in all lanes, or a queue, of which a kernel has one.
    """

    def __init__(
        self, deployments: Sequence[Deployment], chips: Sequence[int], seeds: Sequence[int]
    ) -> None:
        self._deployments, image = deployments, pack_image(deployments, chips)
        if image.noisy or deployments[0].board.mapper.queue:
            raise ValueError("deployments with noise or a queue cannot share a kernel")
        sizes = [d.neurons.size for d in deployments] + [d.lines.size for d in deployments]
        self._member = np.repeat(np.tile(np.arange(len(deployments)), 2), sizes)
        self._first_lines = np.cumsum([0, *sizes])[len(deployments) : -1]
        self._addresses = np.concatenate([each.neurons for each in deployments])
        states = np.concatenate([each.states for each in deployments])
        self._core = Core(image, states, np.array(seeds)[self._member])

    def stream(self, events: Sequence[Events], ticks: int) -> Iterator[list[Recording]]:
        """Run on with the input of each member. Gives each member's spikes, piece by piece."""
        stop = self._core.tick + ticks
        while (start := self._core.tick) < stop:
            end = min(start + _PIECE_SIZE // self._addresses.size, stop)
            spikes = self._core.advance(self._inputs(events, start, end), end)
            yield [Recording(end, own, np.empty(0, np.int64), {}) for own in self._shares(spikes)]

    def _inputs(self, events: Sequence[Events], start: int, end: int) -> Events:
        """Return all members' input and trim events between two ticks, numbered as the kernel's
        sources.
        """
        ticks, sources = [], []
        for each, first, own in zip(self._deployments, self._first_lines, events, strict=True):
            part = own.between(start, end)
            if each.trim.size:
                part = Events.join([part, each.trim_events(start, end)])
            ticks.append(part.ticks)
            sources.append(first + np.searchsorted(each.lines, part.addresses))
        return Events(np.concatenate(ticks), np.concatenate(sources))

    def _shares(self, spikes: Events) -> Iterator[Events]:
        """Yield each member's own spikes, with its own addresses."""
        member = self._member[spikes.addresses]
        for number in range(len(self._deployments)):
            mine = np.flatnonzero(member == number)
            yield Events(spikes.ticks[mine], self._addresses[spikes.addresses[mine]])

    def read_states(self) -> list[Int32s]:
        """Return each member's plastic states."""
        ends = np.cumsum([len(each.states) for each in self._deployments])
        return np.split(self._core.read_states(), ends[:-1])

    def close(self) -> None:
        """Report any saturation."""
        report_saturations(self._core.take_saturations())
