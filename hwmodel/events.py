"""Address events, which are all that enters and leaves a chip, and the digest of a run.

Two runs with the same digest gave the same spikes and the same final plastic states.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Int32s, Ints

_WIRE_FORMAT = np.dtype([("tick", "<i8"), ("address", "<u4")])


@dataclass(frozen=True, eq=False, init=False)
class Events:
    """Address events: two int64 arrays of one length, sorted by tick and then by address."""

    ticks: Ints
    addresses: Ints

    def __init__(self, ticks: ArrayLike = (), addresses: ArrayLike = ()) -> None:
        when, what = _whole_numbers("ticks", ticks), _whole_numbers("addresses", addresses)
        if when.size != what.size:
            raise SomchipError(f"events have {when.size} ticks but {what.size} addresses.")
        if ((when[1:] < when[:-1]) | ((when[1:] == when[:-1]) & (what[1:] < what[:-1]))).any():
            when, what = _sorted(when, what)
        self.__dict__.update(ticks=when, addresses=what)

    @classmethod
    def join(cls, pieces: Iterable["Events"]) -> "Events":
        """Return the events of all the pieces as one sorted `Events`."""
        parts = [piece for piece in pieces if len(piece)] or [cls()]
        if len(parts) == 1:
            return parts[0]
        ticks = np.concatenate([part.ticks for part in parts])
        addresses = np.concatenate([part.addresses for part in parts])
        if all(first.ticks[-1] < second.ticks[0] for first, second in pairwise(parts)):
            return in_order(ticks, addresses)
        return in_order(*_sorted(ticks, addresses))

    def between(self, start: int, stop: int) -> "Events":
        """Return the events from tick `start` up to, and not including, tick `stop`."""
        first, last = np.searchsorted(self.ticks, (start, stop))
        return in_order(self.ticks[first:last], self.addresses[first:last])

    def delayed(self, ticks: int) -> "Events":
        """Return the same events so many ticks later."""
        return in_order(self.ticks + ticks, self.addresses)

    def among(self, members: Ints) -> tuple[Ints, Ints]:
        """Return the ticks of the events that `members` sent, and each sender's index there."""
        order = np.argsort(members)
        # Addresses from elsewhere find a place too, which the comparison then rules out.
        found = np.append(order, order.size)[positions(members[order], self.addresses)]
        mine = np.append(members, -1)[found] == self.addresses
        return self.ticks[mine], found[mine]

    def to_bytes(self) -> bytes:
        """Return what digests hash: a little-endian int64 tick and uint32 address per event."""
        packed = np.empty(len(self), _WIRE_FORMAT)
        packed["tick"], packed["address"] = self.ticks, self.addresses
        return packed.tobytes()

    def __len__(self) -> int:
        return self.ticks.size

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Events)
            and np.array_equal(self.ticks, other.ticks)
            and np.array_equal(self.addresses, other.addresses)
        )


def in_order(ticks: Ints, addresses: Ints) -> Events:
    """Return events from two int64 arrays that are known to be sorted, without checking them."""
    events = object.__new__(Events)
    events.__dict__.update(ticks=ticks, addresses=addresses)
    return events


def positions(known: Ints, addresses: Ints) -> Ints:
    """Return what ``np.searchsorted(known, addresses)`` does, through a table where that pays."""
    if not known.size or known[-1] - known[0] > addresses.size:
        return np.searchsorted(known, addresses)
    table = np.searchsorted(known, np.arange(known[0], known[-1] + 2))
    return np.asarray(table.take(addresses - known[0], mode="clip"))


def _sorted(ticks: Ints, addresses: Ints) -> tuple[Ints, Ints]:
    """Return the ticks and addresses of events, sorted by tick and then by address."""
    earliest = int(ticks.min())
    if int(ticks.max()) - earliest >> 31 or addresses.min() < 0 or addresses.max() >> 32:
        order = np.lexsort((addresses, ticks))
        return ticks[order], addresses[order]
    # One key lets the sort merge stretches that are in order already.
    keys = (ticks - earliest) << 32 | addresses
    keys.sort(kind="stable")
    return (keys >> 32) + earliest, keys & 0xFFFFFFFF


def _whole_numbers(name: str, values: ArrayLike) -> Ints:
    """Return values as a flat int64 array, and refuse any that are not whole numbers."""
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iuf"):
        raise SomchipError(f"event {name} must be a flat sequence of whole numbers.")
    if array.size and array.dtype.kind == "f":
        # Times that were converted, such as 0.3 / 0.1, miss a whole number by a rounding error.
        whole = np.rint(np.where(np.abs(array) < 2.0**53, array, 0))
        if (odd := array[~np.isclose(array, whole, rtol=1e-12, atol=1e-6)]).size:
            raise SomchipError(
                f"event {name} must be whole numbers, but one is {odd[0]}. Round them first."
            )
        array = whole
    array = np.ascontiguousarray(array, np.int64)
    return array if array.flags.writeable else array.copy()


class Digest:
    """The SHA-256 of a run's spikes and its final states."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, spikes: bytes) -> None:
        """Add the next spikes to the hash, in the form of `Events.to_bytes`."""
        self._hash.update(spikes)

    def close(self, states: Int32s) -> str:
        """Add the final plastic states to the hash, and return it as hexadecimal text."""
        self._hash.update(states.astype("<i4").tobytes())
        return self._hash.hexdigest()
