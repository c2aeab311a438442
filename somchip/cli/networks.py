"""The commands for a user's own network, ``compile``, ``run`` and ``evaluate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.output import (
    describe_trial,
    out_folder,
    print_confusion,
    print_json,
    print_table,
    progress_bar,
)
from somchip.hwmodel.errors import SomchipError, counted
from somchip.io.files import figure_path

if TYPE_CHECKING:
    from somchip.hwmodel.board import Layout


@options.shared("board", "seed", "shape", "profile", "set")
def compile(
    source: Annotated[str, Argument(metavar="FILE", help="A network, a spec or a .nir graph.")],
    chip: Annotated[
        int | None, Option(metavar="N", help="The instance that the profile must be of.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The deployment to write.")] = None,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Fit a network, a spec or a NIR graph onto a board, and say what it uses."""
    result = somchip.compile(source, chip=chip, out=out, **given)
    if json:
        print_json(result.summary())
    else:
        _print_compilation(result, out)


def _print_compilation(compilation: "somchip.Compilation", out: Path | None) -> None:
    """Print what a deployment uses of each chip, and what the compiler had to approximate."""
    summary, board = compilation.summary(), compilation.deployment.board
    print(f"Uses {summary['chips']} of {counted(board.chips, 'chip')} on board '{board.name}'.\n")
    _print_chips(summary["per_chip"], board.layout)
    _print_bus_cost(summary)
    print(
        f"\nFixed weights are off by at most {compilation.max_weight_error:.3%} of the strongest "
        "in their projection."
    )
    if compilation.wired:
        print("These use the chip's hard wires, and cost no events:", ", ".join(compilation.wired))
    if output := summary.get("output"):
        print(f"The graph's output is fed by '{output}'.")
    for label, levels in compilation.coarsened.items():
        print(f"To spare the bus, '{label}' has only {counted(levels, 'weight level')}.")
    for name, factor in compilation.rescaled.items():
        print(f"To share a chip, '{name}' has its potentials and weights scaled by {factor:.4g}.")
    print(
        f"Wrote {out} and {figure_path(out)}" if out else "Add --out FILE to save the deployment."
    )


def _print_chips(chips: list[dict[str, int]], layout: "Layout") -> None:
    """Print how many neurons, synapses and mapper rows each chip uses."""
    kinds = ("inhibitory", "excitatory", "plastic")
    print_table(
        [("chip", "neurons", *(f"{kind} synapses" for kind in kinds), "mapper rows")]
        + [
            (
                number,
                f"{chip['neurons']} of {layout.neurons >> chip['multiplexer']}",
                *(
                    f"{chip[f'{kind}_synapses']:,} of {layout.neurons * getattr(layout, kind):,}"
                    for kind in kinds
                ),
                f"{chip['mapper_entries']:,}",
            )
            for number, chip in enumerate(chips)
        ]
    )
    print("\nA mapper row passes one sender's spikes to one synapse, as events on the bus.")
    for multiplexer in sorted({chip["multiplexer"] for chip in chips} - {0}):
        print(
            f"Where a chip has {counted(layout.neurons >> multiplexer, 'neuron')} in place of "
            f"{layout.neurons}, each has taken the synapses of {1 << multiplexer}."
        )


def _print_bus_cost(summary: dict[str, Any]) -> None:
    """Print how many bus events a spike of each sender causes, and how long they take."""
    if not summary["senders"]:
        return
    print(f"A spike causes {summary['events_per_spike']:,.1f} events on average.\n")
    print_table(
        [("sender", "events per spike", "at most", "bus time for one spike", "if all fire at once")]
        + [
            (
                name,
                *(f"{cost[key]:,.1f}" for key in ("events_per_spike", "most_events")),
                *(f"{cost[key]:g} ms" for key in ("spike_ms", "volley_ms")),
            )
            for name, cost in summary["senders"].items()
        ]
    )
    if rate := summary["trim_event_rate_hz"]:
        print(
            f"\nThe host adds {rate:,} events a second to shift single neurons' potentials (trim)."
        )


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


@options.shared(
    *options.READING, *options.EVENTS, "board", "backend", "seed", "no-calibrate", "profile", "set"
)
def evaluate(
    network: Annotated[
        str, Argument(metavar="FILE", help="A network file, a .nir graph or a deployment.")
    ],
    data: Annotated[str, Option(metavar="SAMPLES", help=f"The samples: {options.SAMPLES}")],
    chip: Annotated[
        int | None, Option(metavar="N", help="The instance. By default, the profile's, or 0.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the report. By default, a new one in runs/.")
    ] = None,
    explain: Annotated[
        bool, Option("--explain", help="Show the accuracy as each of the chip's flaws is added.")
    ] = False,
    json: options.Json = False,
    **given: Any,
) -> None:
    """Score a trained network on one instance, beside the same network in floating point."""
    with out_folder(out, f"evaluate-{Path(network).stem}") as folder, progress_bar() as progress:
        result = somchip.evaluate(
            network, data=data, chip=chip, out=folder, progress=progress, explain=explain, **given
        )
    if json:
        print_json(result.summary() | {"folder": str(folder)})
    else:
        _print_evaluation(result)
        print(f"Report: {folder / 'report.html'}")


def _print_evaluation(result: "somchip.Evaluation") -> None:
    """Print the accuracy, the confusion matrix, and each layer's agreement with floating point."""
    from somchip.tasks.network.evaluation import LAYER_LEGEND, layer_table, loss_table

    samples = counted(result.labels.size, "sample")
    print(f"Ran {samples} through '{result.spec.name}' {describe_trial(result.summary())}.\n")
    print_table(result.accuracy_table())
    if result.floor_note:
        print(f"\n{result.floor_note}")
    if result.outputs_matched is not None:
        print(f"\nFloating point gives {result.outputs_matched:.1%} of your own tool's spikes.")
    if result.losses:
        print()
        print_table(loss_table(result.losses))
        print(f"\n{result.remedy}")
    print()
    print_confusion(result.classes, result.confusion)
    print_table(layer_table(result.layers))
    events = f"A sample puts {result.sample_events.mean():,.0f} events on it, on average."
    printed = (*result.warnings, result.floor_note)  # the warnings came first, on stderr
    notes = [note for note in result.notes if note not in printed]
    print(f"\n{LAYER_LEGEND}\n\nNotes:", *notes, f"{result.bus.describe()} {events}", sep="\n  - ")
