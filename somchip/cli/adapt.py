"""The command ``adapt``, which fits a trained graph to the chip."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import describe_trial, print_json, print_table, progress_bar
from somchip.hwmodel.errors import counted


@options.shared(
    *options.READING, *options.EVENTS, "board", "backend", "seed", "no-calibrate", "profile", "set"
)
def adapt(
    network: Annotated[str, Argument(metavar="FILE", help="A trained .nir graph.")],
    data: Annotated[str, Option(metavar="SAMPLES", help=f"The samples: {options.SAMPLES}")],
    method: Annotated[
        str,
        Option(
            metavar="readout|gradient",
            help="readout fits the last layer to one instance, in seconds. gradient trains all "
            "weights for any instance, in minutes, and needs torch.",
        ),
    ] = "readout",
    steps: Annotated[
        int | None, Option(metavar="N", help="Batches for gradient. By default, 1,200.")
    ] = None,
    chip: Annotated[
        int | None, Option(metavar="N", help="The instance. By default, the profile's, or 0.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The new graph. By default, NAME-adapted.nir here."),
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Fit a trained graph to the chip, and write a new graph that every command takes."""
    given.update(method=method, steps=steps, chip=chip)
    out = out or Path(f"{Path(network).stem}-adapted.nir")
    with progress_bar() as progress:
        result = somchip.adapt(network, data=data, out=out, progress=progress, **given)
    summary = result.summary()
    if json:
        print_json(summary)
        return
    print(
        f"Fitted to {counted(result.fitted_samples, 'sample')}, and scored on "
        f"{summary['samples']:,} others {describe_trial(summary)}.\n"
    )
    print_table(result.table())
    one_instance = method == "readout" or given["profile"] is not None
    words = [f"--board {given['board'] or summary['board']}"]
    words += [f"--chip {summary['chip']}"] * one_instance
    words += ["--no-calibrate"] * (not summary["calibrated"])
    suits = "this instance alone" if one_instance else "any instance of this board"
    print(f"\nWrote {out}. It suits {suits}, so run it with {' '.join(words)}.")
    print(
        "The first graph may have been trained on those samples. For a fair comparison, run "
        "'somchip evaluate' on both graphs with test samples."
    )
