"""Code that every exported Lava script holds.

It is pasted in place of the script's import of it.
"""

import contextlib
import dataclasses
import functools
import importlib
import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np


class LavaNetwork(NamedTuple):
    """Connected processes.

    Attributes:
        inputs: For each input, the list of ports to connect its spikes to.
        populations: The LIF of each population.
        dense: Each population's Dense processes, by name.
    """

    inputs: dict[str, list[Any]]
    populations: dict[str, Any]
    dense: dict[str, dict[str, Any]]


def import_lava() -> None:
    """Import Lava, which fails unaided from Python 3.11 on, or after multiprocessing was used."""
    dataclass, set_start_method = dataclasses.dataclass, multiprocessing.set_start_method

    def patched(cls: Any = None, /, **options: Any) -> Any:
        encoder = getattr(cls, "__name__", None) == "ByteEncoder"
        return dataclass(cls, **options, **({"unsafe_hash": True} if encoder else {}))

    dataclasses.dataclass = patched
    multiprocessing.set_start_method = functools.partial(set_start_method, force=True)
    try:
        importlib.import_module("lava.magma.core.process.process")
        importlib.import_module("lava.magma.compiler.compiler")
    finally:
        dataclasses.dataclass, multiprocessing.set_start_method = dataclass, set_start_method


def require_lava() -> None:
    """Import Lava, or exit with a message."""
    try:
        import_lava()
    except ModuleNotFoundError as error:
        sys.exit(f"This needs lava-nc 0.10, but there is no module '{error.name}'.")


def connect(inputs: Sequence[str], layers: dict[str, Any]) -> LavaNetwork:
    """Return new, connected processes. A Dense has one sign, or it would lose odd weights."""
    import_lava()
    from lava.proc.dense.process import Dense
    from lava.proc.lif.process import LIF

    made = LavaNetwork({name: [] for name in inputs}, {}, {name: {} for name in layers})
    for name, layer in layers.items():
        bias = {key: np.array(values) for key, values in layer["bias"].items()}
        made.populations[name] = LIF(shape=(layer["size"],), **layer["lif"], **bias)
    for name, layer in layers.items():
        for key, each in layer["dense"].items():
            dense = Dense(weights=np.array(each["weights"]), weight_exp=each["weight_exp"])
            made.dense[name][key] = dense
            dense.a_out.connect(made.populations[name].a_in)
            if (sender := layer["senders"][key]) in layers:
                made.populations[sender].s_out.connect(dense.s_in)
            else:
                made.inputs[sender].append(dense.s_in)
    return made


@contextlib.contextmanager
def started(network: LavaNetwork) -> Iterator[list[Any]]:
    """Start Lava, and yield one process of each unconnected part. Stop Lava whatever happens."""
    from lava.magma.core.run_configs import Loihi2SimCfg

    parts = []
    try:
        for neurons in network.populations.values():
            if neurons.runtime is None:
                neurons.create_runtime(Loihi2SimCfg(select_tag="fixed_pt"))
                parts.append(neurons)
        yield parts
    except BaseException:
        # In the middle of a step, stop() would wait for ever. Lava 0.10 has no public way out.
        for runtime in (part.runtime for part in parts):
            for actor in runtime._messaging_infrastructure.actors:
                actor.kill()
            runtime._is_initialized = runtime._is_started = False
        raise
    for part in parts:
        part.stop()


def rest(network: LavaNetwork) -> None:
    """Zero every current and potential, and drop the spikes in flight."""
    for name, neurons in network.populations.items():
        for state in (neurons.u, neurons.v, *(d.a_buff for d in network.dense[name].values())):
            state.set(np.zeros(state.shape, int))
