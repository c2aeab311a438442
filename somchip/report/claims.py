"""Claims: an experiment's measured results beside the published ones, each with a verdict.

`at_least`, `at_most` and `between` make a claim's wording and its verdict from the same bounds, so
that the two cannot disagree.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, SupportsFloat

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
        name: What is measured, and `measured` our value of it.
        holds: Whether that value passes the test.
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


@dataclass(frozen=True)
class Published:
    """A published number, or a range up to `high`, with a tolerance and the reason for it.

    The tolerance never depends on our result.
    """

    value: float
    tolerance: float | None
    reason: str
    high: float | None = None

    def only_if(self, comparable: bool, otherwise: str) -> "Published":
        """Return this if our experiment is comparable, and otherwise a copy that nothing can match.

        The copy has no tolerance, and gives `otherwise` as the reason.
        """
        return self if comparable else replace(self, tolerance=None, reason=otherwise)


def mean_of(trials: int, mean: float, sd: float) -> Published:
    """Return a published mean, with a tolerance of two standard errors."""
    reason = f"two standard errors of the published mean (sd {sd:g}, {trials} trials)"
    return Published(mean, float(f"{2 * sd / math.sqrt(trials):.2g}"), reason)


def without_spread(value: float) -> Published:
    """Return a mean that was published without a spread, with a tolerance of a fifth of it.

    A fifth is the tolerance of `TORUS_E_MDS`, whose spread is known.
    """
    return Published(value, float(f"{value / 5:.2g}"), "a fifth, as the source gives no spread")


#: Rumbell's thesis, 5.3.4.
TORUS_E_MDS = mean_of(64, 0.00554, 0.00483)


def at_least(name: str, published: Published | str, measured: SupportsFloat, bound: float) -> Claim:
    """Return a claim that holds if `measured` is at least `bound`."""
    return replace(between(name, published, measured, bound, math.inf), test=f"at least {bound:g}")


def at_most(name: str, published: Published | str, measured: SupportsFloat, bound: float) -> Claim:
    """Return a claim that holds if `measured` is at most `bound`."""
    return replace(between(name, published, measured, -math.inf, bound), test=f"at most {bound:g}")


def between(
    name: str, published: Published | str, measured: SupportsFloat, low: float, high: float
) -> Claim:
    """Return a claim that holds if `measured` is from `low` to `high`."""
    value = float(measured)
    outcome = (value, f"{low:g} to {high:g}", bool(low <= value <= high))
    if isinstance(published, str):
        return Claim(name, published, *outcome)
    first, last = published.value, published.value if published.high is None else published.high
    shown = first if first == last else f"{first:g} to {last:g}"
    return Claim(name, shown, *outcome, (first, last), published.tolerance, published.reason)


def provided(claim: Claim, condition: str, met: bool) -> Claim:
    """Return a claim that also needs a condition to be met, such as that a map has formed."""
    return replace(claim, test=f"{claim.test}, {condition}", holds=claim.holds and bool(met))
