"""The bit-faithful emulator: the integer device model as a vectorised numba kernel."""

from somchip.backends.emulator.backend import Emulator

__all__ = ["Emulator"]
