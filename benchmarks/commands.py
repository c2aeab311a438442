"""Time and peak memory of whole commands, each as a ratio to plain `somchip train ring`.

Every command starts with no cached profile, and all but the first find the kernel compiled.
The short ones are also timed in turns with Python importing a library.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

BASELINE = "train ring --no-calibrate"
COMMANDS = (
    "train ring",
    "train ring --steps 40000",
    "train ring --steps 400000",
    "train torus",
    "train torus --shape 32x32 --board rack",
    "compile torus --shape 32x32 --board rack",
)
EXAMPLES = Path(__file__).parents[1] / "examples"
BESIDE_IMPORTS = {
    "train ring": "matplotlib.pyplot",
    "run network.yaml --input events.csv --out spikes.csv": "brian2",
}
ON_ONE_CORE = "train torus --shape 32x32 --board rack"


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    megabytes: float
    training_s: float


def measure(command: str, folder: Path, **environment: str) -> Cost:
    with tempfile.TemporaryDirectory() as cache, (folder / "summary").open("w+") as summary:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "somchip", *command.split(), "--json"],
            cwd=folder,
            env=dict(os.environ, NUMBA_CACHE_DIR=str(folder), SOMCHIP_CACHE=cache, **environment),
            stdout=summary,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"somchip {command} failed")
        summary.seek(0)
        unit = 1 if sys.platform == "darwin" else 1024
        training_s = json.load(summary).get("run_s", 0)
        return Cost(
            usage.ru_utime + usage.ru_stime, seconds, usage.ru_maxrss * unit / 1e6, training_s
        )


def cpu_seconds() -> float:
    """Those of all the commands that have ended."""
    return sum(os.times()[2:4])


def compare_start(command: str, module: str, folder: Path, rounds: int) -> None:
    ours, theirs, training = [], [], []
    for _ in range(rounds):
        started = cpu_seconds()
        training.append(measure(command, folder).training_s)
        between = cpu_seconds()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        ours.append(between - started)
        theirs.append(cpu_seconds() - between)
    ratios = sorted(our_s / peer_s for our_s, peer_s in zip(ours, theirs, strict=True))
    print(
        f"{command}: {median(ours):.2f} s of CPU, and 'import {module}' {median(theirs):.2f} s: "
        f"{median(ratios):.2f} times ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        + (f", training {median(training):.2f} s" if any(training) else ""),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--short", action="store_true", help="only those beside an import")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for file in ("network.yaml", "events.csv"):
            shutil.copy(EXAMPLES / file, name)
        first = measure("train ring", Path(name))
        for command, module in BESIDE_IMPORTS.items():
            compare_start(command, module, Path(name), options.rounds)
        if options.short:
            return
        plain = measure(BASELINE, Path(name))

        def report(label: str, cost: Cost) -> None:
            print(
                f"{label:42}CPU {cost.cpu_s:5.1f} s ({cost.cpu_s / plain.cpu_s:5.2f} x)"
                f"  wall {cost.wall_s:5.1f} s"
                f"{cost.megabytes:6.0f} MB ({cost.megabytes / plain.megabytes:.2f} x)"
                + (f"  training {cost.training_s:.2f} s" if cost.training_s else ""),
                flush=True,
            )

        report(BASELINE, plain)
        report("train ring, compiling the kernel", first)
        for command in COMMANDS:
            report(command, measure(command, Path(name)))
        report("32x32 on one core", measure(ON_ONE_CORE, Path(name), NUMBA_NUM_THREADS="1"))


if __name__ == "__main__":
    main()
