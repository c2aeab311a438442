"""Five-fold accuracy beside MiniSom's, on the same rows and folds.

    python benchmarks/minisom_tables.py [--seeds N] [TABLE ...]

A table is a name below, a bundled name, or FILE[:LABEL]. Seed k runs on chip k. Public files are
looked for in $SOMCHIP_DATA/tables.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
from minisom import MiniSom
from sklearn import datasets
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import somchip

PUBLIC = {
    "wisconsin": ("breast-cancer-wisconsin.data", None),
    "penguins": ("penguins.csv", "species"),
    "wine-quality": ("winequality-red.csv", None),
    "zoo": ("zoo.data", None),
}


def one_feature():
    generator = np.random.default_rng(7)
    classes = generator.integers(0, 4, 400)
    return generator.normal(classes, 0.3)[:, None], classes


def sixty_pixels():
    pixels, digits = (part[900:] for part in datasets.load_digits(return_X_y=True))
    return pixels[:, np.sort(np.argsort(-pixels.std(axis=0), kind="stable")[:60])], digits


MADE = {
    "one-feature": one_feature,
    "circles": lambda: datasets.make_circles(500, noise=0.12, factor=0.5, random_state=7),
    "clusters-20": lambda: datasets.make_classification(
        600, 20, n_informative=8, n_redundant=6, n_classes=3, class_sep=1.5, random_state=7
    ),
    "digits-60": sixty_pixels,
}


def find(name):
    if name in MADE:
        return np.column_stack(MADE[name]()), None
    if name in PUBLIC:
        file, label = PUBLIC[name]
        return Path(os.environ.get("SOMCHIP_DATA", "."), "tables", file), label
    file, _, label = name.partition(":")
    return file, label or None


def minisom_accuracy(result, scaler, seed):
    """A 10 by 10 map. A row takes the main class of its nearest neuron that won training rows."""
    values, labels, right = result.table.values, result.labels, 0
    for fold in np.unique(result.folds):
        train, test = result.folds != fold, result.folds == fold
        rows = scaler().fit(values[train]).transform(values)
        som = MiniSom(10, 10, rows.shape[1], sigma=1.5, learning_rate=0.5, random_seed=seed)
        som.random_weights_init(rows[train])
        som.train(rows[train], 4000, random_order=True)
        distances = np.array([som.activate(row).ravel() for row in rows])
        tallies = np.zeros((100, labels.max() + 1))
        np.add.at(tallies, (distances[train].argmin(axis=1), labels[train]), 1)
        distances[:, ~tallies.any(axis=1)] = np.inf
        right += np.sum(tallies.argmax(axis=1)[distances[test].argmin(axis=1)] == labels[test])
    return right / len(values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", default=["iris", "wine", "breast_cancer", *PUBLIC, *MADE]
    )
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    print("table, rows x features, chips: somchip (each seed); MiniSom min-max, standardised; time")
    for name in arguments.tables:
        data, label = find(name)
        if isinstance(data, Path) and not data.exists():
            print(f"{name}: skipped, since there is no {data}")
            continue
        ours, theirs, started, peer_s = [], [], time.process_time(), 0
        for seed in range(arguments.seeds):
            result = somchip.classify(data, label=label, chip=seed, seed=seed)
            ours.append(100 * result.accuracy)
            peer_started = time.process_time()
            theirs.append(
                [minisom_accuracy(result, s, seed) for s in (MinMaxScaler, StandardScaler)]
            )
            peer_s += time.process_time() - peer_started
        ratio = (time.process_time() - started - peer_s) / (peer_s / 2)
        rows, features = result.table.values.shape
        print(
            f"{name}, {rows} x {features}, {result.example.deployment.chips}: {np.mean(ours):.2f} "
            f"({' '.join(f'{a:.1f}' for a in ours)}); "
            f"{', '.join(f'{100 * a:.2f}' for a in np.mean(theirs, axis=0))}; "
            f"{ratio:.0f} times MiniSom's",
            flush=True,
        )


if __name__ == "__main__":
    main()
