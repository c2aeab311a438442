"""Import Brian2 as a library, without the changes that it makes to the whole program."""

import logging
import signal
import sys
import threading
import warnings
from importlib import import_module
from typing import Any

from somchip.hwmodel.errors import SomchipError


def import_brian2() -> None:
    """Import Brian2 in any thread, or say how to install it.

    Brian2 takes over the display of warnings and of uncaught exceptions. Both are given back.
    """
    set_handler, excepthook, showwarning = signal.signal, sys.excepthook, warnings.showwarning

    def where_it_works(number: Any, handler: Any) -> Any:
        """Set a signal handler, unless it is Brian2's and would fail. Return the previous one."""
        # Only the main thread may set a handler, and Dask runs its tasks in others. Brian2's also
        # calls the one before it, which fails where Ctrl-C is ignored, as in a study's workers.
        previous = signal.getsignal(number)
        works = callable(previous) and threading.current_thread() is threading.main_thread()
        if type(handler).__module__ == "brian2" and not works:
            return previous
        return set_handler(number, handler)

    signal.signal = where_it_works  # type: ignore[assignment]
    try:
        import_module("brian2")
    except (ImportError, AttributeError) as error:
        # The AttributeError is Brian2 2.9 meeting numpy 2.4.
        raise SomchipError(
            f"Brian2 cannot be imported ({error}). "
            'Install it with: pip install "brian2>=2.9" "numpy<2.4"'
        ) from error
    finally:
        signal.signal, sys.excepthook = set_handler, excepthook
        if warnings.showwarning is not showwarning:
            logging.captureWarnings(False)
