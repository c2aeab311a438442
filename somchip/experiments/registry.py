"""The experiments by name. Each is a module, which is imported only when it is to run.

Its docstring's first line describes it. It has `SOURCE`, a citation; `Parameters`, a record whose
defaults are the full size; `QUICK`, the values that make it small; and ``run(parameters, seed,
progress)``, which returns `Findings`. On the chip, `run` takes a `ExperimentSetup` as well.
"""

import ast
from importlib import import_module
from importlib.resources import files
from types import ModuleType

from somchip.hwmodel.errors import SomchipError, suggest

ON_CHIP = (
    "ring",
    "noise",
    "learning-ratio",
    "density",
    "remap",
    "iris",
    "wbcd",
    "hierarchy",
    "bump",
    "stop-learning",
)
OFF_CHIP = (
    "stdp-som",
    "ruf-schmitt",
    "two-rings",
    "delay-clusters",
    "pointwise",
    "kohonen",
    "willshaw",
    "neural-field",
)


def load(name: str) -> ModuleType:
    """Import an experiment by name, and return its module."""
    return import_module(".".join(_home(name)))


def describe(name: str) -> str:
    """Return the first line of an experiment's docstring, without importing its libraries."""
    package, module = _home(name)
    source = (files(package) / f"{module}.py").read_text(encoding="utf-8")
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def _home(name: str) -> tuple[str, str]:
    """Return the package and the module name of an experiment."""
    if name not in (known := (*ON_CHIP, *OFF_CHIP)):
        raise SomchipError(f"there is no experiment '{name}'. {suggest(name, known)}")
    package = f"somchip.experiments.{'on_chip' if name in ON_CHIP else 'off_chip'}"
    return package, name.replace("-", "_")
