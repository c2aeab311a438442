"""``somchip calibrate``, and the cache of profiles that ``train`` uses."""

from contextlib import suppress
from pathlib import Path

from somchip.api.caching import cache_path
from somchip.formats.catalog import BoardLike, Settings, SpecLike, spec_and_board
from somchip.formats.files import PathLike, check_distinct, figure_path, replacing
from somchip.formats.profile_file import load_profile, save_profile
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.profiles import calibrate_board, working_biases

ProfileLike = Profile | PathLike


def calibrate(
    spec: SpecLike = "ring",
    *,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Profile:
    """Measure every chip of one instance from spikes alone, and test the result.

    Args:
        spec: Whose biases the result is tested under. The estimates do not depend on it.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's.
        backend: What runs the measurements.
        chip: The fabricated instance.
        settings: Dotted keys of the spec or the board.
        out: The profile file to write, if any. A figure goes beside it.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    check_distinct(out, spec, board)
    loaded, target = spec_and_board(spec, board, settings)
    working = working_biases(loaded)
    profile = calibrate_board(target, backend, chip, target.chips, working, progress)
    _remember(profile, _cache_path(target, backend, chip, target.chips, working))
    if out is not None:
        store(profile, Path(out), progress)
    return profile


def store(profile: Profile, path: Path, progress: Progress) -> None:
    """Write a profile and its figure."""
    progress("Drawing", 0, 1)
    from somchip.report.calibration_figure import draw_profile

    figure = draw_profile(profile)
    save_profile(profile, path)
    with replacing(figure_path(path)) as scratch:
        scratch.write_bytes(figure)


def as_profile(profile: ProfileLike, board: Board, chip: int | None) -> Profile:
    """A profile that the user gave, if it is of this instance."""
    loaded = profile if isinstance(profile, Profile) else load_profile(profile)
    loaded.check_instance(board, chip)
    return loaded


def given_profile(
    profile: ProfileLike | None, board: Board, chip: int, *, calibrate: bool
) -> Profile | None:
    """The profile that training was given, if any."""
    if profile is None:
        return None
    if not calibrate:
        raise SomchipError("--profile and --no-calibrate contradict each other. Give one.")
    return as_profile(profile, board, chip)


def cached_profile(
    board: Board, backend: str, chip: int, working: Biases, progress: Progress, chips: int
) -> Profile:
    """The profile of some chips, measured only if the cache has none."""
    path = _cache_path(board, backend, chip, chips, working)
    with suppress(SomchipError):
        return as_profile(path, board, chip)
    profile = calibrate_board(board, backend, chip, chips, working, progress)
    _remember(profile, path)
    return profile


def _cache_path(board: Board, backend: str, chip: int, chips: int, working: Biases) -> Path:
    return cache_path("profiles", board, backend, chip, chips, working).with_suffix(".npz")


def _remember(profile: Profile, path: Path) -> None:
    with suppress(SomchipError):  # a cache that cannot be written only costs time
        save_profile(profile, path)
