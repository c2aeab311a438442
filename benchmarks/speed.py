"""Training `ring` on one core: the emulator against Brian2's C++ standalone mode.

Ours is the whole of training: encoding the stimulus, the kernel and hashing the output.
Brian2's is its simulation loop alone, without building, loading or saving.
"""

import os
import statistics
from dataclasses import replace

from brian2_ring import Brian2Ring

import somchip
from somchip.som.responses import first_spikes, respond
from somchip.som.scores import e_mds, find_winners
from somchip.som.stimulus import encode, grid_patterns

CHIP = SEED = 1000
ROUNDS = 7


def map_error(spec: somchip.Spec, trained: somchip.Deployment) -> float:
    stimulus = encode(spec, trained.lines, grid_patterns(spec))
    with somchip.open_backend(trained.frozen(), chip=CHIP) as device:
        firsts = first_spikes(respond(device, stimulus), len(stimulus.patterns), spec.map.size)
    return e_mds(spec.map, stimulus.patterns, find_winners(spec.map, firsts))


def main() -> None:
    spec = somchip.load_spec("ring")
    deployment = somchip.compile(spec, seed=SEED).deployment
    peer = Brian2Ring(spec, deployment, CHIP, SEED)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    ours, theirs = [], []
    for _ in range(ROUNDS):
        run = somchip.train(spec, chip=CHIP, seed=SEED, calibrate=False)
        seconds, spikes, states = peer.run()
        ours.append(run.run_s)
        theirs.append(seconds)

    peer_error = map_error(spec, replace(deployment, states=states))
    print(f"{'':10}{'median s':>10}{'spikes':>10}{'E_MDS':>10}")
    print(f"{'somchip':10}{statistics.median(ours):10.3f}{run.spikes:10,}{run.e_mds:10.4f}")
    print(f"{'Brian2':10}{statistics.median(theirs):10.3f}{spikes:10,}{peer_error:10.4f}")
    ratios = sorted(peer_s / our_s for our_s, peer_s in zip(ours, theirs, strict=True))
    print(
        f"somchip is {statistics.median(ratios):.1f} times faster "
        f"({ratios[0]:.1f} to {ratios[-1]:.1f} over {ROUNDS} rounds)"
    )


if __name__ == "__main__":
    main()
