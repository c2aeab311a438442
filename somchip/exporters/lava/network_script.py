"""A spiking network in stock, fixed-point Lava processes. Written by somchip.

It needs numpy and lava-nc 0.10, and not somchip. Run it to compare its spike counts with those of
the emulated chip; a number after its name tries only so many of the test inputs. Import it to use
`build` or `run`.

One step is 0.1 ms. `NETWORK`, at the end, holds the numbers and lists what was left behind.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from somchip.exporters.lava.script_parts import LavaNetwork, connect, require_lava, started

#: A count is near the chip's if it is within one spike of it, or within this share.
NEAR = 0.1


def build(numbers: dict[str, Any] | None = None) -> LavaNetwork:
    """Return a new copy of the network, as connected processes."""
    numbers = numbers or NETWORK
    return connect(numbers["inputs"], numbers["populations"])


def run(events: Mapping[str, Sequence[Sequence[int]]], steps: int) -> dict[str, Any]:
    """Run Lava from rest. Each input's events are a list of steps and a list of indices.

    The result has an array of each population's spikes, shape (steps, neurons).
    """
    made = build()
    from lava.magma.core.run_conditions import RunSteps
    from lava.proc.io import sink, source

    for name in events.keys() - made.inputs.keys():
        raise ValueError(f"there is no input {name!r}; the inputs are {list(made.inputs)}.")
    for name, ports in made.inputs.items():
        when, lines = np.array(events.get(name, ((), ())), int)
        data = np.zeros((NETWORK["inputs"][name], steps), int)
        data[lines[when < steps], when[when < steps]] = 1
        if ports:
            source.RingBuffer(data=data).s_out.connect(ports)
    receivers = {}
    for name, neurons in made.populations.items():
        receivers[name] = sink.RingBuffer(shape=neurons.s_out.shape, buffer=steps)
        neurons.s_out.connect(receivers[name].a_in)
    with started(made) as parts:
        for part in parts:
            part.run(RunSteps(steps))
        return {name: each.data.get().T > 0 for name, each in receivers.items()}


def shares(chip: Any, export: Any) -> tuple[float, float]:
    """Return the shares of spike counts that are equal and near, of those not both 0."""
    gaps = np.abs(chip - export)[(chip > 0) | (export > 0)]
    allowed = np.maximum(NEAR * chip, 1) * (chip > 0) * (export > 0)
    near = gaps <= allowed[(chip > 0) | (export > 0)]
    return (float(np.mean(gaps == 0)), float(near.mean())) if gaps.size else (1.0, 1.0)


def main(most: int | None = None) -> None:
    """Print how Lava's spike counts agree with the chip's on the test inputs."""
    require_lava()
    wanted, found = [], []
    for test in NETWORK["tests"][:most]:
        spikes = run(test["events"], NETWORK["steps"])
        for name, counts in test["counts"].items():
            wanted += counts
            found += spikes[name].sum(axis=0).tolist()
        print(f"Spikes so far: {sum(found):,} in Lava, {sum(wanted):,} on the chip.", flush=True)
    same, near = shares(np.array(wanted), np.array(found))
    print(f"{same:.1%} of the neurons' counts are the chip's, and {near:.1%} near it.")


NETWORK: dict[str, Any] = {}

if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
