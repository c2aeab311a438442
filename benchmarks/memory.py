"""Peak memory of the whole `somchip train ring` command, beside that of importing Brian2."""

import os
import subprocess
import sys
import tempfile
import time


def measure(arguments: list[str], folder: str) -> tuple[float, float]:
    """Peak resident megabytes and wall seconds of a Python command."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": folder},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, time.perf_counter() - started


def main() -> None:
    train = ["-m", "somchip", "train", "ring"]
    with tempfile.TemporaryDirectory() as folder:
        peer, _ = measure(["-c", "import brian2"], folder)
        for name, arguments in {
            "first run, compiling the kernel": train,
            "later runs": train,
            "100 times the steps": [*train, "--steps", "400000"],
        }.items():
            megabytes, seconds = measure(arguments, folder)
            print(f"{name:32}{megabytes:5.0f} MB ({megabytes / peer:.1f} x Brian2){seconds:6.1f} s")


if __name__ == "__main__":
    main()
