"""CPU time to read and to predict tables of several sizes, with pandas reading the same files."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import somchip


def cpu_s(function):
    started = time.process_time()
    function()
    return time.process_time() - started


def flowers(rows):
    """Points between two flowers, so that no two rows are alike and all are in range."""
    iris, generator = somchip.load_table("iris"), np.random.default_rng(0)
    first, second = generator.integers(0, len(iris), (2, rows))
    share = generator.random((rows, 1))
    mixed = (1 - share) * iris.values[first] + share * iris.values[second]
    frame = pd.DataFrame(mixed.round(4), columns=iris.reading.features)
    return frame, iris.labels[first], np.array(iris.reading.classes)[iris.labels[first]]


def reading(path):
    print("     rows   file             read (ms)   pandas (ms)   times pandas")
    for rows in (1000, 10_000, 100_000, 1_000_000):
        frame, codes, species = flowers(rows)
        gaps = np.random.default_rng(1).random(frame.shape) < 0.02
        files = {
            "numbers": (frame, {}),
            "a text label": (frame.assign(kind=species), {}),
            "a number label": (frame.assign(kind=codes), {}),
            "gaps and 1,5;2": (frame.mask(gaps), {"sep": ";", "decimal": ","}),
        }
        for name, (table, dialect) in files.items():
            table.to_csv(path, index=False, **dialect)
            ours = partial(somchip.load_table, path, label="kind" if "kind" in table else None)
            peer = partial(pd.read_csv, path, **dialect)
            # In turns, and the best of each, so that other work on the machine favours neither.
            times = [(cpu_s(ours), cpu_s(peer)) for _ in range(3 if rows > 100_000 else 9)]
            read, theirs = 1e3 * np.min(times, axis=0)
            print(f"{rows:9,}   {name:16}{read:10.1f}{theirs:14.1f}{read / theirs:15.1f}")


def predicting(path):
    run = somchip.train("table", data="iris")
    print("     rows   predict (us/row)")
    for rows in (1000, 10_000, 100_000):
        flowers(rows)[0].to_csv(path, index=False)
        print(f"{rows:9,}{1e6 * cpu_s(partial(somchip.predict, run, path)) / rows:19.0f}")


def main():
    parts = {"reading": reading, "predicting": predicting}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default, both")
    chosen = parser.parse_args().part
    with tempfile.TemporaryDirectory() as folder:
        for name in [chosen] if chosen else parts:
            parts[name](Path(folder, "rows.csv"))


if __name__ == "__main__":
    main()
