"""A trained self-organising map in stock, fixed-point Lava processes. Written by somchip.

It needs numpy and lava-nc 0.10, and not somchip. Run it to compare its winners with those of the
emulated chip that the map was trained on. Import it to use `build` or `winners`.

One step is 0.1 ms. A value is coded by the step in which each input spikes, and the first neuron
to spike is the winner. `MAP`, at the end, holds the numbers and lists what was left behind.
"""

import dataclasses
import functools
import importlib
import multiprocessing
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

SILENT = -1
_STEPS_AT_ONCE = 10


class LavaMap(NamedTuple):
    """Connected processes. Send spikes to ``feedforward.s_in``, and read ``neurons.s_out``."""

    feedforward: Any
    neurons: Any
    lateral: tuple[Any, ...]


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


def build(numbers: dict[str, Any] | None = None) -> LavaMap:
    """A new copy of the map. Each Dense has one sign, since mixed ones lose their odd weights."""
    numbers = numbers or MAP
    import_lava()
    from lava.proc.dense.process import Dense
    from lava.proc.lif.process import LIF

    neurons, dense = LIF(shape=(int(np.prod(numbers["shape"])),), **numbers["lif"]), {}
    for name, each in numbers["dense"].items():
        dense[name] = Dense(weights=np.array(each["weights"]), weight_exp=each["weight_exp"])
        dense[name].a_out.connect(neurons.a_in)
        if name != "feedforward":
            neurons.s_out.connect(dense[name].s_in)
    return LavaMap(dense.pop("feedforward"), neurons, tuple(dense.values()))


def winners(latencies: Sequence[Sequence[int]]) -> list[int]:
    """Run Lava on rows that give the step of each input's spike, or -1. Each starts from rest."""
    feedforward, neurons, lateral = build()
    from lava.magma.core.run_conditions import RunSteps
    from lava.magma.core.run_configs import Loihi2SimCfg
    from lava.proc.io import sink, source

    rows, steps = np.array(latencies), np.arange(_STEPS_AT_ONCE)
    if rows.shape[1:] != feedforward.s_in.shape or rows.dtype.kind not in "iu":
        raise ValueError(f"each row needs {feedforward.s_in.size} whole numbers, one per input.")
    sender = source.RingBuffer(data=np.zeros((rows.shape[1], steps.size), int))
    receiver = sink.RingBuffer(shape=neurons.s_out.shape, buffer=steps.size)
    sender.s_out.connect(feedforward.s_in)
    neurons.s_out.connect(receiver.a_in)
    states = (neurons.u, neurons.v, *(dense.a_buff for dense in (feedforward, *lateral)))

    def winner(row: Any) -> int:
        for state in states:
            state.set(np.zeros(state.shape, int))
        for start in range(0, row.max() + MAP["steps"], steps.size):
            sender.data.set((row[:, None] == start + steps).astype(int))
            neurons.run(RunSteps(steps.size))
            if (spikes := receiver.data.get()).any():
                return _most_central(np.flatnonzero(spikes[:, spikes.any(axis=0).argmax()]))
        return SILENT

    neurons.run(RunSteps(steps.size), Loihi2SimCfg(select_tag="fixed_pt"))
    try:
        found = [winner(row) for row in rows]
    except BaseException:
        # In the middle of a step, stop() would wait for ever. Lava 0.10 has no public way out.
        for actor in neurons.runtime._messaging_infrastructure.actors:
            actor.kill()
        neurons.runtime._is_initialized = neurons.runtime._is_started = False
        raise
    neurons.stop()
    return found


def _gaps(first: Any, second: Any) -> Any:
    """How many steps apart neurons are along each side of the map."""
    cells = np.indices(MAP["shape"]).reshape(len(MAP["shape"]), -1).T
    gaps = np.abs(cells[first] - cells[second])
    return np.minimum(gaps, MAP["shape"] - gaps) if MAP["wrap"] else gaps


def _most_central(tied: Any) -> int:
    distances = np.linalg.norm(_gaps(tied[:, None], tied) / MAP["shape"], axis=-1)
    return int(tied[distances.sum(axis=1).round(9).argmin()])


def main() -> None:
    """Print Lava's winners for the test inputs, and how they agree with the chip's."""
    try:
        import_lava()
    except ModuleNotFoundError as error:
        sys.exit(f"This needs lava-nc 0.10, but there is no module '{error.name}'.")
    found, wanted = np.array(winners(MAP["test_latencies"])), np.array(MAP["test_winners"])
    near = (_gaps(found, wanted).max(axis=1) <= 1) & ((found == SILENT) == (wanted == SILENT))
    print("Winners:", *found)
    print(
        f"Of {found.size} inputs, {np.mean(found == wanted):.1%} have the chip's winner, "
        f"and {near.mean():.1%} that or its neighbour."
    )


MAP: dict[str, Any] = {}

if __name__ == "__main__":
    main()
