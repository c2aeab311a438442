"""``somchip run``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.hwmodel.errors import SomchipError


@options.shared(*options.EVENTS, "board", "backend", "seed", "no-calibrate", "profile", "set")
def run(
    deployment: Annotated[
        Path,
        Argument(
            metavar="DEPLOYMENT", help="A deployment, a run folder, a network file or a .nir graph."
        ),
    ],
    input: Annotated[
        Path | None, Option(metavar="EVENTS", help="AEDAT, or CSV with time_ms,population,index.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="100ms", help="By default, until 100 ms after the last input.")
    ] = None,
    chip: Annotated[
        int | None,
        Option(metavar="N", help="The instance. By default, the one calibrated for, or 0."),
    ] = None,
    record: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="voltage, currents, calcium or states. Repeatable."),
    ] = None,
    every: Annotated[str, Option(metavar="TIME", help="Time between recorded values.")] = "0.1 ms",
    out: Annotated[
        Path | None, Option(metavar="EVENTS", help="A .csv or .aedat for the spikes.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .png, .svg or .pdf of rasters, rates and traces."),
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Send events to a deployment or a network, and collect its spikes."""
    if record and out is None and plot is None:
        raise SomchipError("--record writes its files beside --out. Give --out too, or --plot.")
    given.update(input=input, duration=duration, chip=chip, record=record or (), every=every)
    with progress_bar() as progress:
        result = somchip.run(
            deployment, out=out, plot=plot, in_memory=False, progress=progress, **given
        )
    if json:
        print_json(result.summary())
    else:
        _print_outcome(result)


def _print_outcome(outcome: "somchip.Outcome") -> None:
    """Print each population's spike count and rate, and the files that were written."""
    stretch = outcome.deployment.stretch
    own = f", which is {outcome.duration_ms:g} ms stretched {stretch} times" * (stretch > 1)
    print(f"Ran {outcome.simulated_s:g} s of chip time{own}.\n")
    print_table(
        [("population", "spikes", "mean rate")]
        + [
            (name, f"{spikes:,}", f"{outcome.rates(name).mean():.1f} Hz")
            for name, spikes in outcome.spikes.items()
        ]
    )
    print()
    print(outcome.bus.describe())
    print(
        "\n".join(f"Wrote {path}" for path in outcome.files)
        or "Add --out FILE to save spikes, or --plot FILE to draw them."
    )
