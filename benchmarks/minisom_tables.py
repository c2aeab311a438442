"""Our maps beside MiniSom's, with the same rows, folds, labelling and vote.

Accuracy is five-fold. The other figures are those of the first fold's map, on its training rows.
With --whole, one map learns all rows, and each row is left out only of the labelling.
A table is a name in sample_tables.py, a bundled name, or FILE[:LABEL]. Seed k runs on instance k.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from minisom_map import BEST, ORDERED, SMOOTH, MiniSomMap, accuracy, held_out_accuracy, train_folds
from sample_tables import MADE, PUBLIC, USED_IN_TUNING, find

import somchip

PEERS = {"MiniSom": BEST, "MiniSom, smooth": SMOOTH, "MiniSom, ordered": ORDERED}


def our_figures(right, order, scores):
    return right, *order, scores.quantisation_error, scores.topographic_error


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def five_fold(data, seed, **options):
    """Our result, its CPU time, its figures and the untrained map's, and how to get a peer's."""
    ours, seconds = timed(somchip.classify, data, seed=seed, **options)
    both = ours, somchip.classify(data, seed=seed, steps=0, **options)

    def peer(settings):
        maps = train_folds(ours.table, ours.folds, seed, settings)
        return accuracy(maps, ours.table, ours.folds, settings), *maps[0].order(), *maps[0].errors()

    figures = [our_figures(r.accuracy, r.example.order, r.example.scores) for r in both]
    return ours, seconds, figures, peer


def whole(data, seed, **options):
    """The same for one map of all rows."""
    run, seconds = timed(somchip.train, "table", data=data, seed=seed, **options)

    def peer(settings):
        som = MiniSomMap(run.table.values, seed, settings)
        return held_out_accuracy(som, run.table, settings), *som.order(), *som.errors()

    figures = [
        our_figures(run.metrics["accuracy"], run.order, run.scores),
        our_figures(run.metrics["accuracy_initial"], run.initial_order, run.initial_scores),
    ]
    return run, seconds, figures, peer


def measure(method, data, seed, **options):
    """Our result, the figures of each map, and our CPU time and MiniSom's."""
    result, our_s, ours, peer = method(data, seed, chip=seed, **options)
    peers, seconds = zip(*(timed(peer, settings) for settings in PEERS.values()), strict=True)
    return result, (*ours, *peers), (our_s, seconds[0])


def compare(name, measured):
    results, figures, seconds = zip(*measured, strict=True)
    table, deployment = results[0].table, getattr(results[0], "example", results[0]).deployment
    (rows, features), commonest = table.values.shape, np.bincount(table.labels).max() / len(table)
    our_s, peer_s = np.sum(seconds, axis=0)
    print(
        f"{name}: {rows} x {features}, {deployment.chips} chips of {deployment.board.name}, "
        f"{len(results)} seeds, {'' if name in USED_IN_TUNING else 'not '}used in tuning, "
        f"commonest class {commonest:.1%}, {our_s / peer_s:.1f} times MiniSom's CPU time, bus "
        f"overloaded with {sum(result.bus.overloaded for result in results)} seeds"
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
    parser.add_argument("--whole", action="store_true", help="one map a seed, and no folds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    somchip.train("ring", steps=1, calibrate=False)  # loading the kernel is no table's time
    for name in arguments.tables:
        data, label = find(name)
        if isinstance(data, Path) and not data.exists():
            print(f"{name}: skipped, since there is no {data}")
        else:
            method = whole if arguments.whole else five_fold
            one = partial(measure, method, data, label=label, board=arguments.board)
            compare(name, map(one, range(arguments.seeds)))


if __name__ == "__main__":
    main()
