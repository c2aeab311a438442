"""The device as Brian2 equations, in floating point. docs/how-to/brian2.md describes it."""

from somchip.backends.brian2.importing import import_brian2

import_brian2()

from somchip.backends.brian2.backend import Brian2  # noqa: E402

__all__ = ["Brian2"]
