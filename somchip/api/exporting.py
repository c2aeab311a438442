"""``somchip export``."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.api.trained import RunLike, as_run, files_of
from somchip.exchange import lava_export, lava_script, pyncs_export
from somchip.exchange.agreement import Agreement, compare
from somchip.exchange.probes import map_probes
from somchip.formats.files import PathLike, check_distinct, replacing
from somchip.formats.folders import check_no_link
from somchip.formats.pyncs_setup import read_setup
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.run import Run

_USUAL_NAMES = {"nir": "map.nir", "lava": "lava_map.py", "pyncs": "pyncs"}


@dataclass(frozen=True)
class Export:
    """What was written for another tool.

    Attributes:
        agreement: Its winners beside the chip's, on the test patterns. None for pyNCS, which
            gets the deployment itself.
        not_carried: What the files cannot hold, and what takes its place.
    """

    to: str
    files: tuple[Path, ...]
    agreement: Agreement | None
    not_carried: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """What ``somchip export --json`` prints."""
        return asdict(self) | {"files": list(map(str, self.files))}


def export(
    run: RunLike,
    *,
    to: str,
    out: PathLike | None = None,
    setup: PathLike | Sequence[PathLike] = (),
    progress: Progress = quiet,
) -> Export:
    """Write a trained map, frozen, for another tool.

    Args:
        run: A `Run`, or its folder.
        to: ``nir`` for a graph, ``lava`` for a script of stock processes, or ``pyncs``.
        out: The file to write, or a folder to put it in; for pyNCS, a folder. By default, a place
            in the run folder.
        setup: For pyNCS, your setuptype file, your setup file, or both. By default, the addresses
            are for its documented set-up.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    if to not in _USUAL_NAMES:
        raise SomchipError(f"cannot export to '{to}'. {suggest(to, _USUAL_NAMES)}")
    files = [setup] if isinstance(setup, str | os.PathLike) else list(setup or ())
    if files and to != "pyncs":
        raise SomchipError(f"--setup is for --to pyncs, and not for {to}. Drop it.")
    run = as_run(run)
    path = _destination(run, to, out)
    progress("Exporting", 0, 1)
    if to == "pyncs":
        notes = pyncs_export.write_pyncs(run, path, read_setup(files) if files else None)
        return Export(to, tuple(path / name for name in pyncs_export.FILES), None, tuple(notes))
    with replacing(path) as scratch:
        agreement, notes = (
            _write_lava(run, scratch) if to == "lava" else _write_nir(run, scratch, progress)
        )
    return Export(to, (path,), agreement, tuple(notes))


def to_lava(run: RunLike) -> lava_script.LavaMap:
    """A trained map as connected, stock, fixed-point Lava processes.

    The result has ``feedforward``, a Dense that takes the input spikes, ``neurons``, an LIF, and
    ``lateral``, the Dense processes from that LIF back to itself.
    """
    from somchip.backends.lava.importing import import_lava

    import_lava()
    run = as_run(run)
    numbers = lava_export.map_numbers(run)
    lava_export.simulated_winners(numbers, run.spec.map)  # refuses a current that would wrap
    return lava_script.build(numbers)


def _destination(run: Run, to: str, out: PathLike | None) -> Path:
    if out is None:
        if run.folder is None:
            raise SomchipError("this run has no folder to export into. Give 'out'.")
        check_no_link(run.folder / _USUAL_NAMES[to])
        return run.folder / _USUAL_NAMES[to]
    path = Path(out)
    if to != "pyncs" and (path.is_dir() or not (path.suffix or path.exists())):
        path /= _USUAL_NAMES[to]
        check_no_link(path)
    check_distinct(path, *files_of(run))
    if to == "lava" and path.stem in ("lava", "numpy"):
        raise SomchipError(
            f"a script called '{path.name}' would hide {path.stem} itself. Rename it."
        )
    return path


def _write_lava(run: Run, path: Path) -> tuple[Agreement, list[str]]:
    numbers = lava_export.map_numbers(run)
    winners = lava_export.simulated_winners(numbers, run.spec.map)
    path.write_text(lava_export.script(numbers), encoding="utf-8")
    return compare(run.spec.map, np.array(numbers["test_winners"]), winners), numbers["not_carried"]


def _write_nir(run: Run, path: Path, progress: Progress) -> tuple[Agreement, list[str]]:
    import nir

    from somchip.exchange.nir_export import imported_winners, map_graph

    inputs = map_probes(run)
    graph, notes = map_graph(run, inputs)
    winners = imported_winners(graph, run.spec.map, inputs, progress)
    nir.write(path, graph)
    return compare(run.spec.map, inputs.winners, winners), notes
