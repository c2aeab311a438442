"""What ``train`` and ``classify`` say of a table. What is said `aside` goes to stderr."""

import sys

import somchip


def print_reading(table: "somchip.Table", *, aside: bool) -> None:
    """The rows, features and label that were read, before the long work starts."""
    _say("\n".join(table.describe()) + "\n", aside)


def print_board_choice(run: "somchip.Run", named: str | None, *, aside: bool) -> None:
    """Which board a table took, if neither an option nor the spec named it."""
    from somchip.formats.catalog import DEFAULT_BOARD

    board = run.deployment.board.name
    if run.table and named is None and run.spec.board == DEFAULT_BOARD:
        _say(f"With no --board, took '{board}', the smallest bundled board that fits.", aside)


def _say(text: str, aside: bool) -> None:
    print(text, file=sys.stderr if aside else sys.stdout, flush=True)
