"""What an experiment found, beside what its source published."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from somchip.hwmodel.board import Board


@dataclass(frozen=True)
class Claim:
    """One published result, and ours.

    Attributes:
        published: The source's number or range, or its words where it gives none.
        test: What `measured` must be for the source's finding to show, such as ``at least 0.85``.
        published_range: The two ends of `published`, which are equal for a number.
        tolerance: How far outside them `measured` may be and match. With None, nothing matches.
        tolerance_reason: Why the tolerance is what it is, or why a number has none.
    """

    name: str
    published: float | str
    measured: float
    test: str
    holds: bool
    published_range: tuple[float, float] | None = None
    tolerance: float | None = None
    tolerance_reason: str | None = None

    @property
    def verdict(self) -> Literal["matches", "same trend", "no"]:
        """``no`` if the test fails, ``matches`` within the tolerance, and otherwise ``same trend``.

        A figure that is far better than the published one does not match it either.
        """
        if not self.holds:
            return "no"
        if self.published_range is None or self.tolerance is None:
            return "same trend"
        low, high = self.published_range
        near = low - self.tolerance <= self.measured <= high + self.tolerance
        return "matches" if near else "same trend"


@dataclass(frozen=True)
class Findings:
    """An experiment's claims, its picture as a PNG, and the choices that the source left open.

    `board` is the one that it ran on, and None off the chip.
    """

    claims: tuple[Claim, ...]
    picture: bytes
    choices: Mapping[str, str]
    board: Board | None = None
