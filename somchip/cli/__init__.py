"""The command line. Every command is a thin call of a function that `somchip` exports."""

import signal
import sys
import warnings

from somchip.cli.app import app
from somchip.hwmodel.errors import SomchipError, SomchipWarning


def main() -> None:
    """Run a command. Bad input ends with a message and status 2."""
    # Unwind as after Ctrl-C, so that half-written files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with warnings.catch_warnings():
        warnings.simplefilter("default", SomchipWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            app(prog_name="somchip")
        except SomchipError as error:
            _say("error", error)
            sys.exit(2)


def _say(level: str, message: object) -> None:
    print(f"{level}: {message}", file=sys.stderr)
