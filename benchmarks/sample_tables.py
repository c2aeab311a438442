"""The tables that maps are compared on. Public files are looked for in $SOMCHIP_DATA/tables."""

import os
from pathlib import Path

import numpy as np
from sklearn import datasets

#: The spec `table` was tuned on these.
USED_IN_TUNING = ("iris", "wine", "breast_cancer")
#: MiniSom's settings are searched on these. So was the spec that our search started from.
SEARCHED = (*USED_IN_TUNING, "wisconsin", "penguins", "digits-60")
PUBLIC = {
    "wisconsin": ("breast-cancer-wisconsin.data", 11),
    "penguins": ("penguins.csv", "species"),
    "wine-quality": ("winequality-red.csv", "quality"),
    "zoo": ("zoo.data", 18),
}


def one_feature():
    generator = np.random.default_rng(7)
    classes = generator.integers(0, 4, 400)
    return generator.normal(classes, 0.3)[:, None], classes


def sixty_pixels():
    pixels, digits = (part[900:] for part in datasets.load_digits(return_X_y=True))
    return pixels[:, np.sort(np.argsort(-pixels.std(axis=0), kind="stable")[:60])], digits


def swiss_roll():
    points, along = datasets.make_swiss_roll(500, noise=0.3, random_state=7)
    return points, np.digitize(along, np.quantile(along, [0.25, 0.5, 0.75]))


def wide(features):
    """Four classes in eight dimensions, seen through many noisy features."""
    generator = np.random.default_rng(7)
    hidden, classes = datasets.make_blobs(300, 8, centers=4, cluster_std=5, random_state=7)
    mixed = hidden @ generator.normal(size=(8, features))
    return generator.normal(mixed, mixed.std()), classes


MADE = {
    "one-feature": one_feature,
    "circles": lambda: datasets.make_circles(500, noise=0.12, factor=0.5, random_state=7),
    "swiss-roll": swiss_roll,
    "clusters-20": lambda: datasets.make_classification(
        600, 20, n_informative=8, n_redundant=6, n_classes=3, class_sep=1.5, random_state=7
    ),
    "digits-60": sixty_pixels,
    "wide-100": lambda: wide(100),
    "wide-250": lambda: wide(250),
}


def find(name):
    """The data and the label of a name above, a bundled name, or FILE[:LABEL]."""
    if name in MADE:
        rows = np.column_stack(MADE[name]())
        return rows, rows.shape[1]
    if name in PUBLIC:
        file, label = PUBLIC[name]
        return Path(os.environ.get("SOMCHIP_DATA", "."), "tables", file), label
    file, _, label = name.partition(":")
    return file, label or None
