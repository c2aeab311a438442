"""Connection patterns: the values that a projection's ``connect`` can take."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveInt,
    ValidationInfo,
)

from somchip.hwmodel import portable
from somchip.hwmodel.errors import BadKeyError, SomchipError, suggest
from somchip.hwmodel.records import Floats, Int32s, Record, Share, optional

_WORDS = ("all", "one-to-one")


def _sides(given: Any) -> Any:
    if not isinstance(given, str | int):
        return given
    sides = re.split(r"\s*[xX\N{MULTIPLICATION SIGN}]\s*", str(given).strip())
    if not all(side.isdecimal() for side in sides):
        raise SomchipError(f"'{given}' is not a shape. Write it like 10, or 10x10.")
    return sides


#: The sides of a grid, also written ``10x10``.
Shape = Annotated[tuple[PositiveInt, ...], Field(min_length=1), BeforeValidator(_sides)]


class DistanceProfile(Record):
    """``(1 + surround) G(d, radius) - surround G(d, spread * radius)`` on the target's grid.

    G is a Gaussian, and d the distance in neurons. `part` takes the positive centre or the
    negative surround, scaled so that its strongest connection is 1. No neuron reaches itself.
    Connections below `weakest`, where the profile crosses zero or fades, are not made.
    """

    radius: float = Field(gt=0)
    surround: float = Field(default=0, ge=0)
    spread: float = Field(default=3, gt=1)
    part: Literal["centre", "surround"] = "centre"
    wrap: bool = True
    weakest: Share = optional(0)

    def strengths(self, shape: tuple[int, ...]) -> Floats:
        """Return the strength between every two neurons of a grid, shape (neurons, neurons)."""
        squares = grid_squares(shape, wrap=self.wrap)
        return self._by_square(squares[0])[squares]  # a corner has every distance that occurs

    def fan_out(self, shape: tuple[int, ...]) -> int:
        """Return how many neurons the one in the middle of a grid reaches."""
        gaps = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
        squares = (gaps**2).sum(axis=1)
        return int(np.count_nonzero(self._by_square(squares)[squares]))

    def _by_square(self, squares: Int32s) -> Floats:
        """Return the strengths, indexed by squared distance, on a grid with these distances."""
        distinct = np.unique(squares)
        near, far = (
            portable.exp(-distinct / (2 * radius * radius))
            for radius in (self.radius, self.spread * self.radius)
        )
        profile = np.zeros(distinct[-1] + 1)
        profile[distinct[1:]] = ((1 + self.surround) * near - self.surround * far)[1:]
        strengths = np.maximum(profile if self.part == "centre" else -profile, 0)
        strengths /= strengths.max() or 1
        return np.where(strengths < self.weakest, 0, strengths)


def grid_squares(shape: tuple[int, ...], *, wrap: bool) -> Int32s:
    """Return the squared distance, in neurons, between every two neurons of a row-major grid."""
    squares = np.zeros((1, 1), np.int32)
    for side in shape:
        places = np.arange(side, dtype=np.int32)
        gap = np.abs(places[:, None] - places)
        along = (np.minimum(gap, side - gap) if wrap else gap) ** 2
        squares = (squares[:, None, :, None] + along[:, None]).reshape(len(squares) * side, -1)
    return squares


def _pattern(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, dict | DistanceProfile):
        return DistanceProfile.model_validate(given)
    if isinstance(given, list | tuple | np.ndarray):
        return _matrix(given)
    if given in _WORDS:
        return given
    try:
        chance = float(given)
    except (TypeError, ValueError):
        raise SomchipError(
            f"'{given}' is not a probability, a distance profile, a matrix or a known word. "
            f"{suggest(str(given), _WORDS)}"
        ) from None
    if not 0 < chance <= 1:
        raise SomchipError(f"a probability must be above 0 and at most 1; this is {given}.")
    return chance


def _matrix(given: Any) -> Floats:
    try:
        matrix = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise SomchipError("a matrix must be rows of numbers, all of one length.") from None
    if matrix.ndim != 2:
        raise SomchipError("a matrix needs a row for each source and a column for each target.")
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))
    if bad.size:
        row, column = bad[0]
        raise SomchipError(
            f"the matrix has {matrix[row, column]} in row {row + 1}, column {column + 1}. Entries "
            "must be finite and not negative; put negative ones in an inhibitory projection."
        )
    matrix.setflags(write=False)
    return matrix


def _plain(pattern: Any) -> Any:
    if isinstance(pattern, np.ndarray):
        return pattern.tolist()
    return pattern.model_dump() if isinstance(pattern, DistanceProfile) else pattern


AnyPattern = Literal["all", "one-to-one"] | float | DistanceProfile | Floats
Pattern = Annotated[AnyPattern, PlainValidator(_pattern), PlainSerializer(_plain)]


def check_pattern(pattern: AnyPattern, sources: int, targets: int, *, graded: bool) -> None:
    """Refuse a pattern that does not suit the two ends, or is graded where it cannot be."""
    is_profile = isinstance(pattern, DistanceProfile)
    if isinstance(pattern, np.ndarray):
        if pattern.shape != (sources, targets):
            raise BadKeyError(
                f"the matrix is {pattern.shape[0]} by {pattern.shape[1]}, but must be {sources} "
                f"by {targets}: a row for each source and a column for each target.",
                ("connect",),
            )
    elif (is_profile or pattern == "one-to-one") and sources != targets:
        raise BadKeyError(
            f"this pattern needs ends of one size; they have {sources} and {targets}.", ("connect",)
        )
    if not graded and (
        is_profile or (isinstance(pattern, np.ndarray) and not np.isin(pattern, (0, 1)).all())
    ):
        raise BadKeyError(
            "plastic synapses share one weight, so their pattern cannot be graded. "
            "Use all, one-to-one, a probability, or a matrix of 0 and 1.",
            ("connect",),
        )
