"""Runs several small boards in one kernel, so that its vectors have no empty lanes.

The *kernel* is the compiled simulation loop, which works on sixteen neurons (*lanes*) at once. Each
board runs its own *deployment*, or compiled network.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from somchip.backends.emulator.core import Core, report_saturations
from somchip.backends.emulator.loading import pack_image
from somchip.backends.interface import Recording
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events, in_order, positions
from somchip.hwmodel.records import Int32s

#: How many spikes one call of the kernel can give at worst, and how many end a piece of a stream.
_PIECE_SIZE, _SPIKES_AT_ONCE = 1 << 23, 1 << 17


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
        """Run on for `ticks` ticks with each deployment's input, and yield the output in pieces.

        Each piece is a list with a `Recording` of spikes for each deployment.
        """
        stop, stride = self._core.tick + ticks, _PIECE_SIZE // self._addresses.size
        while self._core.tick < stop:
            parts: list[Events] = []
            while self._core.tick < stop and sum(map(len, parts)) < _SPIKES_AT_ONCE:
                end = min(self._core.tick + stride, stop)
                parts.append(self._core.advance(self._inputs(events, self._core.tick, end), end))
            shares = self._shares(Events.join(parts))
            yield [Recording(self._core.tick, own, np.empty(0, np.int64), {}) for own in shares]

    def _inputs(self, events: Sequence[Events], start: int, end: int) -> Events:
        """Return all input and trim between two ticks, addressed by the kernel's source numbers."""
        return Events.join(
            in_order(part.ticks, first + positions(each.lines, part.addresses))
            for each, first, own in zip(self._deployments, self._first_lines, events, strict=True)
            for part in (own.between(start, end), each.trim_events(start, end))
        )

    def _shares(self, spikes: Events) -> Iterator[Events]:
        """Yield the spikes of each deployment in turn, with its own addresses."""
        member = self._member[spikes.addresses]
        for number in range(len(self._deployments)):
            mine = np.flatnonzero(member == number)
            yield in_order(spikes.ticks[mine], self._addresses[spikes.addresses[mine]])

    def read_states(self) -> list[Int32s]:
        """Return each deployment's plastic states, shape (rows, plastic slots); 2**30 is 1."""
        ends = np.cumsum([len(each.states) for each in self._deployments])
        return np.split(self._core.read_states(), ends[:-1])

    def close(self) -> None:
        """Report any saturation."""
        report_saturations(self._core.take_saturations())
