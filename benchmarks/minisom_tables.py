"""Our maps beside MiniSom's, with the same rows, folds, labelling and vote.

Accuracy is five-fold. The other figures are those of the first fold's map, on its training rows.
A table is a name in sample_tables.py, a bundled name, or FILE[:LABEL]. Seed k runs on instance k.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from minisom_map import BEST, ORDERED, SMOOTH, accuracy, train_folds
from sample_tables import MADE, PUBLIC, USED_IN_TUNING, find

import somchip

PEERS = {"MiniSom": BEST, "MiniSom, smooth": SMOOTH, "MiniSom, ordered": ORDERED}


def our_figures(result):
    scores = result.example.scores
    errors = scores.quantisation_error, scores.topographic_error
    return result.accuracy, *result.example.order, *errors


def peer_figures(ours, seed, settings):
    maps = train_folds(ours.table, ours.folds, seed, settings)
    return accuracy(maps, ours.table, ours.folds, settings), *maps[0].order(), *maps[0].errors()


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def measure(data, label, board, seed):
    """Our result, the figures of each map, and our CPU time and MiniSom's."""
    classify = partial(somchip.classify, data, label=label, board=board, chip=seed, seed=seed)
    ours, our_s = timed(classify)
    peers, seconds = zip(*(timed(peer_figures, ours, seed, s) for s in PEERS.values()), strict=True)
    return ours, (our_figures(ours), our_figures(classify(steps=0)), *peers), (our_s, seconds[0])


def compare(name, data, label, board, seeds):
    measured = (measure(data, label, board, seed) for seed in range(seeds))
    results, figures, seconds = zip(*measured, strict=True)
    (rows, features), deployment = results[0].table.values.shape, results[0].example.deployment
    our_s, peer_s = np.sum(seconds, axis=0)
    print(
        f"{name}: {rows} x {features}, {deployment.chips} chips of {deployment.board.name}, "
        f"{seeds} seeds, {'' if name in USED_IN_TUNING else 'not '}used in tuning, commonest class "
        f"{results[0].baseline:.1%}, {our_s / peer_s:.1f} times MiniSom's CPU time, bus overloaded "
        f"with {sum(result.bus.overloaded for result in results)} seeds"
    )
    by_map = np.transpose(figures, (1, 2, 0))
    for title, (right, *others) in zip(("somchip", "untrained", *PEERS), by_map, strict=True):
        print(
            f"  {title:18}accuracy {right.mean():.1%} ({right.min():.1%} to {right.max():.1%}),",
            "trustworthiness {:.3f}, rank correlation {:.3f}, quantisation error {:.3f}, "
            "topographic error {:.2f}".format(*np.mean(others, axis=1)),
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=[*USED_IN_TUNING, *PUBLIC, *MADE])
    parser.add_argument("--board", help="by default, the smallest that fits")
    parser.add_argument("--seeds", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    somchip.train("ring", steps=1, calibrate=False)  # loading the kernel is no table's time
    for name in arguments.tables:
        data, label = find(name)
        if isinstance(data, Path) and not data.exists():
            print(f"{name}: skipped, since there is no {data}")
        else:
            compare(name, data, label, arguments.board, arguments.seeds)


if __name__ == "__main__":
    main()
