"""CPU time of studies, of `evaluate` and of the first use, as ratios to another checkout.

    git worktree add ../before deed1a5
    python benchmarks/releases.py ../before

Each job runs in a new process, and the two checkouts take turns. If snnTorch is installed, it runs
the same network on the same samples.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np
from sklearn.datasets import load_digits

HERE = Path(__file__).parents[1]
GRAPH, STEPS, FEW = HERE / "examples" / "digits-leaky.nir", 50, 1000
#: Runs some code, and prints the CPU seconds in all and in the kernel, and the peak memory in MB.
TIMED = """
import resource, time, warnings, somchip
from somchip.backends.emulator.machine_code import Entry
warnings.simplefilter("ignore")
call, kernel = Entry.__call__, [0]
def timed(*arguments):
    start, result = time.process_time(), call(*arguments)
    kernel[0] += time.process_time() - start
    return result
Entry.__call__ = timed
{}
print(time.process_time(), kernel[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
FIRST_USE = """
import gc
gc.disable()  # as the command line all but does
for board in ("chip128", "silicon"):
    somchip.open_backend(somchip.compile("ring", board=board).deployment)
"""


def cost(checkout: Path, code: str, **environment: str) -> np.ndarray:
    """Return the CPU seconds of some code in all and in the kernel, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve()), **environment}
        command = [sys.executable, "-c", TIMED.format(code)]
        printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return np.array(printed.split(), float)


def report(title: str, ours: list[np.ndarray], theirs: list[np.ndarray], unit: str = "s") -> None:
    ratios = sorted(our[0] / their[0] for our, their in zip(ours, theirs, strict=True))
    now, before = (np.median(each, axis=0) for each in (ours, theirs))
    print(
        f"{title}: {now[0]:.3g} {unit} against {before[0]:.3g}, a ratio of {median(ratios):.2f} "
        f"({ratios[0]:.2f} to {ratios[-1]:.2f}); in the kernel {now[1] / now[0]:.0%} against "
        f"{before[1] / before[0]:.0%}",
        flush=True,
    )


def write_digits(count: int, path: Path) -> None:
    pixels, labels = load_digits(return_X_y=True)
    random = np.random.default_rng(0)
    chosen = random.integers(len(labels), size=count)
    spikes = random.random((count, STEPS, 64), np.float32) < pixels[chosen, None] / 16
    np.savez(path, spikes=spikes, labels=labels[chosen])


def snntorch_ms(samples: Path) -> float:
    """Return snnTorch's CPU time for each sample, on one core and in batches of 1,000."""
    import nir
    import snntorch
    import torch

    torch.set_num_threads(1)
    layers = [n for n in nir.read(GRAPH).nodes.values() if isinstance(n, nir.Affine)]
    layers.sort(key=lambda node: -node.weight.shape[1])
    weights = [(torch.tensor(n.weight).float(), torch.tensor(n.bias).float()) for n in layers]
    neurons = [snntorch.Leaky(beta=0.9, reset_mechanism="zero") for _ in layers]
    start, spikes = time.process_time(), torch.from_numpy(np.load(samples)["spikes"])
    with torch.no_grad():
        for batch in spikes.split(1000):
            for each in neurons:
                each.reset_mem()
            for signal in batch.float().unbind(1):
                for weight, each in zip(weights, neurons, strict=True):
                    signal = each(torch.nn.functional.linear(signal, *weight))[0]
    return 1000 * (time.process_time() - start) / len(spikes)


def compare_evaluate(checkouts: tuple[Path, Path], many: int, rounds: int, folder: Path) -> None:
    """Report the cost of each further sample, from the difference between two sizes."""
    files = {count: folder / f"{count}.npz" for count in (FEW, many)}
    for count, path in files.items():
        write_digits(count, path)
    job = "somchip.evaluate({!r}, data={!r}, board='silicon', out='report')"
    found: dict[Path, list[np.ndarray]] = {each: [] for each in checkouts}
    for checkout in checkouts * rounds:
        few, more = (cost(checkout, job.format(str(GRAPH), str(path))) for path in files.values())
        found[checkout].append(np.append(1000 * (more - few)[:2] / (many - FEW), more[2]))
    report("each further sample", *found.values(), unit="ms")
    print(f"  {many:,} samples take {found[HERE][0][2]:.0f} MB")
    if find_spec("snntorch"):
        print(f"  snnTorch takes {snntorch_ms(files[many]):.3f} ms a sample")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--chips", type=int, default=160)
    parser.add_argument("--samples", type=int, default=20_000)
    options = parser.parse_args()
    checkouts, rounds = (HERE, options.other), range(options.rounds)
    with tempfile.TemporaryDirectory() as folder:
        caches = (tempfile.mkdtemp(dir=folder) for _ in range(2 * options.rounds))
        costs = [
            [cost(each, FIRST_USE, NUMBA_CACHE_DIR=next(caches)) for each in checkouts]
            for _ in rounds
        ]
        report("the first use of two boards", *map(list, zip(*costs, strict=True)))
        for each in checkouts:
            cost(each, FIRST_USE)  # from here on, the kernel is compiled
        for title, calibrate in (("calibrated", True), ("uncalibrated", False)):
            job = f"somchip.study('ring', chips={options.chips}, calibrate={calibrate}, jobs=1)"
            costs = [[cost(each, job) for each in checkouts] for _ in rounds]
            report(f"{options.chips} {title} rings", *map(list, zip(*costs, strict=True)))
        compare_evaluate(checkouts, options.samples, options.rounds, Path(folder))


if __name__ == "__main__":
    main()
