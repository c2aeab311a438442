"""The chip as Brian2 equations, in floating point: an independent check on the emulator.

Read backend.py first. neurons.py and synapses.py hold the equations, and stepping.py runs them.
circuit.py holds the other equations of ``brian2-circuit``.
docs/how-to/backends.md is the user's guide.
"""

from somchip.backends.brian2.importing import import_brian2

import_brian2()

from somchip.backends.brian2.backend import Brian2  # noqa: E402
from somchip.backends.brian2.circuit import Brian2Circuit  # noqa: E402

__all__ = ["Brian2", "Brian2Circuit"]
