"""Write an export as one Python file, from a template, the parts that it imports, and its data."""

import ast
from collections.abc import Mapping
from inspect import getsource
from types import ModuleType
from typing import Any

import numpy as np

from somchip.exporters.lava import (
    fixed_parts,
    float_parts,
    map_script,
    network_script,
    script_parts,
)
from somchip.exporters.probes import MapProbes, ProbeSpikes
from somchip.tasks.map.run import Run

FORMAT = 1
#: A script holds at most so many of a network's test inputs.
_MOST_TESTS = 8
#: Data that is no wider than this stays on one line.
_WIDTH = 80

#: Plain lists and numbers, as a script holds them.
ScriptData = dict[str, Any]


def map_data(run: Run, probes: MapProbes, layer: ScriptData, notes: list[str]) -> ScriptData:
    """Return the data that the script of a map holds: its layer and its test inputs."""
    return {
        "format": FORMAT,
        "name": run.spec.name,
        "digest": run.digest,
        "not_carried": notes,
        "shape": list(run.spec.map.shape),
        "wrap": run.spec.map.wrap,
        "steps": probes.ticks,
        "test_winners": probes.winners.tolist(),
        "test_latencies": probes.latencies.tolist(),
        **layer,
    }


def network_data(
    layers: Mapping[str, ScriptData], notes: list[str], tried: ProbeSpikes, readout: ScriptData
) -> ScriptData:
    """Return the data that the script of a network holds: its layers, read-out and test inputs."""
    tests = [
        {
            "events": {n: np.array(t[probe].nonzero()).tolist() for n, t in tried.inputs.items()},
            "counts": {n: t[probe].sum(axis=0).tolist() for n, t in tried.populations.items()},
        }
        for probe in range(min(tried.shape[0], _MOST_TESTS))
    ]
    return {
        "format": FORMAT,
        "not_carried": notes,
        "inputs": {name: trains.shape[2] for name, trains in tried.inputs.items()},
        "populations": layers,
        "readout": readout,
        "steps": tried.shape[1],
        "tests": tests,
    }


def script_text(data: ScriptData, *, floating_point: bool) -> str:
    """Return the text of a Python file that holds a map or a network, and runs by itself."""
    template = network_script if "populations" in data else map_script
    modules = script_parts, float_parts if floating_point else fixed_parts, template
    imports, bodies = zip(*map(_split, modules), strict=True)
    form = "floating-point" if floating_point else "fixed-point"
    about = str(template.__doc__).replace("stock Lava", f"stock, {form} Lava", 1)
    before, _, after = "\n\n".join(bodies).rpartition(" = {}\n")
    heading = f'"""{about}"""\n\n{_merged([node for each in imports for node in each])}'
    return f"{heading}\n\n\n{before} = {_literal(data)}\n{after}"


def _literal(value: Any, indent: str = "") -> str:
    """Return plain data as Python text, with a line for each key and each row of a matrix."""
    text, inner = repr(value), indent + "    "
    if len(indent + text) <= _WIDTH:
        return text
    if isinstance(value, dict):
        lines = (f"{inner}{key!r}: {_literal(each, inner)},\n" for key, each in value.items())
        return f"{{\n{''.join(lines)}{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list | str):
        lines = (f"{inner}{_literal(each, inner)},\n" for each in value)
        return f"[\n{''.join(lines)}{indent}]"
    return text


def _split(module: ModuleType) -> tuple[list[ast.Import | ast.ImportFrom], str]:
    """Return a module's imports, and its text after them."""
    source = getsource(module)
    imports = [n for n in ast.parse(source).body if isinstance(n, ast.Import | ast.ImportFrom)]
    return imports, "".join(source.splitlines(True)[imports[-1].end_lineno :]).lstrip("\n")


def _merged(imports: list[ast.Import | ast.ImportFrom]) -> str:
    """Return the import statements of several modules as one block, without those of somchip."""
    plain = {ast.unparse(node) for node in imports if isinstance(node, ast.Import)}
    names: dict[str, set[str]] = {}
    for node in imports:
        if isinstance(node, ast.ImportFrom) and not str(node.module).startswith("somchip"):
            names.setdefault(str(node.module), set()).update(alias.name for alias in node.names)
    lines = sorted(plain - {"import numpy as np"})
    lines += [
        f"from {module} import {', '.join(sorted(names[module]))}" for module in sorted(names)
    ]
    return "\n".join([*lines, "", "import numpy as np"])
