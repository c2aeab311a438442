"""The recipe for the bundled specs' binary settings: `somchip tune` on the board 'lab'.

    python benchmarks/retune.py [--jobs N] [SPEC ...]

Each search starts from the values below, runs on instances from 1,000,000 on, and prints the keys
for the spec's `variants.binary`, with the scores before and after on further such instances. A spec
takes them only if they score better there. Other keys are the spec's own.
`theta_v` is held where a comparator's offset cannot reach the floor.
"""

import argparse
import json
import warnings

import somchip

KEYS = (
    "encoder.span",
    "encoder.power",
    "neuron.tau_m",
    "plastic.weight",
    "plastic.low",
    "plastic.tau",
    "learning.a",
    "learning.b",
    "learning.tau_calcium",
    "learning.up.0",
    "lateral.radius",
    "lateral.excitation.weight",
    "lateral.inhibition.weight",
)
TIMES = {"encoder.span", "neuron.tau_m", "plastic.tau", "learning.tau_calcium"}
#: The first value of each of `KEYS`. Times are in ms.
STARTS = {
    "ring-drifting":
        (2.01, 1, 0.253, 0.891, 0.0522, 4.2, 0.128, 0.189, 19.6, 0.157, 2.96, 10.8, 98.8),
    "torus": (4.76, 0.684, 2.86, 0.865, 0.0575, 3.14, 0.0253, 0.272, 14.1, 0.0691, 5.3, 3.02, 8.39),
    "ring": (3.17, 1.07, 0.778, 6.2, 0.246, 2.2, 0.0163, 0.0465, 18.3, 0.0487, 3.44, 3.97, 28.8),
    "line": (4.06, 1, 0.345, 4.86, 0.118, 2.22, 0.0318, 0.0475, 13.6, 0.0581, 5.82, 2.82, 41.7),
    "table": (8.14, 0.79, 1.28, 3.67, 0.014, 2.97, 0.108, 0.098, 8.08, 0.0446, 9.94, 1.87, 54),
    "ring-onchip":
        (None, 1.73, None, 2.17, 0.143, 2.05, 0.0165, 0.0328, 17.5, 0.13, 3.97, 7.65, 78.5),
}  # fmt: skip
#: The size of each search, and what else it needs.
OPTIONS = {
    "torus": {"generations": 9, "population": 8, "chips": 2, "test_chips": 16},
    "ring-drifting": {"generations": 8, "population": 10, "chips": 4, "test_chips": 32},
    "ring": {"generations": 8, "population": 10, "chips": 4, "test_chips": 32},
    "line": {"generations": 8, "population": 10, "chips": 4, "test_chips": 32},
    "table": {"generations": 6, "population": 8, "chips": 2, "test_chips": 8, "data": "iris"},
    "ring-onchip": {"generations": 6, "population": 8, "chips": 3, "test_chips": 16},
}


def retune(spec: str, jobs: int | None) -> None:
    """Run one search and print its result."""
    start = {
        key: f"{value} ms" if key in TIMES else value
        for key, value in zip(KEYS, STARTS[spec], strict=True)
        if value is not None
    }
    settings = start | {"learning.down.0": start["learning.up.0"]}
    found = somchip.tune(
        spec,
        board="lab",
        settings=settings,
        vary=list(start),
        spread=0.08,
        jobs=jobs,
        **OPTIONS[spec],
    )
    key = found.metric.key
    for name, scores in (("before", found.before), ("after", found.after)):
        figures = (f"{end} {scores[f'{key}_{end}']:.4f}" for end in ("mean", "median", "worst"))
        print(f"{spec} {name}: {key} {', '.join(figures)}")
    print(json.dumps(found.changes), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", help=f"any of {', '.join(STARTS)}; by default all")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    for spec in options.specs or OPTIONS:
        retune(spec, options.jobs)


if __name__ == "__main__":
    main()
