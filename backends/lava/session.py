"""`Session`, which runs any graph of Lava Processes so that it cannot hang or leak.

A session also chooses each Process's model among the classes that are already imported. Left to
itself, Lava would run every Python file that lies beside the one that defines the Process.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from lava.magma.compiler.compiler_graphs import find_processes
from lava.magma.core.model.model import AbstractProcessModel
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.lif.process import AbstractLIF

from somchip.backends.lava.runtime import WatchedRuntime
from somchip.hwmodel.errors import SomchipError


def without_search(run_cfg: Any) -> Any:
    """Return a copy of a run configuration under which Lava searches no folder but its own."""
    configuration = copy.copy(run_cfg)
    configuration.exception_proc_model_map = _ImportedModels(run_cfg)
    return configuration


class _ImportedModels:
    """A map from Processes to their models, which looks only among the imported classes.

    Lava's compiler looks a Process up here by instance before it searches. Its RunConfigs look up
    by class.
    """

    def __init__(self, run_cfg: Any) -> None:
        self._run_cfg = run_cfg
        self._chosen = getattr(run_cfg, "exception_proc_model_map", {})

    def __contains__(self, key: Any) -> bool:
        """Return whether `key` is a Process from outside Lava, or has a model chosen for it."""
        ours = isinstance(key, AbstractProcess) and not type(key).__module__.startswith("lava.")
        return ours or key in self._chosen

    def __getitem__(self, key: Any) -> Any:
        """Return a Process's model class: the one chosen for it, or else an imported one."""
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
    """Yield all direct and indirect subclasses of `base`."""
    for child in base.__subclasses__():
        yield child
        yield from _descendants(child)


# Lava sends the number of steps as an int32, and reads 0 and below as commands.
_MOST_STEPS = 2**31 - 1


def _compile(process: Any, run_cfg: Any) -> Any:
    """Return Lava's executable of a graph. Without `run_cfg`, fixed point is tried first."""
    if run_cfg is not None:
        configurations = [run_cfg]
    else:
        tags = (
            ["floating_pt"] if _has_floating_point_neurons(process) else ["fixed_pt", "floating_pt"]
        )
        configurations = [Loihi2SimCfg(select_tag=tag) for tag in tags]
    reasons = []
    for configuration in configurations:
        try:
            return process.compile(without_search(configuration))
        except AssertionError as error:  # which is how Lava says that a Process has no such model
            if "ProcessModels" not in str(error):
                raise
            reasons.append(str(error).partition("]: ")[2].strip())
            for each in find_processes(process):  # Lava marks them before it looks for models
                each._is_compiled = False
    raise SomchipError(
        f"Lava has no models for this graph. {' '.join(reasons)} Give the Session a run_cfg that "
        "suits every Process."
    )


def _has_floating_point_neurons(process: Any) -> bool:
    """Return whether a graph has an LIF whose parameters Lava's fixed-point model cannot take."""
    floating, fixed = [], []
    stock = (each for each in find_processes(process) if type(each).__module__.startswith("lava."))
    for neurons in (each for each in stock if isinstance(each, AbstractLIF)):
        du, dv = np.asarray(neurons.du.init), np.asarray(neurons.dv.init)
        levels = (
            np.asarray(var.init) for var in neurons.vars.members if var.name.startswith("vth")
        )
        if max(du.max(), dv.max()) > 1:
            fixed.append(neurons.name)
        elif any(each.dtype.kind == "f" for each in (du, dv, *levels)):
            floating.append(neurons.name)
    if floating and fixed:
        raise SomchipError(
            f"Lava process '{floating[0]}' has floating-point parameters, and '{fixed[0]}' has a "
            "du or dv above 1, as in fixed point. Write both in one form."
        )
    return bool(floating)


class Session:
    """Compiles and starts the graph that `process` is part of. Use it in a ``with`` block.

    If a model raises, a process dies, or no message passes for `timeout_s` seconds, every process
    is ended and `SomchipError` gives the cause. The processes never outlive the program.

    Args:
        process: Any Process of the graph.
        run_cfg: A Lava RunConfig. By default, CPU models with the tag ``fixed_pt``, or with
            ``floating_pt`` if the graph can only run in floating point.
        timeout_s: How long a silence is taken for a deadlock.
    """

    def __init__(self, process: Any, run_cfg: Any = None, *, timeout_s: float = 60) -> None:
        if not timeout_s > 0:
            raise SomchipError(f"timeout_s must be above 0; it is {timeout_s}.")
        if process.is_compiled:
            raise SomchipError(
                f"Lava process '{process.name}' has been in a session before. Build a new graph."
            )
        self._runtime = WatchedRuntime(_compile(process, run_cfg), timeout_s)

    @property
    def closed(self) -> bool:
        """Whether the processes are gone, by `close` or after a failure."""
        return self._runtime.closed

    def run(self, steps: int) -> None:
        """Run on for some Lava steps, or until a model asks to pause or to stop."""
        if not isinstance(steps, int | np.integer) or not 0 <= steps <= _MOST_STEPS:
            raise SomchipError(f"steps must be a whole number from 0 to 2^31 - 1; it is {steps}.")
        try:
            if steps:
                self._runtime.start(RunSteps(int(steps)))
        except BaseException:
            self._runtime.kill()
            raise

    def close(self) -> None:
        """Stop the graph. Read its Vars before this."""
        self._runtime.stop()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        # After an exception the models may be in the middle of an exchange.
        if kind is not None:
            self._runtime.kill()
        self.close()
