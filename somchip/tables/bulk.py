"""The body of a text table, read by pandas. It gives way where a row needs a closer look."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from somchip.formats.files import MAX_LINE_CHARACTERS
from somchip.hwmodel.records import Bools
from somchip.tables.body import column
from somchip.tables.cells import (
    NO_LABEL,
    Decimals,
    Mark,
    is_missing,
    is_number,
    is_plain,
    shown_mark,
)
from somchip.tables.layout import Layout
from somchip.tables.sheet import Column, Sheet
from somchip.tables.splitting import GAPS, SPACE, Splitter


def read_bulk(
    text: str, layout: Layout, splitter: Splitter, decimals: Decimals, label: Column | None
) -> Sheet | None:
    """Return the table's rows as pandas reads them, or None if they need the slower row-by-row
    reader.

    `text` starts at the first row of data. pandas is used when every line is one row of the same
    width. `label` names the column whose spelling must be kept.
    """
    body, first = layout.body, layout.sample[0][0]
    seen = {index: column(body.rows, index) for index in body.numeric}
    decimals = decimals._replace(shown=shown_mark(seen.values()))
    mark: Mark = decimals.given or decimals.shown or decimals.likely
    plain = [i for i, cells in seen.items() if cells and all(is_plain(c, mark) for c in cells)]
    names = layout.header or [""] * layout.width
    plain = [i for i in plain if str(label) not in (names[i], str(i + 1), str(i + 1 - len(names)))]
    if not plain or splitter.delimiter in (GAPS, mark) or not _is_even(text, layout):
        return None
    gaps = {*NO_LABEL, *filter(is_missing, (cell for cells in body.rows for cell in cells))}
    encoded = text.encode()
    try:
        frame = _parse(
            encoded,
            splitter,
            dtype={i: np.float64 if i in plain else object for i in range(layout.width)},
            na_values=dict.fromkeys(plain, gaps),
            decimal=mark,
        )
    except ValueError:
        return None
    count = 1 + np.count_nonzero(np.frombuffer(encoded, np.uint8) == ord("\n"))
    if frame.shape != (count, layout.width):
        return None
    columns = [frame[i].to_numpy() if i in plain else frame[i].tolist() for i in frame.columns]

    # A row that has a number is data. The others are few, and the layout has a look at them.
    kept: Bools = ~np.isnan(columns[plain[0]])
    for index in plain[1:] if not kept.all() else ():
        kept |= ~np.isnan(columns[index])
    if not splitter.positional:  # and here a row is short if its last cell is empty
        last = columns[-1]
        kept &= ~np.isnan(last) if isinstance(last, np.ndarray) else np.array(last, object) != ""
    if not kept.all():
        lines, others = text.split("\n"), np.flatnonzero(~kept).tolist()
        rows = (row for i in others for row in splitter.rows(layout.source, [lines[i]], first + i))
        kept[[line - first for line, _ in layout.sift(rows, followed=True)]] = True
        flags = kept.tolist()
        columns = [
            c[kept] if isinstance(c, np.ndarray) else list(compress(c, flags)) for c in columns
        ]
    sheet = layout.sheet(columns, first + np.flatnonzero(kept))

    def spelling(index: int) -> Sequence[str]:
        index += layout.margin
        cells = _parse(encoded, splitter, usecols=[index], dtype=object, na_filter=False)[index]
        return list(cells.to_numpy()[np.asarray(sheet.lines) - first].tolist())

    return replace(sheet, decimals=decimals, spelling=spelling)


def _is_even(text: str, layout: Layout) -> bool:
    """Return whether the text has no comment, repeated header or other line that pandas misreads."""
    half = MAX_LINE_CHARACTERS // 2
    if any(text.find("\n", at, at + half) < 0 for at in range(0, len(text) - half, half)):
        return False
    if "\0" in text or ("#" in text and re.search(r'(?m)^[ "]*#', text)):
        return False
    names = layout.repeated or [""]
    joined = r"\W+".join(map(re.escape, filter(None, names[-20:])))
    return not (any(map(is_number, names)) and re.search(joined, text))


def _parse(encoded: bytes, splitter: Splitter, **options: Any) -> Any:
    """Return the text as a DataFrame, split as `splitter` says and with nothing guessed."""
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones are always exact
        options["float_precision"] = "round_trip"
    return pd.read_csv(
        io.BytesIO(encoded),
        sep=splitter.delimiter,
        quotechar=splitter.quote,
        escapechar=splitter.escape,
        skipinitialspace=splitter.delimiter != SPACE,
        header=None,
        keep_default_na=False,
        skip_blank_lines=False,
        low_memory=False,  # read in pieces, a row that is too long may pass unseen
        **options,
    )
