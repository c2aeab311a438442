"""Checks on a command's output file before the work starts, and the picture beside that file."""

from pathlib import Path

from somchip.hwmodel.errors import SomchipError, explaining
from somchip.io.files import PathLike, check_distinct, figure_path, replacing
from somchip.io.folders import check_folder, check_no_link


def check_file(out: PathLike | None, *sources: object) -> None:
    """Raise `SomchipError` if `out` cannot be written, or is one of the command's input files."""
    if out is None:
        return
    with explaining("write", out):
        if Path(out).is_dir():
            raise SomchipError(f"cannot write '{out}': it is a folder. Name a file.")
    check_distinct(out, *sources)
    check_folder(Path(out).parent, ())


def check_file_and_figure(out: PathLike | None, *sources: object) -> None:
    """Check `out` as `check_file` does, and also the path of the picture that goes beside it."""
    check_file(out, *sources)
    if out is not None:
        check_no_link(figure_path(Path(out)))


def save_figure(figure: bytes, beside: PathLike) -> None:
    """Write the picture that goes with a file."""
    with replacing(figure_path(Path(beside))) as scratch:
        scratch.write_bytes(figure)
