"""Code that every exported Lava script holds.

It is pasted in place of the script's import of it.
"""

import contextlib
import dataclasses
import functools
import importlib
import multiprocessing
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np


class LavaNetwork(NamedTuple):
    """Connected processes.

    Attributes:
        inputs: For each input, the list of ports to connect its spikes to.
        populations: For each population, the process whose ``s_out`` gives its spikes.
        dense: The connections into each population, by name.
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
        sys.exit(
            f"This needs lava-nc 0.10, but there is no module '{error.name}'. Install it with:\n"
            '  pip install numpy scipy "asteval<0.10" "networkx<=2.8.7"\n'
            "  pip install --no-deps --ignore-requires-python lava-nc==0.10.0"
        )


def connection(weights: Any, copies: int = 1, *, sparse: bool = False, **options: Any) -> Any:
    """Return a Dense with these weights, or a Sparse that joins several copies of two groups."""
    from lava.proc.dense.process import Dense
    from lava.proc.sparse.process import Sparse

    weights = np.asarray(weights)
    if copies == 1 and not sparse:
        return Dense(weights=weights, **options)
    blocks = np.zeros((copies, len(weights), copies, weights.shape[1]), weights.dtype)
    blocks[range(copies), :, range(copies)] = weights
    return Sparse(weights=blocks.reshape(copies * len(weights), -1), **options)


@contextlib.contextmanager
def started(network: LavaNetwork, tag: str) -> Iterator[list[Any]]:
    """Start Lava, and yield one process of each unconnected part. Stop Lava whatever happens."""
    from lava.magma.core.run_configs import Loihi2SimCfg

    parts = []
    try:
        for neurons in network.populations.values():
            if neurons.runtime is None:
                neurons.create_runtime(Loihi2SimCfg(select_tag=tag))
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


def run_copies(
    network: LavaNetwork, tag: str, inputs: Mapping[str, Any], shape: Any, wanted: Iterable[str]
) -> dict[str, Any]:
    """Run the copies of a new network side by side, and return the spikes of some populations.

    Each input and each result has the shape (copies, steps, members). `shape` is the first two.
    """
    from lava.magma.core.run_conditions import RunSteps
    from lava.proc.io import sink, source

    # A connection takes a step. One delays the input, and another the spikes on their way out.
    (copies, steps), late = shape, 2
    for name, ports in network.inputs.items():
        if ports:
            data = np.pad(inputs[name], ((0, 0), (0, late), (0, 0))).swapaxes(1, 2).astype(int)
            source.RingBuffer(data=data.reshape(-1, steps + late)).s_out.connect(ports)
    logs = {}
    for name in wanted:
        # Lava hands its results over one number at a time. So eight neurons share a number.
        neurons = np.arange(network.populations[name].s_out.size // copies)
        bits = (neurons // 8 == np.arange(neurons[-1] // 8 + 1)[:, None]) * 2 ** (7 - neurons % 8)
        packing = connection(bits, copies)
        logs[name] = sink.RingBuffer(shape=packing.a_out.shape, buffer=steps + late), neurons.size
        network.populations[name].s_out.connect(packing.s_in)
        packing.a_out.connect(logs[name][0].a_in)
    spikes = {}
    with started(network, tag) as parts:
        for part in parts:
            part.run(RunSteps(steps + late))
        for name, (log, size) in logs.items():
            packed = log.data.get()[:, late:].reshape(copies, -1, steps).swapaxes(1, 2)
            spikes[name] = np.unpackbits(packed.astype(np.uint8), axis=2, count=size) > 0
    return spikes


def most_copies(sizes: Iterable[int]) -> int:
    """Return how many copies to run at once, since a Lava step costs little more for many."""
    return max(1, 2000 // max(sizes))
