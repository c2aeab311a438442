"""How like an instance is the twin that is made from its recordings?

An emulated instance stands in for a lab's chip: `somchip.run` plays the protocol on it, and nothing
but the files reaches the fit. Untidy recordings have 50 us of jitter, lose 1% of their events, and
start at any time. ``--yields`` adds the yield of `ring` at twice and three times the mismatch.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import somchip
from somchip.hwmodel.errors import aligned
from somchip.hwmodel.mismatch import fabricate

#: A process that the fit is not told of.
OTHER_PROCESS = {
    "mismatch.weight": 0.3,
    "mismatch.jump": 0.1,
    "mismatch.calcium_jump": 0.35,
    "mismatch.tau_m": 0.08,
    "mismatch.tau_calcium": 0.25,
    "mismatch.threshold": 0.15,
    "mismatch.tau_synapse": 0.2,
    "mismatch.refractory": 0.04,
}
RECURRENT = somchip.Network(
    inputs={"u": 40},
    populations={"v": {"size": 100, "tau_m": "10 ms", "refractory": "3 ms"}},
    projections=[
        {"from": "u", "to": "v", "kind": "plastic", "connect": 0.3, "weight": 2.5}
        | {"learning": {"enabled": False}, "state": {"mean": 0.8, "sd": 0.1}},
        {"from": "v", "to": "v", "kind": "excitatory", "connect": 0.1, "weight": 1},
        {"from": "v", "to": "v", "kind": "inhibitory", "connect": 0.1, "weight": 1.5},
    ],
)
INPUT_HZ, TICKS = 60, 100_000


def spoil(path, rng):
    """Save a recording again as a real recorder might have."""
    spikes = somchip.load_aedat(path)
    kept = rng.random(len(spikes)) >= 0.01
    times = spikes.ticks[kept] * 100 + rng.normal(0, 50, kept.sum()) + rng.integers(2**32)
    order = np.argsort(times)
    records = np.column_stack([spikes.addresses[kept], np.rint(times) % 2**32])[order]
    path.write_bytes(b"#!AER-DAT2.0\r\n#End Of ASCII Header\r\n" + records.astype(">u4").tobytes())


def profiles(board, real, chip):
    """Those from clean recordings of an instance of `real`, and from untidy ones."""
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(chip)
        steps = somchip.write_protocol(folder, board=board)
        for step in steps:
            files = {"input": folder / f"{step}.stimulus.aedat", "out": folder / f"{step}.aedat"}
            somchip.run(folder / f"{step}.deployment.npz", board=real, chip=chip, **files)
        yield "clean", somchip.calibrate(recordings=folder, chip=chip)
        for step in steps:
            spoil(folder / f"{step}.aedat", rng)
        yield "untidy", somchip.calibrate(recordings=folder, chip=chip)


def counts(board, chip, seed, run=0):
    """Each neuron's spikes, in one deployment that knows of no instance."""
    deployment = somchip.compile(RECURRENT, board=board, seed=seed).deployment
    sent = np.nonzero(np.random.default_rng(seed).random((TICKS, 40)) < INPUT_HZ / 10_000)
    events = deployment.events("u", *sent)
    return somchip.run(deployment, input=events, chip=chip, seed=run).counts["v"]


def compare(board, real, chip, maps):
    """By figure, how far the twins, and what could be had without measuring, are from the chip."""
    measured = dict(profiles(board, real, chip))
    twins = {name: somchip.twin(profile) for name, profile in measured.items()}
    others = {name: (twin, 0) for name, twin in twins.items()}
    # A recurrent network makes much of any difference. This one is 0.2% in a typical weight.
    others["mismatch x 1.01"] = somchip.load_board(real, {"mismatch.scale": 1.01}), chip
    others["no mismatch"] = somchip.load_board(real, {"mismatch.scale": 0}), 0
    others["another instance"] = real, chip + 1000

    spikes = counts(real, chip, chip)
    for name, other in (others | {"the same, run again": (real, chip)}).items():
        # Another seed, since a twin cannot have its chip's noise.
        difference = np.abs(counts(*other, chip, run=1) - spikes) / np.maximum(spikes, 1)
        yield ("spike count, median difference", name), np.median(difference)

    # One deployment for all, which is made for the chip from the clean recordings or for none.
    for kind, profile in (("uncalibrated", None), ("calibrated", measured["clean"])) * maps:

        def ring(board, instance, profile=profile):
            known = profile and replace(profile, board=board, chip=instance)
            given = {"profile": known, "calibrate": bool(known)}
            return somchip.train("ring", board=board, chip=instance, seed=chip, **given)

        own = ring(real, chip)
        for name, other in others.items():
            difference = np.abs(ring(*other).weights - own.weights).mean()
            yield (f"{kind} ring: weights differ by", name), difference
            yield (f"{kind} ring: by under 2%", name), bool(difference < 0.02)
        moved = np.abs(own.weights - own.initial_weights).mean()
        yield (f"{kind} ring: weights moved by", "clean"), moved
    die = fabricate(real, chip, 0)
    for name, twin in twins.items():
        for source in twin.measured.sources:
            if source != "leak" and (true := real.mismatch.spread(source)):
                yield (f"spread of {source}", name), abs(twin.mismatch.spread(source) / true - 1)
        for key in measured[name].errors:
            found, true = getattr(measured[name].estimates, key), vars(die).get(key, die.weight)
            error = found - true if key == "theta_v" else (found / true - 1)[found > 0]
            yield (f"each {key}, rms error", name), np.sqrt(np.mean(error**2))


def cell(values):
    if isinstance(values[0], bool):
        return f"{sum(values)} of {len(values)}"
    return f"{np.median(values):.2%} ({np.max(values):.2%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="lab")
    parser.add_argument("--first", type=int, default=3000)
    parser.add_argument("--instances", type=int, default=8)
    parser.add_argument("--yields", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    board = somchip.load_board(given.board, {"chips": 1})
    for process, settings in (("the board's own", {}), ("other", OTHER_PROCESS)):
        real, found = somchip.load_board(board, settings), {}
        for chip in range(given.first, given.first + given.instances):
            for (figure, name), value in compare(board, real, chip, maps=not settings):
                found.setdefault(figure, {}).setdefault(name, []).append(value)
        print(f"\n{given.board} with {process} spreads. Median (worst) of {given.instances}:")
        rows = [(figure, *(map(cell, by_name.values()))) for figure, by_name in found.items()]
        names = next(iter(found.values()))
        print(
            aligned([("", *names), *((*row, *[""] * len(names))[: 1 + len(names)] for row in rows)])
        )
        off = np.array([row["untidy"] for figure, row in found.items() if "spread" in figure])
        print(f"{np.sum(off <= 0.15)} of {off.size} spreads from untidy recordings are within 15%.")
    for scale in (2, 3) * given.yields:
        settings = {"mismatch.scale": scale}
        study = somchip.study("ring", board=given.board, chip=2000, chips=64, settings=settings)
        print(f"Yield of ring at {scale} times the mismatch: {study.summary()['yield']:.1%}")


if __name__ == "__main__":
    main()
