"""A spiking network in stock Lava processes. Written by somchip.

It needs numpy and lava-nc 0.10, and not somchip. Import it to use `build`, `run`, `run_many` or
`classify`. The last two run many inputs at once, on copies of the network, since Lava is slow.

    python SCRIPT [N]              compares spike counts with the emulated chip's, on N test inputs
    python SCRIPT samples.npz [N]  scores the first N labelled samples

One step is 0.1 ms. `NETWORK`, at the end, holds the numbers and lists what was left behind.
"""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from somchip.exporters.lava.fixed_parts import TAG, connect
from somchip.exporters.lava.script_parts import LavaNetwork, most_copies, require_lava, run_copies

#: A count is near the chip's if it is within one spike of it, or within this share.
NEAR = 0.1


def build() -> LavaNetwork:
    """Return a new copy of the network, as connected processes."""
    return connect(NETWORK["inputs"], NETWORK["populations"])


def run(events: Mapping[str, Sequence[Sequence[int]]], steps: int) -> dict[str, Any]:
    """Run Lava from rest. Each input's events are a list of steps and a list of indices.

    The result has an array of each population's spikes, shape (steps, neurons).
    """
    spikes = run_many([events], steps)
    return {name: trains[0] for name, trains in spikes.items()}


def run_many(runs: Sequence[Mapping[str, Any]], steps: int) -> dict[str, Any]:
    """Run some lists of events side by side. Each result has the shape (runs, steps, neurons)."""
    inputs = {n: np.zeros((len(runs), steps, size), bool) for n, size in NETWORK["inputs"].items()}
    for number, events in enumerate(runs):
        for name, given in events.items():
            if name not in inputs:
                raise ValueError(f"there is no input {name!r}; the inputs are {list(inputs)}.")
            when, lines = np.array(given, int)
            inputs[name][number, when[when < steps], lines[when < steps]] = True
    return _run(inputs, (len(runs), steps), NETWORK["populations"])


def classify(samples: Any) -> Any:
    """Run Lava on samples of the shape (samples, steps, inputs), and return each one's class.

    The class is the index of the highest score, or -1 if all scores are equal.
    """
    readout, sizes, answers = NETWORK["readout"], NETWORK["inputs"], []
    needed = math.ceil(samples.shape[1] * readout["sample_step"] / readout["step"] - 1e-6)
    bins = (readout["bins"] or needed) + readout["tail"]
    batch = most_copies([*sizes.values(), *(p["size"] for p in NETWORK["populations"].values())])
    for first in range(0, len(samples), batch):
        trains = to_steps(samples[first : first + batch], readout["sample_step"], readout, bins)
        inputs = dict(zip(sizes, np.split(trains, np.cumsum([*sizes.values()]), 2), strict=False))
        answers.append(winners(_run(inputs, trains.shape[:2], readout["lags"]), readout, bins))
        print(f"Samples so far: {first + len(trains):,}", file=sys.stderr, flush=True)
    return np.concatenate(answers)


def to_steps(samples: Any, sample_step: float, readout: dict[str, Any], bins: int) -> Any:
    """Return spike counts as input for Lava, long enough for the read-out to see `bins` bins.

    A line carries one spike a step, so further spikes wait for the next steps.
    """
    steps = 10 * math.ceil((bins * readout["step"] + max(readout["lags"].values())) / 10 - 1e-9)
    trains = np.zeros((len(samples), steps, samples.shape[2]), bool)
    onsets = np.floor(np.arange(samples.shape[1]) * sample_step + 1e-6)
    edges, waiting = (
        np.searchsorted(onsets, np.arange(steps + 1)),
        np.zeros(trains[:, 0].shape, int),
    )
    for step in range(steps):
        waiting += samples[:, edges[step] : edges[step + 1]].sum(axis=1, dtype=int)
        trains[:, step] = waiting > 0
        waiting -= trains[:, step]
    return trains


def winners(spikes: Mapping[str, Any], readout: dict[str, Any], bins: int) -> Any:
    """Return each sample's class, from the spikes of the populations that the read-out hears."""
    counts = {}
    for name, lag in readout["lags"].items():
        sample, step, neuron = spikes[name].nonzero()
        place = np.minimum(((step - lag).clip(0) / readout["step"] + 1e-6).astype(int), bins)
        counts[name] = np.zeros((bins + 1, len(spikes[name]), spikes[name].shape[2]))
        np.add.at(counts[name], (place, sample, neuron), 1)

    def weighted(part: dict[str, Any], sent: dict[str, Any]) -> Any:
        terms = (
            sent[n] if w is None else sent[n] @ np.transpose(w) for n, w in part["weights"].items()
        )
        return sum(terms) + np.array(part["bias"])

    # Leaky integrators after the last spikes run here, as they do on the chip's host.
    hosted = readout["integrators"]
    layers = {n: {k: np.array(v) for k, v in each["rule"].items()} for n, each in hosted.items()}
    state = {name: np.zeros(each["leak"].shape) for name, each in layers.items()}
    currents, values = dict(state), []
    for number, frame in np.ndindex(bins, readout["frames"]):
        earlier = dict(state)
        state |= {
            name: each[number] * readout["frames"] * (frame == 0) for name, each in counts.items()
        }
        for name, rule in layers.items():
            given, before = weighted(hosted[name], state), currents[name]
            if rule["delayed"]:
                given = weighted(hosted[name], earlier) if number or frame else 0 * given
            currents[name] = before + rule["synapse_decay"] * (given - before)
            drive = rule["input_gain"] * (given + rule["carried"] * (before - given))
            leak = rule["leak"] * (rule["rest"] - state[name])
            state[name] = state[name] + leak + drive + rule["bias"]
        values.append(weighted(readout["output"], state))
    summary, trace = readout["summary"], np.stack(np.broadcast_arrays(*values))
    if summary == "first":  # the earlier a neuron's first spike, the more bins count
        trace = np.logical_or.accumulate(trace > 0)
    scores = {"max": trace.max(axis=0), "last": trace[-1]}.get(summary, trace.sum(axis=0))
    return np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1)


def shares(chip: Any, export: Any) -> tuple[float, float]:
    """Return the shares of spike counts that are equal and near, of those not both 0."""
    gaps = np.abs(chip - export)[(chip > 0) | (export > 0)]
    allowed = np.maximum(NEAR * chip, 1) * (chip > 0) * (export > 0)
    near = gaps <= allowed[(chip > 0) | (export > 0)]
    return (float(np.mean(gaps == 0)), float(near.mean())) if gaps.size else (1.0, 1.0)


def _run(inputs: Mapping[str, Any], shape: Any, wanted: Iterable[str]) -> dict[str, Any]:
    copies = connect(NETWORK["inputs"], NETWORK["populations"], shape[0])
    return run_copies(copies, TAG, inputs, shape, wanted)


def _compare(most: int | None) -> None:
    """Print how Lava's spike counts agree with the chip's on the test inputs."""
    tests, wanted, found = NETWORK["tests"][:most], [], []
    batch = most_copies([*NETWORK["inputs"].values(), *map(len, tests[0]["counts"].values())])
    for some in (tests[first : first + batch] for first in range(0, len(tests), batch)):
        spikes = run_many([test["events"] for test in some], NETWORK["steps"])
        for name, trains in spikes.items():
            wanted += [count for test in some for count in test["counts"][name]]
            found += trains.sum(axis=1).ravel().tolist()
        print(f"Spikes so far: {sum(found):,} in Lava, {sum(wanted):,} on the chip.", flush=True)
    same, near = shares(np.array(wanted), np.array(found))
    print(f"{same:.1%} of the neurons' counts are the chip's, and {near:.1%} near it.")


def _score(path: str, most: int | None) -> None:
    """Print the accuracy on an .npz file with the arrays ``spikes`` and ``labels``."""
    readout, lines = NETWORK["readout"], sum(NETWORK["inputs"].values())
    try:
        with np.load(path) as stored:
            spikes, labels, dt = stored["spikes"], stored["labels"], stored.get("dt", readout["dt"])
        if len(spikes) != len(labels) or (spikes != spikes.astype(int)).any() or spikes.min() < 0:
            raise ValueError("its spikes are not whole numbers for each label")
        spikes, labels = spikes.reshape(*spikes.shape[:2], lines)[:most], labels[:most]
        step = str(np.ravel(dt)[0])  # a number of seconds, or text with a unit
        dt_ms = float(step.rstrip("mus")) * {"ms": 1, "us": 1e-3}.get(step[-2:], 1000)
    except Exception as error:
        sys.exit(
            f"Cannot score {path}: {error}. It must be an .npz file with 'labels', 'spikes' of the "
            f"shape (samples, steps, {lines}), and perhaps 'dt', such as '1 ms'."
        )
    if not math.isclose(dt_ms, 1000 * readout["dt"], rel_tol=1e-4):
        sys.exit(
            f"{path} has steps of {dt_ms:g} ms, not {1000 * readout['dt']:g} ms. Export the "
            "network again, with this file as --data."
        )
    labels = labels.argmax(axis=1) if labels.size > len(labels) else labels.ravel()
    names = labels if labels.dtype.kind == "U" else labels.astype(int).astype(str)
    if unknown := set(names.tolist()) - set(readout["classes"]):
        sys.exit(f"{path} has the label {min(unknown)}; the classes are {readout['classes']}.")
    right = np.array([*readout["classes"], ""])[classify(spikes)] == names
    print(f"Accuracy in Lava: {right.mean():.1%} of {right.size:,} samples.")


def main(*arguments: str) -> None:
    """Score a samples file if one is named, and otherwise run the test inputs."""
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return
    require_lava()
    most = int(arguments[-1]) or None if arguments and arguments[-1].isdecimal() else None
    if arguments and not arguments[0].isdecimal():
        _score(arguments[0], most)
    else:
        _compare(most)


NETWORK: dict[str, Any] = {}

if __name__ == "__main__":
    main(*sys.argv[1:])
