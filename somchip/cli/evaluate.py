"""``somchip evaluate``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import print_confusion, print_json, print_table, setting
from somchip.cli.progress import progress_bar
from somchip.hwmodel.errors import counted


@options.shared(
    *options.READING, *options.EVENTS, "board", "backend", "seed", "no-calibrate", "profile", "set"
)
def evaluate(
    network: Annotated[str, Argument(metavar="FILE", help="A network file, or a .nir graph.")],
    data: Annotated[str, Option(metavar="SAMPLES", help=f"The samples: {options.SAMPLES}")],
    chip: Annotated[
        int | None, Option(metavar="N", help="The instance. By default, the profile's, or 0.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the report. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Score a trained network on one instance, beside the same network in floating point."""
    with out_folder(out, f"evaluate-{Path(network).stem}") as folder, progress_bar() as progress:
        result = somchip.evaluate(
            network, data=data, chip=chip, out=folder, progress=progress, **given
        )
    if json:
        print_json(result.summary() | {"folder": str(folder)})
    else:
        _print_evaluation(result)
        print(f"Report: {folder / 'report.html'}")


def _print_evaluation(result: "somchip.Evaluation") -> None:
    """Print the accuracy, the confusion matrix, and each layer's agreement with floating point."""
    from somchip.networks.layers import layer_table

    samples = counted(result.labels.size, "sample")
    print(f"Ran {samples} through '{result.spec.name}' {setting(result.summary())}.\n")
    print_table(
        [
            ("accuracy on the chip", f"{result.accuracy:.1%}"),
            ("in floating point", f"{result.reference_accuracy:.1%}"),
            ("always the commonest class", f"{result.baseline:.1%}"),
        ]
    )
    print()
    print_confusion(result.classes, result.confusion)
    print_table(layer_table(result.layers))
    print("", *result.notes, result.bus.describe(), sep="\n")
