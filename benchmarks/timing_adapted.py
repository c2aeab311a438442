"""The accuracy of networks for a timing task after `somchip.adapt`.

    python benchmarks/timing_adapted.py FOLDER [--seed 2] [--kinds leaky rleaky] [--methods readout]

takes the graphs that timing_accuracy.py keeps in FOLDER. It adapts each on its training samples,
and prints the mean and the worst accuracy on its test samples over instances 0 to 7. A read-out is
fitted to each instance of each board. Gradient training makes one graph for all instances, on
``lab``, and that graph is scored on both boards. It takes about half an hour.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from timing_accuracy import CHIPS, KINDS, trained

import somchip

BOARDS, METHODS = ("silicon", "lab"), ("readout", "gradient")


def adapted(graph: Path, method: str, calibrate: bool) -> Iterator[tuple[str, list[Any], float]]:
    """Yield each board with a graph for each instance, and the CPU seconds that one took."""

    def adapt(board: str, chip: int) -> tuple[Any, float]:
        start, data = time.process_time(), graph.with_name("train.npz")
        options = {"method": method, "board": board, "chip": chip, "calibrate": calibrate}
        return somchip.adapt(graph, data=data, **options).graph, time.process_time() - start

    for_all = adapt("lab", CHIPS) if method == "gradient" else None
    for board in BOARDS:
        graphs, seconds = zip(*(for_all or adapt(board, i) for i in range(CHIPS)), strict=True)
        yield board, list(graphs), float(np.median(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--kinds", nargs="+", default=KINDS)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    for kind, method, calibrate in product(options.kinds, options.methods, (True, False)):
        graph, test = trained(kind, options.seed, options.folder)
        in_float = somchip.evaluate(graph, data=test, board="ideal").reference_accuracy
        for board, graphs, seconds in adapted(graph, method, calibrate):
            same = {"data": test, "board": board, "calibrate": calibrate}
            before, after = (
                np.array([somchip.evaluate(g, chip=i, **same).accuracy for i, g in enumerate(each)])
                for each in ([graph] * CHIPS, graphs)
            )
            print(
                f"{kind} ({in_float:.1%} in floating point), {method}, {board}, "
                f"{'calibrated' if calibrate else 'uncalibrated'}: from {before.mean():.1%} to "
                f"{after.mean():.1%}, at worst {after.min():.1%}, in {seconds:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
