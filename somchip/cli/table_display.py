"""What the terminal shows of tables. What is said `aside` goes to stderr."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from somchip.cli.display import print_table
from somchip.hwmodel.errors import counted

if TYPE_CHECKING:
    from somchip import Classification, Run, Table

_MOST_TABLED_CLASSES = 12


def print_reading(table: Table, *, aside: bool) -> None:
    """The rows, features and label that were read, before the long work starts."""
    _say("\n".join(table.describe()) + "\n", aside)


def print_board_choice(run: Run, named: str | None, *, aside: bool) -> None:
    """Which board a table took, if neither an option nor the spec named it."""
    from somchip.formats.catalog import DEFAULT_BOARD

    board = run.deployment.board.name
    if run.table and named is None and run.spec.board == DEFAULT_BOARD:
        _say(f"With no --board, took '{board}', the smallest bundled board that fits.", aside)


def print_classification(result: Classification) -> None:
    """The accuracy, and which classes were taken for which."""
    from somchip.tables.cells import printable

    run, classes, counts = result.example, result.table.reading.classes, result.confusion
    folds = result.fold_accuracies
    _say(
        f"Trained {len(folds)} maps on board '{run.deployment.board.name}' "
        f"({counted(run.deployment.chips, 'chip')}, {run.backend}), chip {run.chip}, "
        f"seed {run.seed}, {'calibrated' if run.profile else 'uncalibrated'}.\n\n"
        f"Accuracy: {result.accuracy:.1%} (folds: {', '.join(f'{a:.1%}' for a in folds)}). "
        f"Always naming the commonest class gives {result.baseline:.1%}.\n"
    )
    if len(classes) <= _MOST_TABLED_CLASSES:
        names = [_writable(printable(name, 20)) for name in classes]
        names += ["no answer"] * bool(counts[:, -1].any())
        rows = zip(names, counts[:, : len(names)], strict=False)
        print_table([("true \\ given", *names), *((name, *row) for name, row in rows)])
        print()
    if result.folder:
        _say(f"Report: {result.folder / 'report.html'}")


def _say(text: str, aside: bool = False) -> None:
    print(_writable(text), file=sys.stderr if aside else sys.stdout, flush=True)


def _writable(text: str) -> str:
    """Text that the terminal's encoding can hold, which on Windows is not all of it."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
