"""``somchip calibrate``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import somchip
from somchip.cli import options
from somchip.cli.outputs import out_folder
from somchip.cli.printing import print_json, print_table
from somchip.cli.progress import progress_bar
from somchip.formats.files import figure_path
from somchip.hwmodel.errors import counted


@options.shared("board", "backend", "chip", "set")
def calibrate(
    spec: Annotated[
        str, Option(metavar="NAME|FILE", help="Whose biases the result is tested under.")
    ] = "ring",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The profile. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Measure one instance from its spikes, and write its profile."""
    with ExitStack() as stack:
        file = out or stack.enter_context(out_folder(None, "profile")) / "profile.npz"
        progress = stack.enter_context(progress_bar())
        result = somchip.calibrate(spec, out=file, progress=progress, **given)
    if json:
        print_json(result.summary() | {"file": str(file)})
    else:
        _print_profile(result, file)


def _print_profile(profile: "somchip.Profile", file: Path) -> None:
    """How far off an instance is, and how much calibration wins back."""
    from somchip.hwmodel.profile import TOLERANCE

    found = profile.summary()
    print(
        f"Measured chip {profile.chip} of board '{profile.board.name}' "
        f"({counted(profile.chips, 'chip')}) in {profile.chip_time_s:.0f} s of chip time.\n"
    )
    print_table([("mismatch", "spread"), *((k, f"{v:.1%}") for k, v in found["spreads"].items())])
    print()
    print_table(
        [("spread of response", "before", "after")]
        + [
            (name, f"{found[f'{prefix}cv_before']:.1%}", f"{found[f'{prefix}cv_after']:.1%}")
            for name, prefix in (("to volleys", ""), ("to sustained input", "sustained_"))
        ]
    )
    print(
        f"\nDead: {counted(len(found['dead_neurons']), 'neuron')} and "
        f"{counted(len(found['dead_synapses']), 'synapse')}. "
        f"Left out for dead synapses: {counted(len(found['unusable_neurons']), 'neuron')}.\n"
        f"Still off by over {TOLERANCE:.0%}: {counted(len(found['outliers']), 'neuron')}."
    )
    print(f"Wrote {file} and {figure_path(file)}")
