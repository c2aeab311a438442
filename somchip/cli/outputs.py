"""Where results go when there is no ``--out``."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from somchip.formats.folders import numbered_folder

RUNS = Path("runs")


@contextmanager
def out_folder(out: Path | None, name: str) -> Iterator[Path]:
    """Yield `out`, or else a new numbered folder in ``runs``, made before the work starts."""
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
