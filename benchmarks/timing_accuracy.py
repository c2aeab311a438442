"""The accuracy of networks for a timing task on boards with the silicon's floor.

    python benchmarks/timing_accuracy.py FOLDER

trains three kinds of network for each of three seeds with train_timing.py, which needs torch and
about ten minutes, and keeps them in FOLDER. It prints the accuracy over all seeds and instances 0
to 7, and in brackets the largest loss of any one graph, as its mean over the instances.
"""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import somchip

KINDS, SEEDS, CHIPS = ("leaky", "rleaky", "rsynaptic"), (1, 2, 3), 8
COLUMNS = {
    "silicon, room=no": {"board": "silicon", "settings": {"room": False}},
    "silicon": {"board": "silicon"},
    "lab": {"board": "lab"},
    "lab, uncalibrated": {"board": "lab", "calibrate": False},
}


def trained(kind: str, seed: int, folder: Path) -> tuple[Path, Path]:
    """Return the files of a graph and of its test samples, and make them if they are missing."""
    own = folder / str(seed)
    if not (graph := own / f"{kind}.nir").exists():
        own.mkdir(parents=True, exist_ok=True)
        script = Path(__file__).with_name("train_timing.py")
        options = ["--seed", str(seed), "--samples", str(own)]
        subprocess.run([sys.executable, script, kind, graph, *options], check=True)
    return graph, own / "test.npz"


def main() -> None:
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    for kind in KINDS:
        files = [trained(kind, seed, Path(sys.argv[1])) for seed in SEEDS]
        for title, options in COLUMNS.items():
            studies = [somchip.study(g, data=d, chips=CHIPS, jobs=1, **options) for g, d in files]
            chip, reference = (
                100 * np.array([[trial[key] for trial in each.trials] for each in studies])
                for key in ("accuracy", "reference_accuracy")
            )
            print(
                f"{kind}, {title}: {chip.mean():.1f}% of {reference.mean():.1f}% "
                f"({(reference - chip).mean(axis=1).max():.1f}); worst instance "
                f"{(reference - chip).max():.1f} points down",
                flush=True,
            )


if __name__ == "__main__":
    main()
