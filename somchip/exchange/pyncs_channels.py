"""Which channels of a pyNCS set-up a deployment's chips and host lines take.

A deployment numbers its host lines past all its board's channels. pyNCS drops such addresses
without a word, so they move to a slot that has no chip.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.formats.pyncs_setup import DOCUMENTED, Setup, Slot
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Ints

#: The chip that the bundled boards describe, by the name of its file in pyNCS.
_OUR_CHIP = "ifslwta"
#: pyNCS's virtual chip, ``linear.csv``, has 2^12 lines.
_LINE_BITS = 12


@dataclass(frozen=True, eq=False)
class Channels:
    """A deployment in a set-up: the slot of each chip, and the slots that carry its host lines."""

    deployment: Deployment
    setup: Setup
    chips: list[int]
    hosts: list[int]

    def translate(self, physical: Ints) -> Ints:
        """Return the set-up's address for each of some addresses of the deployment."""
        board, slots = self.deployment.board, self.setup.slots
        channel, local = np.divmod(physical, 1 << board.mapper.shift)
        on_chips = np.zeros(2 * board.mapper.channels, np.int64)
        for chip, slot in enumerate(self.chips):
            on_chips[[chip, chip + board.mapper.channels]] = np.array(slots[slot][:2])
        host = channel >= on_chips.size
        channel[~host] = on_chips[channel[~host]]
        line = physical[host] - addresses.host_address(board, 0)
        group, local[host] = np.divmod(line, 1 << _line_bits(self.setup))
        channel[host] = np.array([slots[slot].host_sends for slot in self.hosts], np.int64)[group]
        return np.asarray(channel << self.setup.shift | local)

    def summary(self) -> dict[str, Any]:
        """Return the slots and channels, as ``pyncs.json`` states them."""
        slots = self.setup.slots
        return {
            "bits": list(self.setup.bits),
            "chips": [
                {"slot": n, "sends": slots[n].sends, "listens": slots[n].listens}
                for n in self.chips
            ],
            "host": [{"slot": n, "sends": slots[n].host_sends} for n in self.hosts],
        }

    def describe(self) -> str:
        """Return the slots and channels as a phrase for messages."""
        hosts = [self.setup.slots[slot].host_sends for slot in self.hosts]
        return (
            f"the channel in bits {list(self.setup.bits)}, chips in {_listed('slot', self.chips)}"
            f", and the host's lines on {_listed('channel', hosts)}, from a virtualchip with "
            f"linear.csv in {_listed('slot', self.hosts)}"
        )


def choose_channels(deployment: Deployment, setup: Setup | None) -> Channels:
    """Fit a deployment into a set-up. With None, use the documented one, or else a wider one."""
    if setup is not None:
        channels = _fit(deployment, setup)
        missing = [slot for slot in channels.hosts if slot not in setup.virtual]
        if setup.chips is not None and missing:
            warn(
                f"{setup.name} has no virtual chip for the host's lines. Add a <virtualchip> with "
                f"linear.csv in {_listed('slot', missing)}, or pyNCS will misread the stimulus."
            )
        return channels
    try:
        return _fit(deployment, DOCUMENTED)
    except SomchipError:
        channels = _fit(deployment, _widened(deployment))
    warn(
        f"the map's {counted(deployment.chips, 'chip')} and the host's lines do not fit "
        f"{DOCUMENTED.name}, which would drop the stimulus without an error. The files are for "
        f"a wider one, with {channels.describe()}. pyncs.json has each slot's channels. Widen "
        "yours to match, or give it with --setup."
    )
    return channels


def _fit(deployment: Deployment, setup: Setup) -> Channels:
    """Choose slots for the chips and the host's lines, or raise `SomchipError` if there are too
    few.
    """
    layout = deployment.board.layout
    if (bits := layout.neuron_bits + layout.slot_bits) > setup.shift:
        raise SomchipError(
            f"a synapse's address takes {bits} bits, and {setup.name} has {setup.shift} below the "
            f"channel. Start the channel at bit {bits + 1} or later."
        )
    chips = _chip_slots(deployment.chips, setup)
    used = [channel for slot in chips for channel in setup.slots[slot][:2]]
    if len(set(used)) < len(used):
        raise SomchipError(
            f"in {setup.name}, the channels of {_listed('slot', chips)} are not all different. "
            "Give each chip one to send on, and another to listen on."
        )
    # The chips that the map does not use still send, and still listen.
    taken = {channel for slot in setup.chips or chips for channel in setup.slots[slot]}
    free = []
    for slot in (*setup.virtual, *sorted(setup.slots)):
        if (channel := setup.slots[slot].host_sends) is not None and channel not in taken:
            free.append(slot)
            taken.add(channel)
    needed = _host_channels(deployment, _line_bits(setup))
    if len(free) < needed:
        raise SomchipError(
            f"the host's lines need {counted(needed, 'channel')} that no chip uses, and "
            f"{setup.name} has {len(free)}. Add a <slot> with a new channel in <aerMon out> and "
            "<aerSeq out>, a bit to <channelAddressing> if none is left, and a <virtualchip> in "
            "that slot. Or train a map of fewer chips."
        )
    return Channels(deployment, setup, chips, free[:needed])


def _chip_slots(needed: int, setup: Setup) -> list[int]:
    """Return the first `needed` slots of a set-up that hold a chip of our kind."""
    wired = [n for n, slot in sorted(setup.slots.items()) if None not in slot[:2]]
    kind = "slots with <aerMon out> and <aerSeq in>"
    if setup.chips is not None:
        wired = [slot for slot in wired if slot in setup.chips]
        ours = [slot for slot in wired if _OUR_CHIP in setup.chips[slot].lower()]
        if not ours and len(wired) > needed:
            raise SomchipError(
                f"{setup.name} has {len(wired)} chips, the map takes {needed}, and no chipfile's "
                f"name says which. Put '{_OUR_CHIP}' in the names of those that it is for."
            )
        wired, kind = (ours, f"{_OUR_CHIP} chips") if ours else (wired, f"chips in {kind}")
    if len(wired) < needed:
        raise SomchipError(
            f"the map takes {counted(needed, 'chip')}, and {setup.name} has only {len(wired)} "
            f"({kind}). Add more, or train a smaller map."
        )
    return wired[:needed]


def _widened(deployment: Deployment) -> Setup:
    """Return a set-up with the board's own channels, and as many more as the host's lines need."""
    mapper = deployment.board.mapper
    slots = {n: Slot(n, n + mapper.channels, n) for n in range(deployment.chips)}
    hosts = _host_channels(deployment, min(_LINE_BITS, mapper.shift))
    for n, channel in enumerate(range(2 * mapper.channels, 2 * mapper.channels + hosts)):
        slots[mapper.channels + n] = Slot(channel, None, channel)
    width = (2 * mapper.channels + hosts - 1).bit_length()
    return Setup("a wider set-up", tuple(range(mapper.shift + 1, mapper.shift + 1 + width)), slots)


def _line_bits(setup: Setup) -> int:
    return min(_LINE_BITS, setup.shift)


def _host_channels(deployment: Deployment, line_bits: int) -> int:
    """Return how many channels the host's lines need."""
    last = deployment.lines.max() - addresses.host_address(deployment.board, 0)
    return int(last >> line_bits) + 1


def _listed(noun: str, numbers: list[int] | list[int | None]) -> str:
    return f"{noun}{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"
