"""What an experiment found, beside what its source published."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """One published result, and ours.

    Attributes:
        published: The source's number, or its words where it gives none.
        test: What `measured` must be for the claim to hold, such as ``at least 0.85``.
    """

    name: str
    published: float | str
    measured: float
    test: str
    holds: bool


@dataclass(frozen=True)
class Findings:
    """An experiment's claims, its picture as a PNG, and the choices that the source left open."""

    claims: tuple[Claim, ...]
    picture: bytes
    choices: Mapping[str, str]
