"""The command line. Every command is a thin call of a function that `somchip` exports.

Read app.py first, which lists the commands. A command's docstring is its ``--help`` text. No module
imports anything heavy until its command runs, so the types of results are in quotes.
"""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import warnings

from somchip.cli.app import app
from somchip.hwmodel.errors import SomchipError, SomchipWarning

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF, errno.EPIPE)


def main() -> None:
    """Run a command. Bad input ends with a message and status 2."""
    # The libraries make many objects that live to the end. Searching them for garbage again
    # and again, and once more at exit, would cost a short command most of a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Unwind as after Ctrl-C, so that half-written files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit a terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", SomchipWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            _run()
        except SomchipError as error:
            _say("error", error)
            sys.exit(2)
        except MemoryError as error:
            _say("error", f"there is not enough free memory. Use a smaller input. {error}".strip())
            sys.exit(2)


def _run() -> None:
    """Run the application, and turn a failure to write to stdout into a message."""
    try:
        try:
            app(prog_name="somchip")
        finally:
            if sys.stdout:
                sys.stdout.flush()  # here, where a full disk can still be explained
    except OSError as error:
        if error.filename is not None or error.errno not in _UNWRITABLE:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again on leaving
        if error.errno == errno.EPIPE:  # as after `| head`, which is no fault
            sys.exit(1)
        raise SomchipError(f"cannot write to standard output: {error.strerror}.") from None


def _say(level: str, message: object) -> None:
    print(f"{level}: {message}", file=sys.stderr)
