"""The trained map that ``predict`` and ``export`` start from."""

from pathlib import Path

from somchip.formats.files import PathLike
from somchip.hierarchy.run import HierarchyRun
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.som.run import Run
from somchip.som.run_folder import load_run

#: What `train` returns, or the folder that it wrote.
RunLike = Run | HierarchyRun | PathLike


def as_run(run: RunLike) -> Run:
    """Return a trained map, loading it if `run` is a folder. A hierarchy is refused."""
    if isinstance(run, Run):
        return run
    with explaining("read", run):
        if isinstance(run, HierarchyRun) or Path(run, HierarchyRun.FILES[-1]).is_file():
            raise SomchipError(
                "this run is of a hierarchy, which cannot predict or be exported. "
                "'somchip run' takes its deployment."
            )
    return load_run(run)


def files_of(run: Run) -> list[Path]:
    """Return the files that a run is stored in, which no output may replace."""
    return [run.folder / name for name in Run.FILES] if run.folder else []
