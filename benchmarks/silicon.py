"""Sweeps of the drift and the bus on silicon, and the way there from ideal, on chips from 2000 on.

    python benchmarks/silicon.py [--jobs N] [ladder] [rings] [rate] [drift]

`rate` and `drift` draw their pictures in the current folder.
"""

import argparse
import warnings
from pathlib import Path

import somchip
from somchip.report.style import ACCENT, INK, MUTED, WARM, new_figure, to_png

FIRST = 2000
IMAGES = Path()
COLOURS = {"ring": ACCENT, "ring-drifting": WARM, "torus": INK}
LADDER = (
    ("ideal", {}),
    ("quad", {}),
    ("quad", {"neuron.floor": -1}),
    ("bistable", {"chips": 4}),
    ("silicon", {}),
    ("silicon", {"mapper.chip_event_rate": "1MHz"}),
)


def study(spec: str, chips: int, board: str, settings: dict, jobs: int | None) -> dict:
    """Run one condition and print its row."""
    found = somchip.study(
        spec, board=board, settings=settings, chip=FIRST, chips=chips, jobs=jobs
    ).summary()
    scores = (found[f"e_mds_{end}"] for end in ("mean", "median", "worst", "initial_mean"))
    bus, keys = found["bus"], " ".join(f"{key}={value}" for key, value in settings.items())
    print(
        f"{spec} on {board} {keys}: {chips} chips, {found['failed']} failed;",
        "mean {:.4f}, median {:.4f}, worst {:.4f}, untrained {:.4f};".format(*scores),
        f"yield {found['yield']:.2f}; {bus['events'] / chips / 1e6:.0f} million events a run,",
        f"{bus['dropped']} dropped, longest wait {bus['longest_wait_ms']} ms,",
        "overloaded" if bus["overloaded"] else "kept up",
        flush=True,
    )
    return found


def ladder(jobs: int | None) -> None:
    for board, settings in LADDER[::-1]:
        study("ring", 32, board, settings, jobs)
        study("torus", 16, board, settings, jobs)


def rings(jobs: int | None) -> None:
    for board, settings in LADDER[-2:]:
        study("ring-drifting", 32, board, settings, jobs)
        study("ring-onchip", 16, board, settings, jobs)


def curves(
    name: str, label: str, key: str, unit: str, values: tuple, specs: dict, jobs: int | None
) -> None:
    """Draw the mean and every chip of some specs against one key, with the untrained maps."""
    with new_figure(f"The emulated board 'silicon': error against {label}", 7, 3.8) as figure:
        axes = figure.subplots()
        for spec, chips in specs.items():
            points = [study(spec, chips, "silicon", {key: f"{x}{unit}"}, jobs) for x in values]
            colour = COLOURS[spec]
            for x, point in zip(values, points, strict=True):
                scores = [trial["e_mds"] for trial in point["trials"]]
                axes.plot([x] * len(scores), scores, ".", color=colour, alpha=0.25)
            means = [point["e_mds_mean"] for point in points]
            axes.plot(values, means, "o-", color=colour, label=f"{spec}, mean of {chips} chips")
            untrained = [point["e_mds_initial_mean"] for point in points]
            axes.plot(values, untrained, "--", color=colour, linewidth=1, label="untrained")
        axes.axhline(0.00813, color=MUTED, linestyle=":", label="the thesis's ring")
        axes.set(xscale="log", xlabel=f"{key} ({unit})", ylabel="E_MDS")
        axes.set_yscale("symlog", linthresh=0.01, linscale=1)
        axes.set_xticks(values, map(str, values))
        axes.set_yticks(levels := (0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2), map(str, levels))
        axes.set_ylim(-0.0005, 0.22)
        axes.minorticks_off()
        figure.legend(loc="outside right center")
        (IMAGES / f"silicon-{name}.png").write_bytes(to_png(figure))


def rate(jobs: int | None) -> None:
    specs, rates = {"ring": 16, "ring-drifting": 16, "torus": 4}, (0.05, 0.1, 0.2, 0.5, 1, 5)
    curves("rate", "the bus's rate", "mapper.chip_event_rate", "MHz", rates, specs, jobs)


def drift(jobs: int | None) -> None:
    specs, drifts = {"ring": 16, "ring-drifting": 16}, (0.1, 0.2, 0.5, 1, 2, 3.5)
    curves("drift", "drift", "learning.drift", "/s", drifts, specs, jobs)


def main() -> None:
    parts = {part.__name__: part for part in (ladder, rings, rate, drift)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", somchip.SomchipWarning)
    for name in options.parts or parts:
        parts[name](options.jobs)


if __name__ == "__main__":
    main()
