"""`reproduce`, which runs a published experiment, and `Reproduction`, its result."""

import math
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from somchip.backends.registry import backend_class
from somchip.experiments import registry
from somchip.experiments.setup import ExperimentSetup
from somchip.hwmodel.board import Board
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, suggest, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Record
from somchip.hwmodel.traffic import pool_bus_summaries
from somchip.io.catalog import BoardLike
from somchip.io.documents import Document, OptionValue, Settings, refuse_both
from somchip.io.files import PathLike
from somchip.io.folders import reserving_folder, writing_folder
from somchip.io.stored import write_record
from somchip.io.tables.sheet import Column, Columns, Dialect, Header, column_list
from somchip.report.claims import Findings
from somchip.tasks.hierarchy.spec import HierarchySpec
from somchip.tasks.map.spec import Spec

FORMAT = 1
FIGURE = "figure.png"
FILES = (FIGURE, "reproduction.json")


@dataclass(frozen=True, eq=False)
class Reproduction(Displayed):
    """What an experiment found, and how it was run.

    Attributes:
        source: The citation of what it reproduces.
        parameters: All its parameters, as plain data.
        options: The seed, whether it ran at the quick size, and on the chip, the setup.
        findings: Its claims, its picture as a PNG, and the choices that the source left open.
        folder: Where it is stored, if it is.
    """

    headline = ("name", "holds")

    name: str
    source: str
    parameters: dict[str, Any]
    options: dict[str, Any]
    findings: Findings
    folder: Path | None = None

    @property
    def holds(self) -> bool:
        """Whether every claim holds."""
        return all(claim.holds for claim in self.findings.claims)

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip reproduce --json`` prints. What could not be measured is None."""
        figures = [
            asdict(claim)
            | {"measured": float(claim.measured) if math.isfinite(claim.measured) else None}
            | {"verdict": claim.verdict}
            for claim in self.findings.claims
        ]
        board = self.findings.board
        return {
            "name": self.name,
            "source": self.source,
            **self.options,
            **({"board": self.options.get("board") or board.name} if board else {}),
            "parameters": self.parameters,
            "figures": figures,
            "holds": self.holds,
            "choices": dict(self.findings.choices),
        }


def save_reproduction(found: Reproduction, folder: Path) -> None:
    """Write the picture and the record, or replace those in a folder."""
    with writing_folder(folder, FILES) as scratch:
        (scratch / FIGURE).write_bytes(found.findings.picture)
        write_record(scratch / FILES[-1], "reproduction", FORMAT, found.summary())


_CHIP_OPTIONS = {
    "board": "--board",
    "backend": "--backend",
    "chip": "--chip",
    "calibrate": "--no-calibrate",
}
_DATA_OPTIONS = {
    "data": "--data",
    "label": "--label",
    "ignore": "--ignore",
    "dialect": "--delimiter, --decimal or --header",
}


def reproduce(
    name: str,
    *,
    quick: bool = False,
    chips: int | None = None,
    data: PathLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    seed: int = 0,
    steps: int | None = None,
    calibrate: bool = True,
    settings: Settings | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Reproduction:
    """Run a published experiment, and hold what it measures against what was published.

    Arguments that are not listed here are those of `train`.

    Args:
        name: The experiment. ``somchip reproduce`` lists them.
        quick: Whether to run it at a small size, which takes seconds.
        chips: Its parameter of that name, as `steps` is.
        data: The table for ``wbcd``, or a context for ``hierarchy``.
        chip: The first instance. Each gets the seed ``seed + chip``, as in a study.
        settings: Its parameters and, on the chip, dotted keys of its spec or of the board.
        jobs: How many local processes a sweep may use. By default, one per core.
        out: The folder to write its picture and its record in, if any.
    """
    check_seed("seed", seed)
    experiment, on_chip = registry.load(name), name in registry.ON_CHIP
    parameters, others = resolve_parameters(name, quick, chips, steps, settings)
    ignore, dialect = tuple(column_list(ignore)), Dialect.of(delimiter, decimal, header)
    setup = ExperimentSetup(
        board, backend, chip, calibrate, others, data, label, ignore, jobs, dialect
    )
    if not on_chip:
        _refuse(setup, _CHIP_OPTIONS, f"'{name}' runs off the chip")
    if not getattr(experiment, "TAKES_DATA", False):
        _refuse(setup, _DATA_OPTIONS, f"'{name}' makes its own inputs")
    with reserving_folder(out, FILES):
        options: dict[str, Any] = {"on_chip": on_chip, "quick": quick, "seed": int(seed)}
        if on_chip:
            backend_class(backend)
            findings = experiment.run(parameters, seed, progress, setup)
            options |= _describe(setup) | {"bus": pool_bus_summaries(setup.loads)}
            if options["bus"] and options["bus"]["overloaded"]:
                warn("some of the trials overloaded the bus. A real one would deliver events late.")
        else:
            findings = experiment.run(parameters, seed, progress)
        plain = parameters.model_dump(mode="json")
        found = Reproduction(name, experiment.SOURCE, plain, options, findings)
        if out is None:
            return found
        save_reproduction(found, Path(out))
    return replace(found, folder=Path(out))


def resolve_parameters(
    name: str, quick: bool, chips: int | None, steps: int | None, settings: Settings | None
) -> tuple[Record, Settings]:
    """Return an experiment's parameters, and the settings that are left for its spec
    and its board.
    """
    experiment = registry.load(name)
    kind: type[Record] = experiment.Parameters
    records = (Spec, HierarchySpec, Board) if name in registry.ON_CHIP else ()
    foreign = [key for record in records for key in record.model_fields]
    document = Document.of(kind.model_validate(experiment.QUICK if quick else {}), f"'{name}'")
    counts = {key: n for key, n in (("chips", chips), ("steps", steps)) if n is not None}
    if lacking := counts.keys() - kind.model_fields.keys():
        raise SomchipError(
            f"'{name}' has no parameter for --{min(lacking)}. Use --set with one of: "
            f"{', '.join(kind.model_fields)}."
        )
    others, settings = {}, settings or {}
    for option, key in (("chips", "chips"), ("steps", "steps"), ("steps", "training.steps")):
        if option in counts and str(settings.get(key, counts[option])) != str(counts[option]):
            refuse_both(f"--{option} {counts[option]}", key, settings)
    for parameter, key in (("steps", "training.steps"), ("shape", "map.shape")):
        if key in settings and foreign and parameter in kind.model_fields:
            document = document.with_setting(parameter, None)  # the quick size gives way
    typed = {key: OptionValue(count, f"--{key} {count}") for key, count in counts.items()}
    for key, value in {**typed, **settings}.items():
        head = key.partition(".")[0]
        if head in kind.model_fields:
            document = document.with_setting(key, value)
        elif head in foreign:
            others[key] = value
        else:
            hint = suggest(head, kind.model_fields)
            also = " Keys of its spec and its board can be set too." if foreign else ""
            raise SomchipError(f"--set {key}={value}: '{name}' has no such parameter. {hint}{also}")
    return document.validate(kind), others


def _refuse(setup: ExperimentSetup, options: dict[str, str], reason: str) -> None:
    """Refuse any of these options that the user gave, since the experiment has no use for it."""
    for key, option in options.items():
        if getattr(setup, key) != getattr(ExperimentSetup, key):
            raise SomchipError(f"{reason}, so {option} has no meaning for it. Leave it out.")


def _describe(setup: ExperimentSetup) -> dict[str, Any]:
    """Return the options that concern the chip as plain data, for the record."""
    board = setup.board
    return {
        "board": board.name if isinstance(board, Board) else board and os.fspath(board),
        "backend": setup.backend,
        "chip": int(setup.chip),
        "calibrate": setup.calibrate,
        "settings": {key: str(value) for key, value in setup.settings.items()},
        "data": setup.data and os.fspath(setup.data),
    }
