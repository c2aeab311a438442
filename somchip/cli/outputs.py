"""Where results go when there is no ``--out``."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from somchip.formats.folders import numbered_folder

RUNS = Path("runs")


@contextmanager
def out_folder(out: Path | None, name: str) -> Iterator[Path]:
    """`out`, or else a new folder in `RUNS`, claimed before the work so that none is wasted."""
    if out is not None:
        yield out
        return
    existed = RUNS.exists()
    try:
        with numbered_folder(RUNS, name) as folder:
            yield folder
    finally:
        if not existed:
            with suppress(OSError):  # it is kept if anything is in it
                RUNS.rmdir()
