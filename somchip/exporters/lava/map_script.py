"""A trained self-organising map in stock, fixed-point Lava processes. Written by somchip.

It needs numpy and lava-nc 0.10, and not somchip. Run it to compare its winners with those of the
emulated chip that the map was trained on. Import it to use `build` or `winners`.

One step is 0.1 ms. A value is coded by the step in which each input spikes, and the first neuron to
spike is the winner. `MAP`, at the end, holds the numbers and lists what was left behind.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from somchip.exporters.lava.script_parts import connect, require_lava, rest, started

SILENT = -1
_STEPS_AT_ONCE = 10


class LavaMap(NamedTuple):
    """Connected processes. Send spikes to ``feedforward.s_in``, and read ``neurons.s_out``."""

    feedforward: Any
    neurons: Any
    lateral: tuple[Any, ...]


def build(numbers: dict[str, Any] | None = None) -> LavaMap:
    """Return a new copy of the map, as connected processes."""
    made = connect(["u"], {"v": numbers or MAP})
    feedforward, *lateral = made.dense["v"].values()
    return LavaMap(feedforward, made.populations["v"], tuple(lateral))


def winners(latencies: Sequence[Sequence[int]]) -> list[int]:
    """Run Lava, and return each row's winner. A row gives the step of each input's spike, or -1."""
    made = connect(["u"], {"v": MAP})
    feedforward, neurons = made.dense["v"]["feedforward"], made.populations["v"]
    from lava.magma.core.run_conditions import RunSteps
    from lava.proc.io import sink, source

    rows, steps = np.array(latencies), np.arange(_STEPS_AT_ONCE)
    if rows.shape[1:] != feedforward.s_in.shape or rows.dtype.kind not in "iu":
        raise ValueError(f"each row needs {feedforward.s_in.size} whole numbers, one per input.")
    sender = source.RingBuffer(data=np.zeros((rows.shape[1], steps.size), int))
    receiver = sink.RingBuffer(shape=neurons.s_out.shape, buffer=steps.size)
    sender.s_out.connect(feedforward.s_in)
    neurons.s_out.connect(receiver.a_in)

    def winner(row: Any) -> int:
        rest(made)
        for start in range(0, row.max() + MAP["steps"], steps.size):
            sender.data.set((row[:, None] == start + steps).astype(int))
            neurons.run(RunSteps(steps.size))
            if (spikes := receiver.data.get()).any():
                return _most_central(np.flatnonzero(spikes[:, spikes.any(axis=0).argmax()]))
        return SILENT

    with started(made):
        neurons.run(RunSteps(steps.size))
        return [winner(row) for row in rows]


def _gaps(first: Any, second: Any) -> Any:
    """Return how many places apart neurons are, along each side of the map."""
    cells = np.indices(MAP["shape"]).reshape(len(MAP["shape"]), -1).T
    gaps = np.abs(cells[first] - cells[second])
    return np.minimum(gaps, MAP["shape"] - gaps) if MAP["wrap"] else gaps


def _most_central(tied: Any) -> int:
    """Return the one of several tied winners that is nearest to the others."""
    distances = np.linalg.norm(_gaps(tied[:, None], tied) / MAP["shape"], axis=-1)
    return int(tied[distances.sum(axis=1).round(9).argmin()])


def main() -> None:
    """Print Lava's winners for the test inputs, and how they agree with the chip's."""
    require_lava()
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
