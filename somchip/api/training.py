"""``somchip train``."""

from dataclasses import replace
from pathlib import Path
from typing import cast

from somchip.formats.catalog import BoardLike
from somchip.formats.files import PathLike
from somchip.formats.folders import claiming
from somchip.formats.settings import Settings
from somchip.hierarchy.run import HierarchyRun
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress, quiet
from somchip.pipeline.profiles import ProfileLike, as_profile
from somchip.pipeline.running import run_trial
from somchip.pipeline.spec import Data, ShapeLike, SpecLike
from somchip.pipeline.trial import Trial
from somchip.som.run import Run
from somchip.tables.dialect import Dialect, Header
from somchip.tables.files import TableLike
from somchip.tables.sheet import Column, Columns
from somchip.tasks import Request


def train(
    spec: SpecLike = "ring",
    *,
    data: TableLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    seed: int = 0,
    steps: int | None = None,
    shape: ShapeLike | None = None,
    calibrate: bool = True,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Run | HierarchyRun:
    """Calibrate one instance of a board, compile a map for it, train it there and score it.

    On the emulator, long training that was interrupted resumes when it is asked for again.

    Args:
        spec: A bundled name, a YAML file or a `Spec`.
        data: For the spec ``table``, what to learn. The six arguments after it say how to read it,
            as in `load_table`. For ``hierarchy``, a ``.cxt`` file or a binary table in place of
            the thesis's eight objects; `label` is then the column of their names.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's; for a table, the
            smallest bundled one that fits.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch.
        seed: Decides the order of the stimulus, the first weights, and noise.
        steps: How many patterns to show. By default, the spec's number.
        shape: Another grid, such as ``"16"``. Radius and weights are scaled to it.
        calibrate: Whether to calibrate. Profiles are cached by board, chip and biases.
        profile: A `Profile` of this instance, or its file, to use instead of the cache.
        settings: Dotted keys of the spec or the board, such as ``{"mismatch.scale": 2}``.
        out: The run folder to write, if any.
        progress: Called with the name of the current stage, the amount done, and the total.

    Returns:
        A `HierarchyRun` for the spec ``hierarchy`` and files like it, and otherwise a `Run`.
    """
    given = Data(data, label, ignore, keep, Dialect.of(delimiter, decimal, header))
    if (request := Request(spec, board, settings, steps, shape, given)).is_own:
        raise SomchipError(
            "this is a network, but a spec is needed here. Score it with 'somchip evaluate', or "
            "let it learn from events with 'somchip run'."
        )
    task, target = request.resolve()
    measured = as_profile(profile, target, chip)
    trial = Trial(
        task, target, backend, chip, seed, calibrate, measured, task.curve_points, cached=True
    )
    folder, checkpoints = None if out is None else Path(out), trial.checkpoints()
    with claiming(folder, task.result_type.FILES):
        result = run_trial(trial, progress, checkpoints)
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.pages import draw_result

            result.save(folder, draw_result(result))
    checkpoints.clear()  # only now is nothing lost without them
    result.bus.warn_if_overloaded()
    return cast(Run | HierarchyRun, replace(result, folder=folder))
