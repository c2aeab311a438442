"""Profiles on disk."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from somchip.formats.archive import read_archive, write_archive
from somchip.formats.files import PathLike
from somchip.hwmodel.board import Board
from somchip.hwmodel.profile import Estimates, Profile, Responses

FORMAT = 1


def save_profile(profile: Profile, path: PathLike) -> None:
    """Write a profile. Its header holds the summary too, for people to read."""
    header = {
        "board": profile.board.model_dump(mode="json"),
        "chip": profile.chip,
        "chip_time_s": profile.chip_time_s,
        "summary": profile.summary(),
    }
    arrays = vars(profile.estimates) | (vars(profile.responses) if profile.responses else {})
    write_archive(Path(path), "profile", FORMAT, header, arrays)


def load_profile(path: PathLike) -> Profile:
    """Read a profile file, or the profile of a run folder."""
    path = Path(path)
    path = path / "profile.npz" if path.is_dir() else path
    with read_archive(path, "profile", FORMAT) as (header, arrays):
        estimates = {field.name: arrays[field.name] for field in fields(Estimates)}
        estimates["alive"] = estimates["alive"].astype(np.bool_, casting="safe")
        tested = "rows" in arrays
        profile = Profile(
            board=Board.model_validate(header["board"]),
            chip=int(header["chip"]),
            estimates=Estimates(**estimates),
            chip_time_s=float(header["chip_time_s"]),
            responses=Responses(*(arrays[f.name] for f in fields(Responses))) if tested else None,
        )
        profile.summary()  # reads every array, so that damage shows here and not later
        return profile
