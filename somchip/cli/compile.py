"""``somchip compile``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import somchip
from somchip.cli import options
from somchip.cli.printing import print_json, print_table
from somchip.formats.files import figure_path
from somchip.hwmodel.errors import counted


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
    layout = board.layout
    print(f"Uses {summary['chips']} of {counted(board.chips, 'chip')} on board '{board.name}'.\n")
    print_table(
        [("chip", "neurons", "rows each", "inhibitory", "excitatory", "plastic", "mapper rows")]
        + [
            (
                number,
                f"{chip['neurons']} of {layout.neurons >> chip['multiplexer']}",
                1 << chip["multiplexer"],
                *(
                    f"{chip[f'{kind}_synapses']:,} of {layout.neurons * getattr(layout, kind):,}"
                    for kind in ("inhibitory", "excitatory", "plastic")
                ),
                f"{chip['mapper_entries']:,}",
            )
            for number, chip in enumerate(summary["per_chip"])
        ]
    )
    _print_bill(summary)
    print(f"\nLargest weight error: {compilation.max_weight_error:.3%} of the strongest weight.")
    if compilation.wired:
        print("On hard wires:", ", ".join(compilation.wired))
    if output := summary.get("output"):
        print(f"The graph's output is fed by '{output}'.")
    for label, levels in compilation.coarsened.items():
        print(f"To save events, '{label}' has {counted(levels, 'weight level')}.")
    for name, factor in compilation.rescaled.items():
        print(f"To share a chip, '{name}' has its potentials and weights scaled by {factor:.4g}.")
    print(
        f"Wrote {out} and {figure_path(out)}" if out else "Add --out FILE to save the deployment."
    )


def _print_bill(summary: dict[str, Any]) -> None:
    """Print how many bus events a spike of each sender causes, and how long they take."""
    if not summary["senders"]:
        return
    print(f"\nEvents per spike: {summary['events_per_spike']:,.1f} on average.\n")
    print_table(
        [("sender", "events per spike", "at most", "bus time for one", "for all at once")]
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
        print(f"\nTrim adds {rate:,} events a second.")
