"""How closely Brian2's floating-point model follows the emulator on `ring`.

First the spikes of trained maps, with learning off and no random draws, and those of a network
with adaptation and depression. Then, with --train N,
the quality of N maps that each backend calibrates and trains from scratch, which takes minutes
a map.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

import somchip
from somchip.tasks.map.stimulus import draw_patterns, encode, grid_patterns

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


def tiring_network(adaptation: float = 0.3, depression: float = 0.2) -> somchip.Network:
    """Poisson input through depressing synapses into adapting neurons, and on into more."""
    neurons = {"adaptation": adaptation, "tau_adaptation": "50 ms"}
    tiring = {"kind": "excitatory", "weight": 16, "depression": depression}
    return somchip.Network(
        inputs={"u": 16},
        populations={"v": {"size": 16, **neurons}, "w": {"size": 16, **neurons}},
        projections=[
            {"from": "u", "to": "v", "connect": 0.15, **tiring, "weight": 40},
            {"from": "v", "to": "w", "connect": 0.5, "shared": True, **tiring, "weight": 60},
        ],
        sources={"u": {"kind": "poisson", "rate": "40 Hz"}},
    )


def tired_responses(chip: int, ticks: int = 20_000, **off: float) -> list[somchip.Events]:
    """Brian2's spikes and the emulator's. Keywords change the emulator's network alone."""
    spikes = []
    for backend, network in (("brian2", tiring_network()), ("emulator", tiring_network(**off))):
        deployment = somchip.compile(network, board="quad", seed=chip).deployment
        deployment = without_draws(deployment)
        with somchip.open_backend(deployment, backend, chip=chip) as device:
            spikes.append(device.run(deployment.source_events(chip, 0, ticks), ticks).spikes)
    return spikes


def compare_spikes(respond) -> None:
    print(f"{'chip':>5}{'Brian2':>10}{'emulator':>10}{'same tick':>11}{'within one':>12}{'not':>5}")
    totals = np.zeros(4, int)
    for chip in CHIPS:
        floats, integers = respond(chip)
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
    parser.add_argument("--tiring", action="store_true", help="only adaptation and depression")
    options = parser.parse_args()
    if not options.tiring:
        compare_spikes(responses)
    for title, off in {
        "both on": {},
        "the emulator without adaptation": {"adaptation": 0},
        "the emulator without depression": {"depression": 0},
    }.items():
        print(f"\nAdaptation and depression, {title}")
        compare_spikes(partial(tired_responses, **off))
    if options.train:
        compare_training(options.train)
