"""The command line in this process, without the seconds that a new one takes to import."""

import contextlib
import gc
import io
import signal
import subprocess
import sys

import pytest

from somchip.cli import main


def command(*arguments, cwd):
    """Like `builders.cli`."""
    words, out, err = ["somchip", *map(str, arguments)], io.StringIO(), io.StringIO()
    on_term, thresholds = signal.getsignal(signal.SIGTERM), gc.get_threshold()
    try:
        with (
            pytest.MonkeyPatch.context() as patch,
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            patch.chdir(cwd)
            patch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as stop:
                main()
    finally:
        signal.signal(signal.SIGTERM, on_term)
        gc.set_threshold(*thresholds)
    return subprocess.CompletedProcess(words, stop.value.code, out.getvalue(), err.getvalue())
