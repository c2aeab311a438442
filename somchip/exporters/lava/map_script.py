"""A trained self-organising map in stock Lava processes. Written by somchip.

It needs numpy and lava-nc 0.10, and not somchip. Run it to compare its winners with those of the
emulated chip that the map was trained on. Import it to use `build` or `winners`.

One step is 0.1 ms. A value is coded by the step in which each input spikes, and the first neuron to
spike is the winner. `MAP`, at the end, holds the numbers and lists what was left behind.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from somchip.exporters.lava.fixed_parts import TAG, connect
from somchip.exporters.lava.script_parts import LavaNetwork, most_copies, require_lava, run_copies

SILENT = -1


class LavaMap(NamedTuple):
    """Connected processes. Send spikes to ``feedforward.s_in``, and read ``neurons.s_out``."""

    feedforward: Any
    neurons: Any
    lateral: tuple[Any, ...]


def build() -> LavaMap | LavaNetwork:
    """Return a new copy of the map, as connected processes."""
    return as_map(connect(["u"], {"v": MAP}))


def as_map(made: LavaNetwork) -> LavaMap | LavaNetwork:
    """Return a fixed-point map's processes by their roles. A floating-point one has others."""
    if "feedforward" not in made.dense["v"]:
        return made
    feedforward, *lateral = made.dense["v"].values()
    return LavaMap(feedforward, made.populations["v"], tuple(lateral))


def winners(latencies: Sequence[Sequence[int]]) -> list[int]:
    """Run Lava, and return each row's winning neuron, or -1 if no neuron fired.

    A row gives the step of each input's spike, or -1 for no spike.
    """
    rows, inputs = np.array(latencies), len(MAP["test_latencies"][0])
    if rows.shape[1:] != (inputs,) or rows.dtype.kind not in "iu":
        raise ValueError(f"each row needs {inputs} whole numbers, one per input.")
    found, batch = [], most_copies([inputs, MAP["size"]])
    steps = MAP["steps"] + max(0, rows.max() - np.max(MAP["test_latencies"]))
    for some in (rows[first : first + batch] for first in range(0, len(rows), batch)):
        trains = {"u": some[:, None] == np.arange(steps)[:, None]}
        copies = connect(["u"], {"v": MAP}, len(some))
        for spikes in run_copies(copies, TAG, trains, (len(some), steps), ["v"])["v"]:
            tied = np.flatnonzero(spikes[spikes.any(axis=1).argmax()])
            found.append(_most_central(tied) if tied.size else SILENT)
    return found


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
