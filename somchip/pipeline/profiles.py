"""Get a trial's calibration profile: from the user, from the cache, or by measuring.

A *trial* is one network, with its data, on one fabricated board (an *instance*). The *profile*
holds that board's measured mismatch, which the compiler makes up for.
"""

from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

from somchip.backends.registry import open_backend
from somchip.calibration.measure import measure
from somchip.calibration.protocol import VERSION
from somchip.calibration.verify import verify
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.io.device_files import load_profile, save_profile
from somchip.io.files import PathLike
from somchip.pipeline.cache import cache_path

ProfileLike = Profile | PathLike


def given_profile(profile: ProfileLike | None) -> Profile | None:
    """Return the profile that the user gave, loaded from its file if need be, or else None."""
    return profile if isinstance(profile, Profile | None) else load_profile(profile)


def as_profile(profile: ProfileLike | None, board: Board, chip: int | None) -> Profile | None:
    """Return the user's profile for a board, or None if none was given.

    One of another instance is refused, unless this is its twin.
    """
    if loaded := given_profile(profile):
        loaded = loaded.on(board)
        loaded.check_instance(board, chip)
    return loaded


@lru_cache(maxsize=256)
def measure_profile(board: Board, backend: str, chip: int, chips: int) -> Profile:
    """Return the profile of an instance's first `chips` chips, measured once in this process."""
    return measure(partial(open_backend, backend=backend, chip=chip), board, chip, chips)


def measure_and_test(
    board: Board, backend: str, chip: int, working: Biases, progress: Progress, chips: int
) -> Profile:
    """Return the profile of the first `chips` chips, tested under `working` biases and cached."""
    opener, board = partial(open_backend, backend=backend, chip=chip), board.without_warming()
    profile = measure(opener, board, chip, chips, progress)
    progress("Testing the calibration", 0, 1)
    profile = verify(opener, profile, working)
    with suppress(SomchipError):  # a cache that cannot be written only costs time
        save_profile(profile, _path(board, backend, chip, working, chips))
    return profile


def cached(
    board: Board, backend: str, chip: int, working: Biases, progress: Progress, chips: int
) -> Profile:
    """Return the cached result of `measure_and_test`, or call it if there is none."""
    try:
        return load_profile(_path(board, backend, chip, working, chips))
    except SomchipError:
        return measure_and_test(board, backend, chip, working, progress, chips)


def _path(*depends_on: object) -> Path:
    """Return the cache file of the profile that depends on these values."""
    return cache_path("profiles", f"protocol {VERSION}", *depends_on).with_suffix(".npz")
