"""Finds each Process's model among the classes that are already imported.

Left to itself, Lava runs every Python file that lies beside the one that defines a Process.
"""

import copy
from collections.abc import Iterator
from typing import Any

from lava.magma.core.model.model import AbstractProcessModel
from lava.magma.core.process.process import AbstractProcess

from somchip.hwmodel.errors import SomchipError


def without_search(run_cfg: Any) -> Any:
    """Return a copy of a run configuration under which Lava searches no folder but its own."""
    configuration = copy.copy(run_cfg)
    configuration.exception_proc_model_map = _Models(run_cfg)
    return configuration


class _Models:
    """A map from Processes to their models, which looks only among the imported classes.

    Lava's compiler looks a Process up here by instance before it searches. Its RunConfigs look up
    by class.
    """

    def __init__(self, run_cfg: Any) -> None:
        self._run_cfg = run_cfg
        self._chosen = getattr(run_cfg, "exception_proc_model_map", {})

    def __contains__(self, key: Any) -> bool:
        ours = isinstance(key, AbstractProcess) and not type(key).__module__.startswith("lava.")
        return ours or key in self._chosen

    def __getitem__(self, key: Any) -> Any:
        for choice in (key, type(key)):
            if choice in self._chosen:
                return self._chosen[choice]
        known = dict.fromkeys(_descendants(AbstractProcessModel))
        models = [model for model in known if model.implements_process is type(key)]
        if not models:
            raise SomchipError(
                f"no imported process model implements {type(key).__name__}. "
                "Import the module that defines it."
            )
        return self._run_cfg.select(key, models)


def _descendants(base: Any) -> Iterator[Any]:
    for child in base.__subclasses__():
        yield child
        yield from _descendants(child)
