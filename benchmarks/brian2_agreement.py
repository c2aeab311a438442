"""How closely Brian2's floating-point model follows the emulator on `ring`.

First the spikes of trained maps, with learning off and no random draws. Then, with --train N,
the quality of N maps that each backend calibrates and trains from scratch, which takes minutes
a map.
"""

import argparse
from dataclasses import replace

import numpy as np

import somchip
from somchip.som.stimulus import draw_patterns, encode, grid_patterns

CHIPS = range(10)
PATTERNS = 100


def without_draws(deployment: somchip.Deployment) -> somchip.Deployment:
    """Each mapper row made certain or removed, whichever is nearer. The ring has no noise."""
    certain = deployment.board.mapper.certain
    table = deployment.mapper.select(deployment.mapper.probability > certain // 2)
    table = replace(table, probability=np.full_like(table.probability, certain))
    return replace(deployment, mapper=table)


def matched(spikes: somchip.Events, others: somchip.Events, within: int) -> int:
    """How many spikes have one of the others, from the same neuron, at most `within` ticks away."""
    mine, theirs = (events.addresses << 32 | events.ticks for events in (spikes, others))
    near = [np.isin(mine + shift, theirs) for shift in range(-within, within + 1)]
    return int(np.any(near, axis=0).sum())


def responses(chip: int, patterns: int = PATTERNS) -> list[somchip.Events]:
    """Brian2's spikes and the emulator's, in one unbroken run of the trained ring."""
    run = somchip.train("ring", chip=chip, seed=chip, calibrate=False)
    deployment = without_draws(run.deployment.frozen())
    stimulus = encode(run.spec, deployment.inputs["u"], grid_patterns(run.spec))
    shown = draw_patterns(np.ones(10), range(patterns), chip).repeat(run.spec.training.cycles)
    spikes = []
    for backend in ("brian2", "emulator"):
        with somchip.open_backend(deployment, backend, chip=chip) as device:
            ticks = shown.size * stimulus.cycle_ticks
            spikes.append(device.run(stimulus.events(shown, 0), ticks).spikes)
    return spikes


def compare_spikes() -> None:
    print(f"{'chip':>5}{'Brian2':>10}{'emulator':>10}{'same tick':>11}{'within one':>12}{'not':>5}")
    totals = np.zeros(4, int)
    for chip in CHIPS:
        floats, integers = responses(chip)
        counts = [len(floats), len(integers), *(matched(floats, integers, n) for n in (0, 1))]
        totals += counts
        print_spikes(str(chip), *counts)
    print_spikes("all", *totals)


def print_spikes(label: str, floats: int, integers: int, same: int, near: int) -> None:
    shares = f"{same / floats:11.2%}{near / floats:12.2%}{floats - near:5}"
    print(f"{label:>5}{floats:10,}{integers:10,}{shares}", flush=True)


def compare_training(maps: int) -> None:
    print(f"{'chip':>5}{'backend':>10}{'E_MDS before':>14}{'after':>8}{'spikes':>10}{'run s':>8}")
    for chip in range(maps):
        for backend in ("emulator", "brian2"):
            run = somchip.train("ring", backend=backend, chip=chip, seed=chip)
            errors = f"{run.initial_scores.e_mds:14.4f}{run.e_mds:8.4f}"
            print(f"{chip:5}{backend:>10}{errors}{run.spikes:10,}{run.run_s:8.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=int, default=0, metavar="N")
    maps = parser.parse_args().train
    compare_spikes()
    if maps:
        compare_training(maps)
