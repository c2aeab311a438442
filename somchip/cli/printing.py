"""The two forms that results take on stdout."""

import json
from collections.abc import Mapping, Sequence
from typing import Any


def print_json(summary: Mapping[str, Any]) -> None:
    """The whole of stdout under ``--json``."""
    print(json.dumps(summary))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Aligned columns of plain text."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
