"""The options that several commands share, and their conversion to keyword arguments."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from somchip.hwmodel.errors import SomchipError

Command = Callable[..., None]

TABLES = "a file of rows, such as CSV, .xlsx or ARFF; or iris, wine, breast_cancer or digits."
SpecArgument = Annotated[
    str,
    Argument(metavar="SPEC", help="A map's recipe: a YAML file, or a name from 'somchip show'."),
]
DataOption = Annotated[
    str | None,
    Option(metavar="FILE", help=f"For table: {TABLES} For hierarchy: a .cxt or a binary table."),
]
SAMPLES = "an .npz of spikes and labels, a labelled table, or a folder of event files by class."
Studied = Annotated[
    str,
    Argument(metavar="SPEC", help="A spec's name or file, a network file, or a .nir graph."),
]
StudiedData = Annotated[
    str | None,
    Option(metavar="FILE", help=f"For a spec, as in train. For a network or a graph: {SAMPLES}"),
]
FirstChip = Annotated[int, Option("--chip", metavar="N", help="The first instance.")]
Json = Annotated[bool, Option("--json", metavar="", help="Print one JSON object and nothing else.")]

#: By flag: its type, default, placeholder and help. A list can be given many times.
_SHARED: dict[str, tuple[Any, Any, str, str]] = {
    "label": (str, None, "COLUMN", "The classes: a name, or a number from 1."),
    "ignore": (list[str], None, "COLUMN", "Leave out a column. Repeatable."),
    "keep": (list[str], None, "COLUMN", "Use a column of categories, or an id. Repeatable."),
    "delimiter": (str, None, "CHAR", "What divides cells, such as ; or tab. By default, found."),
    "decimal": (str, None, "point|comma", "The decimal mark. By default, found."),
    "header": (str, None, "yes|no|LINE", "Whether there is one, or its line. By default, found."),
    "layout": (str, None, "16bit,0.2us", "A headerless event file's address width and time unit."),
    "sensor": (Path, None, "FILE", "YAML that maps a sensor's addresses to an input."),
    "board": (str, None, "NAME|FILE", "A board file, or a name from 'somchip show'."),
    "backend": (str, "emulator", "NAME", "emulator, lava, brian2, brian2-circuit, or a plug-in."),
    "chip": (int, 0, "N", "The instance: which fabricated board, with its own mismatch."),
    "seed": (int, 0, "N", "Decides stimulus order, first weights and noise."),
    "steps": (int, None, "N", "Patterns to show. By default, the spec's number."),
    "shape": (str, None, "10x10", "The map's grid. Radius and weights scale with it."),
    "no-calibrate": (bool, False, "", "Use the instance as fabricated."),
    "profile": (Path, None, "FILE", "What 'somchip calibrate' measured on the instance."),
    "set": (list[str], None, "KEY=VALUE", "Change a key of the spec or the board. Repeatable."),
    "sweep": (list[str], None, "KEY=A,B,C", "Values for such a key, or for calibrate. Repeatable."),
    "metric": (str, None, "NAME", "The score to judge by. By default, the spec's first."),
    "jobs": (int, None, "N", "Local processes. By default, one per core."),
    "scheduler": (str, None, "ADDRESS", "Run on this Dask scheduler."),
}
#: Those that say how to read ``--data``, as a table or as events; those of one trial, and of many.
DIALECT = ("delimiter", "decimal", "header")
READING = ("label", "ignore", "keep", *DIALECT)
EVENTS = ("layout", "sensor")
TRIAL = ("board", "backend", "seed", "steps", "shape", "no-calibrate", "set")
MANY = ("sweep", "metric", "jobs", "scheduler")


def shared(*flags: str) -> Callable[[Command], Command]:
    """Return a decorator that adds these shared options to a command.

    The command receives them in ``**given``, as the keyword arguments of its Python function.
    """

    def extend(command: Command) -> Command:
        @wraps(command)
        def converting(**given: Any) -> None:
            command(**_keywords(given))

        *own, _ = inspect.signature(command).parameters.values()
        signature = inspect.Signature([*own, *map(_parameter, flags)])
        converting.__dict__["__signature__"] = signature
        converting.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
        return converting

    return extend


def read_data(spec: str, data: str | None, given: dict[str, Any]) -> Any:
    """Read ``--data`` as the spec's task needs it, using the `READING` options."""
    from somchip.io.tables.sheet import Dialect
    from somchip.pipeline.task import Data
    from somchip.tasks.request import Request

    dialect = Dialect.of(*(given[name] for name in DIALECT))
    events: dict[str, Any] = {name: given.get(name) for name in EVENTS}
    options = Data(data, given["label"], given["ignore"], given["keep"], dialect, **events)
    return Request(spec, settings=given["settings"], data=options).read()


def _parameter(flag: str) -> inspect.Parameter:
    """Return a shared option as a parameter for a command's signature."""
    kind, default, metavar, about = _SHARED[flag]
    name = "settings" if flag == "set" else flag.replace("-", "_")
    option = Annotated[kind, Option(f"--{flag}", metavar=metavar, help=about)]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=option
    )


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Convert parsed options to the keyword arguments that the Python functions take."""
    if "no_calibrate" in given:
        given["calibrate"] = not given.pop("no_calibrate")
    ways: dict[str, Any] = {
        "settings": _assignments,
        "sweep": _sweeps,
        "ignore": tuple,
        "keep": tuple,
    }
    return given | {name: way(given[name] or []) for name, way in ways.items() if name in given}


def _assignments(given: list[str], option: str = "--set") -> dict[str, str]:
    """Parse ``KEY=VALUE`` arguments into a mapping."""
    pairs = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise SomchipError(f"{option} {text}: write KEY=VALUE, such as mismatch.scale=2.")
        if key.strip() in pairs:
            raise SomchipError(f"{option} {key.strip()} is given twice. Keep one.")
        pairs[key.strip()] = value
    return pairs


def _sweeps(given: list[str]) -> dict[str, list[str]]:
    """Parse ``KEY=A,B,C`` arguments into lists. Commas in brackets do not divide values."""
    found = {}
    for key, text in _assignments(given, "--sweep").items():
        values, depth = [""], 0
        for character in text:
            depth += (character in "[{") - (character in "]}")
            if character == "," and depth == 0:
                values.append("")
            else:
                values[-1] += character
        found[key] = [value.strip() for value in values]
    return found
