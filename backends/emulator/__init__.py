"""The bit-faithful emulator: the integer device model as a vectorised numba kernel.

Read `backend.py` first, and then `memory.py` for the layout of the kernel's data. `loading.py`,
`routing.py` and `bundling.py` turn a deployment into that layout. `kernel.py`, `neurons.py` and
`delivery.py` are the compiled code.
"""

from somchip.backends.emulator.backend import Emulator

__all__ = ["Emulator"]
