"""The accuracy of exported classifiers in real Lava, beside the chip's on the same samples.

Each graph is exported with --data, and its script then scores the held-out half by itself.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from circuit_calibration import EXAMPLES, digit_samples

import somchip


def measure(graph: Path, samples: dict, board: str | None, folder: Path) -> None:
    held_out = np.sort(np.argsort(samples["labels"], kind="stable")[1::2])
    np.savez(folder / "half.npz", **{key: samples[key][held_out] for key in ("spikes", "labels")})
    for form in ("lava-float", "lava", "nir"):
        result = somchip.export(graph, to=form, data=samples, board=board, out=folder)
        said = f"the export says {result.accuracy:.1%}, and the chip {result.chip_accuracy:.1%}."
        print(f"{graph.stem}, {form}: {said}", flush=True)
        if form != "nir":
            script = [sys.executable, result.files[0], folder / "half.npz"]
            subprocess.run(script, check=True, stderr=subprocess.DEVNULL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", nargs="?", type=Path, help="by default, the digit classifiers")
    parser.add_argument("samples", nargs="?", type=Path)
    parser.add_argument("--board")
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    samples = dict(np.load(options.samples)) if options.samples else digit_samples()
    with tempfile.TemporaryDirectory() as folder:
        for graph in [options.graph] if options.graph else sorted(EXAMPLES.glob("digits-*.nir")):
            measure(graph, samples, options.board, Path(folder))


if __name__ == "__main__":
    main()
