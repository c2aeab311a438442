"""The emulated board as Lava Processes. `__all__` is public; docs/how-to/lava.md describes it.

Import this package before ``lava`` itself, which cannot be imported unaided on Python 3.11 and
later. Read network.py, chips.py and mapper.py for the Processes, session.py for how a graph is
run, and backend.py for ``--backend lava``.
"""

from somchip.backends.lava.importing import import_lava

import_lava()

from somchip.backends.lava.backend import Lava, LavaLockstep  # noqa: E402
from somchip.backends.lava.chips import Chip, WholeBoard  # noqa: E402
from somchip.backends.lava.host import SpikeInput, SpikeMonitor  # noqa: E402
from somchip.backends.lava.mapper import Mapper  # noqa: E402
from somchip.backends.lava.network import ChipNetwork  # noqa: E402
from somchip.backends.lava.session import Session  # noqa: E402

__all__ = [
    "Chip",
    "ChipNetwork",
    "Lava",
    "LavaLockstep",
    "Mapper",
    "Session",
    "SpikeInput",
    "SpikeMonitor",
    "WholeBoard",
]
