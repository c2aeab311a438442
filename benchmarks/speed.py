"""Training on one core: the emulator against Brian2's C++ standalone mode.

Ours is the whole of training: encoding the stimulus, the kernel and hashing the output. Brian2's is
its simulation loop alone, without building, loading or saving. Its executable cannot be re-mapped,
so both run the spec without a schedule.

    python benchmarks/speed.py [ring|torus] [ROUNDS]
"""

import os
import statistics
import sys
import time
import warnings
from dataclasses import replace

from brian2_map import Brian2Map

import somchip
from somchip.som.responses import first_spikes, respond
from somchip.som.scores import e_mds, find_winners
from somchip.som.stimulus import encode, grid_patterns

CHIP = SEED = 1000
STUDY_CHIPS = 100


def map_error(spec: somchip.Spec, trained: somchip.Deployment) -> float:
    stimulus = encode(spec, trained.lines, grid_patterns(spec))
    with somchip.open_backend(trained.frozen(), chip=CHIP) as device:
        firsts = first_spikes(respond(device, stimulus), len(stimulus.patterns), spec.map.size)
    return e_mds(spec.map, stimulus.patterns, find_winners(spec.map, firsts))


def compare_study(peer_s: float) -> None:
    """Whole trials on two cores, workers' start included, against Brian2's loop on one."""
    started = time.perf_counter()
    somchip.study("ring", chips=STUDY_CHIPS, calibrate=False, jobs=2)
    rate = STUDY_CHIPS / (time.perf_counter() - started)
    print(f"a study runs {rate:.1f} trials a second: {rate * peer_s:.1f} times Brian2's")


def main(name: str = "ring", rounds: str = "5") -> None:
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    spec = somchip.load_spec(name, {"lateral.schedule": None})
    deployment = somchip.compile(spec, seed=SEED).deployment
    peer, cores = Brian2Map(spec, deployment, CHIP, SEED), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    ours, theirs = [], []
    for _ in range(int(rounds)):
        run = somchip.train(spec, chip=CHIP, seed=SEED, calibrate=False)
        seconds, spikes, states = peer.run()
        ours.append(run.run_s)
        theirs.append(seconds)
    os.sched_setaffinity(0, cores)

    peer_error = map_error(spec, replace(deployment, states=states))
    our_s, peer_s = statistics.median(ours), statistics.median(theirs)
    print(f"{name:10}{'median s':>10}{'spikes':>10}{'E_MDS':>10}")
    print(f"{'somchip':10}{our_s:10.3f}{run.spikes:10,}{run.e_mds:10.4f}")
    print(f"{'Brian2':10}{peer_s:10.3f}{spikes:10,}{peer_error:10.4f}")
    ratios = sorted(slow / fast for fast, slow in zip(ours, theirs, strict=True))
    print(
        f"somchip is {statistics.median(ratios):.1f} times faster "
        f"({ratios[0]:.1f} to {ratios[-1]:.1f} over {rounds} rounds), at "
        f"{our_s * 1e5 / run.simulated_s / spec.map.size:.1f} ns per neuron and tick"
    )
    if name == "ring":
        compare_study(peer_s)


if __name__ == "__main__":
    main(*sys.argv[1:])
