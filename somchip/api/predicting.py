"""``somchip predict``."""

from collections.abc import Iterator
from pathlib import Path

from somchip.api.outputs import check_file
from somchip.api.trained import RunLike, as_run, files_of
from somchip.formats.delimited import save_rows
from somchip.formats.files import PathLike
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.prediction import Prediction, answer, encoding_of
from somchip.tables.cells import quoted
from somchip.tables.dialect import Dialect, Header
from somchip.tables.files import TableLike
from somchip.tables.matching import rows_for
from somchip.tables.table import Table

_MOST_NAMED_FEATURES = 5


def predict(
    run: RunLike,
    data: TableLike,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    backend: str | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Prediction:
    """Put every row of a table through a trained map, on the instance that it was trained on.

    Args:
        run: A `Run` of a table, or its folder.
        data: Anything that `load_table` reads. Columns are matched by name, or by position where
            a table has no header. Further columns are passed over. `delimiter`, `decimal` and
            `header` are as there.
        backend: What runs the deployment. By default, what trained it.
        out: A CSV file for the answers, if any.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    run = as_run(run)
    check_file(out, data, *files_of(run))
    trained = encoding_of(run).table
    rows = rows_for(trained.reading, data, Dialect.of(delimiter, decimal, header))
    result = answer(run, rows, backend or run.backend, progress)
    if result.outside:
        warn(_outside(result.outside, trained))
    if out is not None:
        save_rows(Path(out), as_rows(result))
    result.bus.warn_if_overloaded()
    return result


def as_rows(result: Prediction) -> Iterator[tuple[object, ...]]:
    """Yield a prediction as CSV rows: the header, and then each row's winner and label."""
    columns = {"winner": result.winners, "label": result.labels}
    given = {name: column for name, column in columns.items() if column is not None}
    yield tuple(given)
    yield from zip(*given.values(), strict=True)


def _outside(counts: dict[str, int], trained: Table) -> str:
    """Return a warning that names the features with most values outside their trained range."""
    parts = []
    for name in sorted(counts, key=lambda name: -counts[name])[:_MOST_NAMED_FEATURES]:
        values = trained.values[:, trained.reading.features.index(name)]
        parts.append(f"{counts[name]:,} of {quoted(name)} ({values.min():g} to {values.max():g})")
    more = ", and more" if len(counts) > len(parts) else ""
    return (
        f"{counted(sum(counts.values()), 'value')} outside the trained range counted as its "
        f"nearer end: {', '.join(parts)}{more}."
    )
