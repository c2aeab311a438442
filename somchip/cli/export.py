"""The command ``export``, and the agreement with the chip that it prints."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import print_json, print_table, progress_bar

_TRIED = {
    "nir": "In floating point",
    "lava": "In Lava's fixed-point arithmetic",
    "lava-float": "In Lava's floating-point arithmetic",
}
_OTHER_FORM = {
    "lava": "This is Lava in fixed point. --to lava-float follows the chip more closely.",
    "lava-float": "This is Lava in floating point. To aim at Loihi, use --to lava (fixed point).",
}


@options.shared(*options.READING, *options.EVENTS, "board", "seed", "profile", "set")
def export(
    run: Annotated[
        Path,
        Argument(
            metavar="RUN_DIR|FILE",
            help="A folder from 'somchip train', a network file, a deployment or a .nir graph.",
        ),
    ],
    to: Annotated[
        str, Option(metavar="TOOL", help="nir, lava-float, lava (fixed point) or pyncs.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A file or folder. By default, in RUN_DIR or beside FILE."),
    ] = None,
    setup: Annotated[
        list[Path] | None,
        Option(metavar="XML", help="Your pyNCS setuptype or setup file. Repeat it for both."),
    ] = None,
    input: Annotated[
        Path | None,
        Option(metavar="EVENTS", help="Input to fit a network's export to, and to try it on."),
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="250ms", help="How long each piece of that input is.")
    ] = None,
    data: Annotated[
        str | None,
        Option(metavar="SAMPLES", help=f"Samples to fit it to and score it on: {options.SAMPLES}"),
    ] = None,
    no_self_inhibition: Annotated[
        bool,
        Option(
            "--no-self-inhibition",
            metavar="",
            help="Keep a feed-forward network so, as snnTorch needs.",
        ),
    ] = False,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Write a map or a network as a NIR graph, a script of stock Lava, or files for pyNCS."""
    given.update(out=out, setup=setup or (), input=input, duration=duration, data=data)
    given.update(self_inhibition=not no_self_inhibition)
    with progress_bar() as progress:
        result = somchip.export(run, to=to, progress=progress, **given)
    summary = result.summary()
    if json:
        print_json(summary)
        return
    if found := summary["agreement"]:
        (_print_spikes if "populations" in found else _print_winners)(found, to)
    if result.samples:
        print(f"On all {result.samples:,} held-out samples:\n")
        nominal = any(note.startswith("Mismatch:") for note in result.not_carried)
        chip = "on the chip, without mismatch" if nominal else "on the chip"
        shares = {"accuracy of the export": result.accuracy, chip: result.chip_accuracy}
        print_table([(name, f"{share:.1%}") for name, share in shares.items()])
        print()
    print("Not carried over:")
    for note in result.not_carried:
        print(textwrap.fill(note, 96, initial_indent="  - ", subsequent_indent="    "))
    if to in _OTHER_FORM:
        print(f"\n{_OTHER_FORM[to]}")
    print("\n" + "\n".join(f"Wrote {path}" for path in result.files))
    if to in _OTHER_FORM and result.samples:
        script = shlex.quote(str(result.files[0]))
        print(f"To score samples in Lava itself, which is slow: python {script} SAMPLES.npz")


def _print_winners(found: dict[str, Any], to: str) -> None:
    print(
        f"{_TRIED[to]}, on {found['inputs']:,} test patterns:\n"
        f"{found['same']:.1%} have the chip's winner, and "
        f"{found['near']:.1%} that or its neighbour.\n"
    )


def _print_spikes(found: dict[str, Any], to: str) -> None:
    print(textwrap.fill(f"{_TRIED[to]}, on {found['origin']}:", 96), end="\n\n")
    rows = {
        "timed": "the chip's spikes matched within 1 ms",
        "near": "spike counts within one spike or 10%",
        "same": "spike counts that are equal",
    }
    chances = {key: found.get(f"{key}_by_chance") for key in rows}
    heading = "", "the export", "by chance" * (chances["near"] is not None)
    cells = {key: "" if share is None else f"{share:.1%}" for key, share in chances.items()}
    print_table([heading, *((name, f"{found[key]:.1%}", cells[key]) for key, name in rows.items())])
    print()
    print_table(
        [("population", "the chip's spikes", "the export's", "counts that are near")]
        + [
            (name, f"{each['chip_spikes']:,}", f"{each['export_spikes']:,}", f"{each['near']:.1%}")
            for name, each in found["populations"].items()
        ]
    )
    print()
