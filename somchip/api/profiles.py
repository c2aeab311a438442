"""Which profile a network is compiled with: the user's, one from the cache, or a new one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from somchip.api.caching import cache_path
from somchip.formats.files import PathLike
from somchip.formats.profile_file import load_profile, save_profile
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.som.profiles import calibrate_board, profile_for, working_biases
from somchip.som.spec import Spec

ProfileLike = Profile | PathLike


def as_profile(profile: ProfileLike, board: Board, chip: int | None) -> Profile:
    """A profile that the user gave, if it is of this instance."""
    loaded = profile if isinstance(profile, Profile) else load_profile(profile)
    loaded.check_instance(board, chip)
    return loaded


@dataclass(frozen=True)
class Instance:
    """One fabricated board, what runs it, and what the options say of its calibration."""

    board: Board
    backend: str
    chip: int
    calibrate: bool = True
    given: ProfileLike | None = None

    def map_profile(self, spec: Spec, progress: Progress) -> Profile | None:
        """`profile` for a spec's map."""
        return self.profile(partial(profile_for, spec, self.board), working_biases(spec), progress)

    def profile(
        self,
        fit: Callable[[Callable[[int], Profile]], Profile | None],
        working: Biases,
        progress: Progress,
    ) -> Profile | None:
        """The profile that the options ask for. `fit` calibrates as many chips as it needs."""
        if self.given is None:
            return fit(partial(self._cached, working, progress)) if self.calibrate else None
        if not self.calibrate:
            raise SomchipError("--profile and --no-calibrate contradict each other. Give one.")
        return as_profile(self.given, self.board, self.chip)

    def measure(self, working: Biases, progress: Progress, chips: int) -> Profile:
        """Calibrate the first `chips` chips, and cache the result."""
        profile = calibrate_board(self.board, self.backend, self.chip, chips, working, progress)
        with suppress(SomchipError):  # a cache that cannot be written only costs time
            save_profile(profile, self._path(working, chips))
        return profile

    def _cached(self, working: Biases, progress: Progress, chips: int) -> Profile:
        with suppress(SomchipError):
            return as_profile(self._path(working, chips), self.board, self.chip)
        return self.measure(working, progress, chips)

    def _path(self, working: Biases, chips: int) -> Path:
        depends_on = (self.board, self.backend, self.chip, chips, working)
        return cache_path("profiles", *depends_on).with_suffix(".npz")
