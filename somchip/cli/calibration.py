"""The commands that measure an instance and copy it, ``calibrate`` and ``twin``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import out_folder, print_json, print_table, progress_bar
from somchip.hwmodel.errors import SomchipError, counted
from somchip.io.files import figure_path


@options.shared("board", "backend", "chip", "set")
def calibrate(
    spec: Annotated[
        str,
        Option(metavar="NAME|FILE", help="A spec or network, to test the result under its biases."),
    ] = "ring",
    protocol: Annotated[
        Path | None,
        Option(metavar="DIR", help="Measure nothing, but write the steps for a lab to play."),
    ] = None,
    recordings: Annotated[
        Path | None, Option(metavar="DIR", help="Fit what those steps gave, as AEDAT or CSV.")
    ] = None,
    layout: Annotated[
        str | None,
        Option(metavar="16bit,0.2us", help="Headerless recordings' address width and time unit."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The profile. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Measure one instance from its spikes, and write its profile."""
    if protocol is not None:
        for name, value in {"recordings": recordings, "layout": layout, "out": out}.items():
            if value is not None:
                raise SomchipError(f"--protocol only writes the steps to play. Drop --{name}.")
        _write_protocol(protocol, spec, given["board"], given["settings"], json=json)
        return
    with ExitStack() as stack:
        file = out or stack.enter_context(out_folder(None, "profile")) / "profile.npz"
        progress = stack.enter_context(progress_bar())
        given.update(recordings=recordings, layout=layout)
        result = somchip.calibrate(spec, out=file, progress=progress, **given)
    if json:
        print_json({"cv_before": None, "cv_after": None} | result.summary() | {"file": str(file)})
    else:
        _print_profile(result, file)


def _write_protocol(folder: Path, spec: str, board: Any, settings: Any, *, json: bool) -> None:
    """Write the measurement steps for a lab, and print their number and duration."""
    from somchip.calibration.protocol_folder import INSTRUCTIONS
    from somchip.tasks.request import Request

    board = Request(spec, board, settings).describe()[1]
    steps = somchip.write_protocol(folder, board=board)
    seconds = round(sum(steps.values()), 4)
    if json:
        found = {"board": board.name, "chips": board.chips, "chip_time_s": seconds, "steps": steps}
        print_json(found | {"folder": str(folder)})
        return
    print(
        f"Wrote {len(steps)} steps for board '{board.name}' ({counted(board.chips, 'chip')}), "
        f"which take {seconds:.0f} s of chip time.\n{folder / INSTRUCTIONS} says how to play them."
    )


def _print_profile(profile: "somchip.Profile", file: Path) -> None:
    """Print the measured mismatch, and the spread of response before and after calibration."""
    from somchip.hwmodel.profile import TOLERANCE

    found = profile.summary()
    print(
        f"Measured instance {profile.chip} of board '{profile.board.name}' "
        f"({counted(profile.chips, 'chip')}) in {profile.chip_time_s:.0f} s of chip time.\n"
    )
    spreads = found["spreads"] | (
        {"theta_v": found["theta_v_spread"]} if found["theta_v_spread"] else {}
    )
    errors = {name: f"{error:.1%}" for name, error in profile.errors.items()}
    print_table(
        [("mismatch", "spread", "error of each")]
        + [(name, f"{spread:.1%}", errors.get(name, "unknown")) for name, spread in spreads.items()]
    )
    if profile.noise:
        print(f"\nNoise: {profile.noise:.1%} of the threshold.")
    if slow := len(found["slow_neurons"]):
        print(f"Far too slow, and used only for want of room: {counted(slow, 'neuron')}.")
    print(
        f"\nDead: {counted(len(found['dead_neurons']), 'neuron')} and "
        f"{counted(len(found['dead_synapses']), 'synapse')}."
    )
    if rounds := found["response_errors"]:
        later = f", and {rounds[-1]:.1%} after {counted(len(rounds) - 1, 'correction')}"
        print(
            f"Checked under the spec's biases: off by {rounds[0]:.1%}{later * (len(rounds) > 1)}."
        )
    if profile.responses:
        print()
        print_table(
            [("spread of response", "before", "after")]
            + [
                (name, f"{found[f'{prefix}cv_before']:.1%}", f"{found[f'{prefix}cv_after']:.1%}")
                for name, prefix in (("to volleys", ""), ("to sustained input", "sustained_"))
            ]
        )
        print(
            f"\nLeft out for dead synapses: {counted(len(found['unusable_neurons']), 'neuron')}. "
            f"Still off by over {TOLERANCE:.0%}: {counted(len(found['outliers']), 'neuron')}."
        )
    print(f"Wrote {file} and {figure_path(file)}")
    if not profile.responses:
        print("To emulate the instance that was recorded, make its board with 'somchip twin'.")


def twin(
    profile: Annotated[
        Path, Argument(metavar="PROFILE", help="A file from 'somchip calibrate', or a run folder.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The board. By default, a new one in runs/.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a board whose instance 0 has the circuits that a profile measured."""
    from somchip.api.calibrate import describe, summary

    with out_folder(out, "twin") as place:
        file = out or place / "twin.yaml"
        board = somchip.twin(profile, out=file)
    found = summary(board)
    if json:
        print_json(found | {"file": str(file)})
        return
    print(
        f"Instance 0 of board '{board.name}' is the twin of instance {found['of']['chip']} of "
        f"'{found['of']['board']}'. Its other instances have these spreads:\n\n"
        f"{describe(board)}\n\nDead circuits: {found['dead_share']:.2%}. "
        f"Outliers: {found['outlier_share']:.2%}. Spread from chip to chip: "
        f"{found['chip_spread']:.1%}. Noise: {found['noise']:.1%}.\nWrote {file}"
    )
