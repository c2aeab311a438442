"""CPU time to read and to predict 1,000 to 100,000 rows, with pandas reading the same files."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import somchip


def cpu_s(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def main():
    run = somchip.train("table", data="iris")
    iris = pd.DataFrame(run.table.values, columns=run.table.reading.features)
    generator = np.random.default_rng(0)
    print("   rows   read (us/row)   times pandas   predict (us/row)")
    for rows in (1000, 10_000, 100_000):
        # Points between two flowers, so that no two rows are alike and all are in range.
        first, second = (iris.to_numpy()[generator.integers(0, 150, rows)] for _ in range(2))
        mixed = first + generator.random((rows, 1)) * (second - first)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "rows.csv")
            pd.DataFrame(mixed.round(4), columns=iris.columns).to_csv(path, index=False)
            read, peer = cpu_s(somchip.load_table, path), cpu_s(pd.read_csv, path)
            predict = cpu_s(somchip.predict, run, path)
        print(f"{rows:7,}{1e6 * read / rows:16.1f}{read / peer:15.1f}{1e6 * predict / rows:19.0f}")


if __name__ == "__main__":
    main()
