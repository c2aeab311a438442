"""Compiled code by which two threads tell each other, once a tick, which of their neurons fired.

A tick lasts a microsecond or two, far too short to sleep in, so the faster thread spins. That only
works while both have a core to themselves: one that waits too long says so, and both stop.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.memory import (
    BOXES,
    COUNT,
    GIVEN_UP,
    HALVES,
    NEURONS,
    NEWS,
    PATIENCE,
    STAMP,
)
from somchip.hwmodel.records import Ints

#: News: these blocks may still change without an event; the sender had to wait too long.
BUSY, STALLED = 1, 2


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit code for the address of an array's element, and return it."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return cgutils.gep(builder, data, values[1])


def _acquire(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit an atomic read of an array's element, and return the value."""
    return builder.load_atomic(_pointer(context, builder, signature, values), "acquire", 8)


def _release(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit an atomic write of an array's element, and return numba's value for None."""
    builder.store_atomic(values[2], _pointer(context, builder, signature, values), "release", 8)
    return context.get_dummy_value()


# Whoever reads a published word also sees all that was written before it.
_read = intrinsic(lambda _, mail, at: (types.int64(mail, types.intp), _acquire))
_publish = intrinsic(
    lambda _, mail, at, word: (types.none(mail, types.intp, types.int64), _release)
)


@inlined
def _box(mail: Ints, half: int, turn: int) -> int:
    """Return the index in `mail` of the box that one thread writes in a given turn."""
    return BOXES + (mail.size - BOXES) // (2 * HALVES) * (2 * half + turn % 2)


@inlined
def exchange(
    mail: Ints, half: int, turn: int, fired: Ints, count: int, news: int
) -> tuple[int, int, bool]:
    """Swap this tick's spikes with the other thread, and put those of both into `fired`.

    This thread's spikes are the first `count` of `fired`. `news` holds the flags `BUSY` and
    `STALLED`, and turns count from 1. Return the new count, the flags of both threads, and whether
    the wait was too long. If the run was given up, return ``(0, STALLED, True)``.
    """
    box = _box(mail, half, turn)
    mail[index(box + NEWS)], mail[index(box + COUNT)] = news, count
    for spike in range(count):
        mail[index(box + NEURONS + spike)] = fired[index(spike)]
    _publish(mail, box + STAMP, turn)

    box, looks = _box(mail, 1 - half, turn), 0
    while _read(mail, box + STAMP) != turn:
        if _read(mail, GIVEN_UP):
            return 0, STALLED, True
        looks += 1

    count = 0
    for sender in range(HALVES):
        box = _box(mail, sender, turn)
        news |= mail[index(box + NEWS)]
        for spike in range(mail[index(box + COUNT)]):
            fired[index(count)] = mail[index(box + NEURONS + spike)]
            count += 1
    return count, news, bool(looks > mail[PATIENCE])
