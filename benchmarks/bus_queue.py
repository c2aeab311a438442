"""What the mapper's queue costs: the same deployment and input, with it and without.

Waiting changes what a map does, so each row also gives the spikes of both runs. A map that was
compiled for chip128 spends more events, and all on one chip.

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


def compare(name: str, board: str, rate: str, rounds: int) -> None:
    bus = {"mapper.queue": 4096, "mapper.chip_event_rate": rate}
    trained = somchip.train(name, board=board, settings=bus if board == "silicon" else None)
    frozen, no_bus = (
        trained.deployment.frozen(),
        {"mapper.queue": None, "mapper.chip_event_rate": "66 MHz"},
    )
    queued, free = (
        replace(frozen, board=somchip.load_board(frozen.board, keys)) for keys in (bus, no_bus)
    )
    ratios = []
    for _ in range(rounds):
        (slow_s, slow), (fast_s, fast) = timed(queued), timed(free)
        ratios.append(slow_s / fast_s)
    assert slow.queue
    print(
        f"{f'{name} for {board}, {rate}':28}{statistics.median(ratios):6.2f}"
        f"{len(slow.spikes):9,}{len(fast.spikes):9,}{slow.queue.events:12,}"
        f"{slow.queue.longest_wait / 10:9.1f}"
    )


def main(rounds: str = "7") -> None:
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    print(f"{'':28}{'ratio':>6}{'spikes':>9}{'without':>9}{'events':>12}{'wait ms':>9}")
    for name in ("ring", "torus"):
        for board, rate in (("silicon", "5 MHz"), ("silicon", "1 MHz"), ("chip128", "5 MHz")):
            compare(name, board, rate, int(rounds))


if __name__ == "__main__":
    main(*sys.argv[1:])
