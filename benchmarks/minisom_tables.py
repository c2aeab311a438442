"""Our maps beside MiniSom's, with the same rows, folds, labelling and vote.

Accuracy is five-fold. The two errors are those of the first fold's map, on its training rows.
A table is a name in sample_tables.py, a bundled name, or FILE[:LABEL]. Seed k runs on chip k.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from minisom_map import BEST, SMOOTH, accuracy, train_folds
from sample_tables import MADE, PUBLIC, USED_IN_TUNING, find

import somchip

MAPS = ("somchip", "untrained", "MiniSom", "MiniSom, smooth")


def our_figures(result):
    scores = result.example.scores
    return result.accuracy, scores.quantisation_error, scores.topographic_error


def peer_figures(ours, seed, settings):
    maps = train_folds(ours.table, ours.folds, seed, settings)
    return accuracy(maps, ours.table, ours.folds, settings), *maps[0].errors()


def measure(data, label, seed):
    """Our result, the figures of each of `MAPS`, and our CPU time and MiniSom's."""
    started = time.process_time()
    ours = somchip.classify(data, label=label, chip=seed, seed=seed)
    between = time.process_time()
    best = peer_figures(ours, seed, BEST)
    seconds = between - started, time.process_time() - between
    untrained = somchip.classify(data, label=label, chip=seed, seed=seed, steps=0)
    smooth = peer_figures(ours, seed, SMOOTH)
    return ours, (our_figures(ours), our_figures(untrained), best, smooth), seconds


def compare(name, data, label, seeds):
    results, figures, seconds = zip(*(measure(data, label, s) for s in range(seeds)), strict=True)
    (rows, features), deployment = results[0].table.values.shape, results[0].example.deployment
    our_s, peer_s = np.sum(seconds, axis=0)
    print(
        f"{name}: {rows} x {features}, {deployment.chips} chips of {deployment.board.name}, "
        f"{seeds} seeds, {'' if name in USED_IN_TUNING else 'not '}used in tuning, commonest class "
        f"{results[0].baseline:.1%}, {our_s / peer_s:.1f} times MiniSom's CPU time"
    )
    by_map = np.transpose(figures, (1, 2, 0))
    for title, (right, far, torn) in zip(MAPS, by_map, strict=True):
        print(
            f"  {title:17}accuracy {right.mean():.1%} ({right.min():.1%} to {right.max():.1%}), "
            f"quantisation error {far.mean():.3f}, topographic error {torn.mean():.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", default=["iris", "wine", "breast_cancer", *PUBLIC, *MADE]
    )
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    somchip.train("ring", steps=1, calibrate=False)  # loading the kernel is no table's time
    for name in arguments.tables:
        data, label = find(name)
        if isinstance(data, Path) and not data.exists():
            print(f"{name}: skipped, since there is no {data}")
        else:
            compare(name, data, label, arguments.seeds)


if __name__ == "__main__":
    main()
