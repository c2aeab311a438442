"""The CPU time that skipping saves: a volley every 10 s against every 25 ms, for 200 s."""

import time

import numpy as np

import somchip

TICKS = 2_000_000


def seconds(deployment: somchip.Deployment, gap: int) -> float:
    ticks, lines = np.meshgrid(np.arange(0, TICKS, gap), np.arange(deployment.inputs["u"].size))
    events = deployment.events("u", (ticks + 3 * lines).ravel(), lines.ravel())
    with somchip.open_backend(deployment) as device:
        started = time.process_time()
        device.run(events, TICKS)
        return time.process_time() - started


def main() -> None:
    for calibrate in (False, True):
        deployment = somchip.train("torus", calibrate=calibrate).deployment
        dense, sparse = seconds(deployment, 250), seconds(deployment, 100_000)
        print(
            f"{'calibrated' if calibrate else 'uncalibrated'} torus: dense {dense:.3f} s, "
            f"sparse {sparse:.3f} s ({dense / sparse:.1f} times faster)"
        )


if __name__ == "__main__":
    main()
