"""The device as Brian2 equations, in floating point. docs/brian2.md describes it."""

from somchip.hwmodel.errors import SomchipError

try:
    import brian2  # noqa: F401
except (ImportError, AttributeError) as error:
    # The AttributeError is Brian2 2.9 meeting numpy 2.4.
    raise SomchipError(
        f"Brian2 cannot be imported ({error}). "
        'Install it with: pip install "brian2>=2.9" "numpy<2.4"'
    ) from error

from somchip.backends.brian2.backend import Brian2

__all__ = ["Brian2"]
