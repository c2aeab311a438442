"""What the mapper's queue costs: the same deployment and input, with it and without.

Slower buses change what the map does, so each row also gives the spikes and events of both runs.

    python benchmarks/bus_queue.py [ROUNDS]
"""

import statistics
import sys
import time
import warnings
from dataclasses import replace

import numpy as np

import somchip

CYCLES, CYCLE_TICKS = 2000, 250


def volleys(deployment: somchip.Deployment) -> somchip.Events:
    """Each input line fires once a cycle, within 4 ms."""
    lines = deployment.inputs["u"].size
    delays = np.random.default_rng(0).integers(0, 40, (CYCLES, lines))
    ticks = CYCLE_TICKS * np.arange(CYCLES)[:, None] + delays
    return deployment.events("u", ticks.ravel(), np.tile(np.arange(lines), CYCLES))


def timed(deployment: somchip.Deployment) -> tuple[float, somchip.Recording]:
    events = volleys(deployment)
    with somchip.open_backend(deployment) as device:
        started = time.process_time()
        recording = device.run(events, CYCLES * CYCLE_TICKS)
        return time.process_time() - started, recording


def main(rounds: str = "7") -> None:
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    print(f"{'':24}{'ratio':>6}{'spikes':>9}{'without':>9}{'events':>12}{'wait ms':>9}")
    for name in ("ring", "torus"):
        trained = somchip.train(name).deployment.frozen()
        for efficacy in ("binary", "graded"):
            plasticity = trained.board.plasticity.replace(efficacy=efficacy)
            free = replace(trained, board=trained.board.replace(plasticity=plasticity))
            for rate in ("66 MHz", "5 MHz"):
                mapper = free.board.mapper.replace(queue=4096, chip_event_rate=rate)
                queued, ratios = replace(free, board=free.board.replace(mapper=mapper)), []
                for _ in range(int(rounds)):
                    (slow_s, slow), (fast_s, fast) = timed(queued), timed(free)
                    ratios.append(slow_s / fast_s)
                assert slow.queue
                print(
                    f"{f'{name}, {efficacy}, {rate}':24}{statistics.median(ratios):6.2f}"
                    f"{len(slow.spikes):9,}{len(fast.spikes):9,}{slow.queue.events:12,}"
                    f"{slow.queue.longest_wait / 10:9.1f}"
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
