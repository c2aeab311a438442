"""Claims whose wording and verdict come from one bound, so that the two cannot disagree."""

from dataclasses import replace
from typing import SupportsFloat

from somchip.report.findings import Claim


def at_least(name: str, published: float | str, measured: SupportsFloat, bound: float) -> Claim:
    """A claim that holds from `bound` up."""
    value = float(measured)
    return Claim(name, published, value, f"at least {bound:g}", value >= bound)


def at_most(name: str, published: float | str, measured: SupportsFloat, bound: float) -> Claim:
    """A claim that holds up to `bound`."""
    value = float(measured)
    return Claim(name, published, value, f"at most {bound:g}", value <= bound)


def between(
    name: str, published: float | str, measured: SupportsFloat, low: float, high: float
) -> Claim:
    """A claim that holds from `low` to `high`."""
    value = float(measured)
    return Claim(name, published, value, f"{low:g} to {high:g}", low <= value <= high)


def provided(claim: Claim, condition: str, met: bool) -> Claim:
    """A claim that means nothing unless a condition is met, such as that a map has formed."""
    return replace(claim, test=f"{claim.test}, {condition}", holds=claim.holds and met)
