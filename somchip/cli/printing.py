"""What several commands print alike. What is said `aside` goes to stderr."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import somchip
from somchip.hwmodel.errors import aligned, counted

_MOST_TABLED_CLASSES = 12


def print_json(summary: Mapping[str, Any]) -> None:
    """Print the one JSON object that stdout holds under ``--json``."""
    print(json.dumps(summary))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows as aligned columns of plain text."""
    if rows:
        print(aligned(rows))


def print_confusion(classes: Sequence[str], counts: Any) -> None:
    """Print a confusion matrix, unless it is too wide. The last column counts missing answers."""
    from somchip.tables.cells import printable

    if len(classes) <= _MOST_TABLED_CLASSES:
        names = [printable(name, 20) for name in classes]
        rows = zip(names, counts[:, : len(names) + bool(counts[:, -1].any())], strict=True)
        heading = ("true \\ given", *names, *["no answer"] * bool(counts[:, -1].any()))
        print_table([heading, *((name, *row) for name, row in rows)])
        print()


def print_reading(found: object, *, aside: bool) -> None:
    """Print which rows, features and label were read, if `found` is a table."""
    if isinstance(found, somchip.Table):
        print(*found.describe(), "", sep="\n", file=sys.stderr if aside else sys.stdout, flush=True)


def print_board_choice(run: "somchip.Run", named: str | None, *, aside: bool) -> None:
    """Print which board was chosen for a table, if neither an option nor the spec named one."""
    from somchip.formats.catalog import DEFAULT_BOARD

    if run.table and named is None and run.spec.board == DEFAULT_BOARD:
        took = f"took '{run.deployment.board.name}', the smallest bundled board that fits."
        print("With no --board,", took, file=sys.stderr if aside else sys.stdout)


def order_rows(run: "somchip.Run") -> list[tuple[str, str, str]]:
    """Return table rows with a table map's measures of order, before and after training."""
    names = "trustworthiness (1 is perfect)", "rank correlation of distances"
    rows = zip(names, run.initial_order or (), run.order or (), strict=False)
    return [(name, f"{before:.3f}", f"{after:.3f}") for name, before, after in rows]


def setting(summary: Mapping[str, Any]) -> str:
    """Return a phrase that names a trial's board, backend, instance, seed and calibration."""
    return (
        f"on board '{summary['board']}' ({counted(summary['chips'], 'chip')}, "
        f"{summary['backend']}), instance {summary['chip']}, seed {summary['seed']}, "
        f"{'calibrated' if summary['calibrated'] else 'uncalibrated'}"
    )
