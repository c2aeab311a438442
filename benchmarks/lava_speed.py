"""The whole `somchip train ring` command on Lava against the emulator, and lockstep's cost."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import somchip

ROUNDS = 5
LOCKSTEP_TICKS = 5000


def train(backend: str, kernel_cache: str) -> tuple[float, str]:
    """Wall time from the start of Python to its end, and the digest. No profile is cached."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "somchip", "train", "ring", "--json", "--backend", backend]
        env = os.environ | {"SOMCHIP_CACHE": folder, "NUMBA_CACHE_DIR": kernel_cache}
        started = time.perf_counter()
        result = subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        return time.perf_counter() - started, json.loads(result.stdout)["digest"]


def lockstep_tick_s() -> float:
    with somchip.open_backend(somchip.compile("ring").deployment, "lava-lockstep") as device:
        started = time.perf_counter()
        device.run(somchip.Events(), LOCKSTEP_TICKS)
        return (time.perf_counter() - started) / LOCKSTEP_TICKS


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        train("lava", cache)  # compiles the kernel
        rounds = [(train("emulator", cache), train("lava", cache)) for _ in range(ROUNDS)]
    if len({digest for pair in rounds for _, digest in pair}) != 1:
        sys.exit("the digests differ")
    for backend, runs in zip(("emulator", "lava"), zip(*rounds, strict=True), strict=True):
        print(f"{backend:10}{statistics.median(seconds for seconds, _ in runs):6.2f} s")
    ratios = sorted(lava_s / emulator_s for (emulator_s, _), (lava_s, _) in rounds)
    print(
        f"Lava takes {statistics.median(ratios):.1f} times as long "
        f"({ratios[0]:.1f} to {ratios[-1]:.1f} over {ROUNDS} rounds), for the same digest"
    )
    print(f"lockstep takes {1000 * lockstep_tick_s():.2f} ms a tick on one chip")


if __name__ == "__main__":
    main()
