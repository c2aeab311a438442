"""``somchip train``."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from somchip.api.calibrating import ProfileLike, as_profile, cached_profile
from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_spec
from somchip.formats import run_folder
from somchip.formats.catalog import BoardLike, Settings, SpecLike
from somchip.formats.files import PathLike
from somchip.formats.folders import check_folder
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.profiles import profile_for, working_biases
from somchip.som.run import Run
from somchip.som.training import train_map


def train(
    spec: SpecLike = "ring",
    *,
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
) -> Run:
    """Calibrate one instance of a board, compile a map for it, train it there and score it.

    Args:
        spec: A bundled name, a YAML file or a `Spec`.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch.
        seed: Decides the order of the stimulus, the first weights, and noise.
        steps: How many patterns to show. By default, the spec's number.
        shape: Another grid, such as ``"16"``. Radius and weights are scaled to it.
        calibrate: Whether to calibrate. Profiles are cached by board, chip and biases.
        profile: A `Profile` of this instance, or its file, to use instead of the cache.
        settings: Dotted keys of the spec or the board, such as ``{"mismatch.scale": 2}``.
        out: The run folder to write, if any.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    resolved, target = resolve_spec(spec, board, settings, steps, shape)
    if out is not None:
        check_folder(Path(out), run_folder.FILES)
    if profile is not None and not calibrate:
        raise SomchipError("--profile and --no-calibrate contradict each other. Give one.")
    with naming_a_larger_board():
        measured = None if profile is None else as_profile(profile, target, chip)
        if calibrate and measured is None:
            cached = partial(
                cached_profile, target, backend, chip, working_biases(resolved), progress
            )
            measured = profile_for(resolved, target, cached)
        run = train_map(
            resolved,
            target,
            backend=backend,
            chip=chip,
            seed=seed,
            profile=measured,
            progress=progress,
        )
    return run if out is None else store(run, Path(out), progress)


def store(run: Run, folder: Path, progress: Progress) -> Run:
    """Draw a run's figure and write its folder."""
    progress("Drawing", 0, 1)
    from somchip.report.map_figure import draw_run

    run_folder.save_run(run, folder, draw_run(run))
    return replace(run, folder=folder)
