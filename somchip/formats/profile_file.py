"""Profiles on disk."""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from somchip.formats.archive import Arrays, read_archive, typed, write_archive
from somchip.formats.files import PathLike, file_in
from somchip.formats.stored import Stored
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Estimates, Profile, Responses

#: Format 2 adds the learning circuits, and the errors.
FORMAT = 2


class _Header(Stored):
    board: Board
    chip: NonNegativeInt
    chip_time_s: NonNegativeFloat
    errors: dict[str, NonNegativeFloat] = Field(default_factory=dict)


def save_profile(profile: Profile, path: PathLike) -> None:
    """Write a profile. Its header holds the summary too, for people to read."""
    header = {
        "board": profile.board.model_dump(mode="json"),
        "chip": profile.chip,
        "chip_time_s": profile.chip_time_s,
        "errors": dict(profile.errors),
        "summary": profile.summary(),
    }
    arrays = vars(profile.estimates) | (vars(profile.responses) if profile.responses else {})
    given = {name: values for name, values in arrays.items() if values is not None}
    write_archive(Path(path), "profile", FORMAT, header, given)


def load_profile(path: PathLike) -> Profile:
    """Read a profile file, or the profile of a run folder."""
    with read_archive(file_in(path, "profile.npz"), "profile", FORMAT) as (record, arrays):
        header = _Header.model_validate(record)
        estimates: dict[str, Any] = {
            field.name: typed(arrays, field.name, np.bool_ if field.name == "alive" else np.float64)
            for field in fields(Estimates)
            if field.default is MISSING or field.name in arrays
        }
        responses = _responses(arrays, estimates["alive"].size) if "rows" in arrays else None
        found = Estimates(**estimates)
        return Profile(
            header.board, header.chip, found, header.chip_time_s, responses, header.errors
        )


def _responses(arrays: Arrays, neurons: int) -> Responses:
    """Return the spike counts of calibration's own test from a profile's arrays, checked."""
    rows, *counts = (typed(arrays, field.name, np.int64) for field in fields(Responses))
    whole = all(each.shape == (2, *rows.shape) and np.all(each >= 0) for each in counts)
    if not (whole and rows.ndim == 1 and np.all((rows >= 0) & (rows < neurons))):
        raise SomchipError("the spike counts of its test have a wrong shape or value.")
    return Responses(rows, *counts)
